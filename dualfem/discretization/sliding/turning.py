"""How surfaces turn, and what that does to the forces on them and to a tie."""

from dataclasses import replace

import numpy as np

from dualfem.algebra.matrices import Sparse, block_diagonal, by_component
from dualfem.algebra.rotations import nearest_rotations
from dualfem.algebra.vectors import Array
from dualfem.discretization.contact.bonds import Bond
from dualfem.discretization.contact.coupling import Coupling
from dualfem.discretization.contact.traces import Trace
from dualfem.discretization.sliding.touches import Pose, Touch, Tracker
from dualfem.dualization.primal import Law


def turned(trace: Trace, earlier: Array, vectors: Array) -> Array:
    """Vectors at the trace's nodes, turned as its patches have since they had the local points."""
    space, nodes = trace.space, trace.patches.nodes
    now, then = (each[nodes, : space.width] for each in (space.points, earlier))
    fits = (now - now.mean(axis=1, keepdims=True)).mT @ (then - then.mean(axis=1, keepdims=True))
    fits = space.accumulate(nodes, np.broadcast_to(fits[:, None], (*nodes.shape, *fits.shape[1:])))
    return np.vecdot(nearest_rotations(fits[trace.nodes]), vectors[:, None])


def nodal_forces(coupling: Coupling, forces: Array, chosen: Array | float = 1.0) -> Array:
    """The sum of force times direction over each node's rows, or over the flagged ones."""
    count, parts = len(coupling.trace.nodes), (forces * chosen) * coupling.directions.T
    return np.column_stack([np.bincount(coupling.nodes, each, count) for each in parts]).astype(
        float
    )


def turning_of_forces(coupling: Coupling, forces: Array, normals: Array) -> Array:
    """For each node, the change of its force for a change of its normal."""
    is_normal = coupling.rows.law == Law.UNILATERAL
    pressing = np.bincount(coupling.nodes, forces * is_normal, len(normals))
    across = np.eye(normals.shape[1]) - normals[:, :, None] * normals[:, None]
    shear = nodal_forces(coupling, forces, ~is_normal)
    return pressing[:, None, None] * across - normals[:, :, None] * shear[:, None]


def spread_over(trace: Trace, changes: Sparse) -> Sparse:
    """The stiffness that goes with these derivatives of the forces at the trace's nodes."""
    return by_component(trace.operator, trace.space.width).T.tocsr() @ changes


def at_rows(coupling: Coupling, vectors: Array, changes: Sparse) -> Sparse:
    """For each row, its vector times the derivative of a vector at its node."""
    unknowns = coupling.trace.space.unknowns(coupling.nodes)
    return block_diagonal(vectors[:, None]) @ changes[unknowns]


class TurningTie(Tracker):
    """A tie across a gap, which must turn with the surfaces or else strain them."""

    def __init__(self, bond: Bond) -> None:
        super().__init__(bond)
        self._bond = bond

    def touches(self, pose: Pose) -> list[Touch]:
        coupling, rest = self._coupling(pose.moment), self._bond.facing.trace
        space, width = pose.space, pose.space.width
        trace = replace(rest, patches=rest.patches.on(space))
        now, gaps = (
            space.apply(trace.operator, each.points[: space.owned, :width])
            for each in (space, rest.space)
        )
        misfit = now - turned(trace, rest.space.points, gaps)
        return [Touch(self._bond.moved(coupling, trace, misfit), lambda: self._bond.sides)]
