"""Rigid motions in a nonlinear problem that nothing resists, or that no fixed value holds."""

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.matrices import sum_over_ranks
from dualfem.algebra.vectors import Array, gathered, row_norms, total
from dualfem.discretization.rigid import Modes, node_bodies
from dualfem.discretization.space import NodalSpace
from dualfem.dualization.primal import ConstraintRows, Law
from dualfem.geometries.bodies import bodies_of

# A motion is held by its mean over so many nodes of a body, which keeps its row sparse.
_SAMPLE = 40
# The coordinates times these, modulo one, pick the same nodes on any number of ranks.
_SCRAMBLE = np.array([127.1, 311.7, 74.7])
# A mode whose square on the fixed values is below this share of the largest is not held.
_NOT_HELD = 1e-12
# The shares of the load that may drive a free motion, and of all forces that holding it may take.
_DRIVEN, _NOISE = 1e-4, 1e-2


def afloat(space: NodalSpace, modes: Modes, fixed: Array) -> Array:
    """Flags the owned unknowns of the bodies that the fixed values leave some rigid motion."""
    bodies, values = (
        np.repeat(node_bodies(space)[0], space.width),
        modes(space.points[: space.owned]),
    )
    values = values[:, 1:2] if space.is_revolved else values
    grams = np.zeros((len(bodies_of(space.given_domain).names), *(values.shape[1],) * 2))
    np.add.at(grams, bodies[fixed], values[fixed, :, None] * values[fixed, None])
    holds = np.linalg.eigvalsh(total(space.comm, grams))
    return (holds[:, 0] <= _NOT_HELD * holds[:, -1])[bodies]


class FreeMotions:
    """Columns of coefficients for the modes of each body, and the `rows` that hold them."""

    def __init__(self, space: NodalSpace, modes: Modes, motions: Array) -> None:
        self.motions, self._space = motions, space
        points, bodies = space.points[: space.owned], node_bodies(space)[0]
        by_body = motions.reshape(len(bodies_of(space.given_domain).names), -1, motions.shape[1])
        self._fields = (
            modes(points).reshape(space.owned, space.width, by_body.shape[1]) @ by_body[bodies]
        )
        lots = (points / np.ptp(space.given_domain.bounding_box, axis=0).max()) @ _SCRAMBLE % 1
        chosen = np.zeros(space.owned, bool)
        for body in np.flatnonzero(by_body.any(axis=(1, 2))):
            lowest = np.sort(gathered(space.comm, np.sort(lots[bodies == body])[:_SAMPLE]))
            chosen |= (bodies == body) & (lots <= lowest[:_SAMPLE][-1])
        columns = space.unknowns(space.numbers[: space.owned][chosen])
        values = self._fields[chosen].reshape(len(columns), motions.shape[1]).T
        pointers = len(columns) * np.arange(len(values) + 1)
        entries = (values.ravel(), np.tile(columns, len(values)), pointers)
        matrix = sum_over_ranks(
            space.comm, sp.csr_array(entries, (len(values), space.total * space.width))
        )
        matrix = matrix[: 0 if space.comm.rank else None]
        matrix.eliminate_zeros()
        none, zero = np.full(matrix.shape[0], -1), np.zeros(matrix.shape[0])
        self.rows = ConstraintRows(matrix, zero, np.full_like(none, Law.EQUALITY), zero, none, none)

    def are_driven(self, load: Array, contact: Array) -> bool:
        """Whether the nodal forces of the loads, or of the conditions, work on any of them."""
        speeds = row_norms(self._fields.mT)
        (drive, loads), (push, pushes) = (
            total(self._space.comm, [np.tensordot(each, self._fields, 2), row_norms(each) @ speeds])
            for each in (load, contact)
        )
        is_loaded = np.abs(drive) > _DRIVEN * (loads + pushes)
        return bool((is_loaded | (np.abs(push) > _NOISE * pushes)).any())
