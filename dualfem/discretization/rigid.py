"""Rigid motions of whole bodies: their velocities, their energy, and their removal from a field.

A motion is a vector with a coefficient for each mode of each body.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array, gathered, row_norms, total
from dualfem.discretization.patches import Patches
from dualfem.discretization.space import NodalSpace
from dualfem.dualization.primal import PrimalOperators
from dualfem.geometries.bodies import bodies_of, components

type Modes = Callable[[Array], Array]


def without_motions(space: NodalSpace, modes: Modes, motions: Array, u: Array) -> Array:
    """The field less its L² projection onto the motions."""
    bodies, width = bodies_of(space.given_domain), space.width
    motions = motions.reshape(len(bodies.names), -1, motions.shape[1])
    local, moments = space.spread(u), np.zeros((motions.shape[2], motions.shape[2] + 1))
    moving = np.flatnonzero(motions.any(axis=(1, 2)))
    for body in moving:
        cells = Patches(space, space.domain.dim, np.flatnonzero(bodies.of_cell == body))
        nodes = space.cell_nodes[cells.cells]
        points, weights = cells.rule(2 * space.element.embedded_superdegree + space.domain.order)
        x = cells.sites(points).x.reshape(3, len(cells), len(points))
        gram = np.zeros((motions.shape[1] + 1,) * 2)
        measures = np.broadcast_to(cells.measures(points), x.shape[1:]) * weights
        for point, basis in enumerate(space.basis(points)):
            fields = np.column_stack([modes(x[:, :, point].T), (basis @ local[nodes]).ravel()])
            gram += fields.T @ (np.repeat(measures[:, point], width)[:, None] * fields)
        moments += motions[body].T @ gram[:-1] @ scipy.linalg.block_diag(motions[body], 1)
    moments = total(space.comm, moments)
    amounts = motions @ np.linalg.solve(moments[:, :-1], moments[:, -1])
    at_nodes = modes(space.points[: space.owned]).reshape(space.owned, width, motions.shape[1])
    return u - np.vecdot(at_nodes, amounts[node_bodies(space)[0], None])


def node_bodies(space: NodalSpace) -> tuple[Array, Array]:
    """One body of each owned node, and pairs of bodies that share a node."""
    domain, nodes = space.given_domain, space.cell_nodes
    of_cell, body = domain.with_ghosts(bodies_of(domain).of_cell), np.zeros(space.local, int)
    body[nodes] = of_cell[:, None]
    body = body[: space.owned]
    of_nodes = space.spread(body).astype(int)[nodes]
    cell, corner = np.nonzero(of_nodes != of_cell[:, None])
    return body, gathered(space.comm, np.column_stack([of_cell[cell], of_nodes[cell, corner]]))


class RigidModes:
    """Modes of size one on each piece. Bodies that share nodes count as one piece."""

    def __init__(self, space: NodalSpace, modes: Modes) -> None:
        self.space, self._modes = space, modes
        self._names = bodies_of(space.given_domain).names
        self._body_of_node, hinges = node_bodies(space)
        self._count, self._piece_of_body = components(len(self._names), hinges)
        pieces = self._piece_of_body[self._body_of_node]
        values = modes(space.points[: space.owned])
        gram = self._by_piece(np.repeat(pieces, space.width), values, values)
        gram /= total(space.comm, np.bincount(pieces, None, self._count))[:, None, None]
        self._unit = np.linalg.inv(np.linalg.cholesky(gram, upper=True))

    def at(self, points: Array, bodies: Array) -> Sparse:
        """The velocities of the given bodies at the points, with a row for each component."""
        pieces, count = (
            np.repeat(self._piece_of_body[bodies], self.space.width),
            self._unit.shape[1],
        )
        values = self._values(self._modes(points), pieces)
        columns = pieces[:, None] * count + np.arange(count)
        pointers = np.arange(0, values.size + 1, count)
        shape = (len(values), self._count * count)
        return sp.csr_array((values.ravel(), columns.ravel(), pointers), shape)

    def at_nodes(self, nodes: Array) -> Sparse:
        """The same at owned nodes."""
        return self.at(self.space.points[nodes], self._body_of_node[nodes])

    def energy(self, operators: PrimalOperators) -> Array:
        """The modes' energy, over that of a rough field of their size."""
        tearing, stiffness = operators.tearing, operators.stiffness
        pieces = np.repeat(
            self._piece_of_body[operators.bodies[tearing.subdomains]], self.space.width
        )
        values = self._values(operators.modes, pieces)
        rough = total(self.space.comm, np.bincount(pieces, stiffness.diagonal(), self._count))
        energies = self._by_piece(pieces, values, operators.forces(values)) / rough[:, None, None]
        return scipy.linalg.block_diag(*energies)

    def of_bodies(self, motions: Array) -> Array:
        """The motions as coefficients of the model's own modes, body by body."""
        raw = self._unit @ motions.reshape(*self._unit.shape[:2], -1)
        return raw[self._piece_of_body].reshape(-1, motions.shape[1])

    def name(self, motion: Array) -> str:
        """The body that moves most."""
        return self._names[row_norms(motion.reshape(self._count, -1))[self._piece_of_body].argmax()]

    def _values(self, modes: Array, pieces: Array) -> Array:
        values = np.empty_like(modes)
        for piece in np.unique(pieces):
            values[pieces == piece] = modes[pieces == piece] @ self._unit[piece]
        return values

    def _by_piece(self, pieces: Array, left: Array, right: Array) -> Array:
        products = [left[pieces == each].T @ right[pieces == each] for each in range(self._count)]
        return total(self.space.comm, products)
