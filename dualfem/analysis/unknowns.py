"""The unknowns z = (u, p) of a nonlinear problem, and its tangent on them."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array, anywhere
from dualfem.analysis.problem import Problem
from dualfem.discretization.gauge import afloat
from dualfem.discretization.supports import fixed_flags
from dualfem.dualization.blocks import ALL_FIXED
from dualfem.dualization.linearization import Metric
from dualfem.dualization.saddle import PLACEHOLDER


class Unknowns:
    """Scaled by a first set of blocks.

    Blocks are this rank's stiffness K, and with pressures D and C, on its local nodes.
    """

    def __init__(
        self, problem: Problem, blocks: Sequence[Sparse], redundant: Array | None = None
    ) -> None:
        """`redundant` flags owned pressures whose equations follow from the others."""
        space, field = problem.space, problem.pressure
        self.fixed, self._space = fixed_flags(space, problem.fixes), space
        nodal = space.add_up(blocks[0].diagonal().reshape(-1, space.width).mean(axis=1))
        self._weights = [np.repeat(nodal, space.width), np.empty(0)]
        if field is not None:
            free = space.spread(~self.fixed / nodal[:, None]).ravel()
            local = (
                blocks[1].power(2) @ np.c_[np.repeat(1 / space.spread(nodal), space.width), free]
            )
            local += blocks[2].diagonal()[:, None]
            whole, reach = field.space.add_up(local.reshape(-1, 2 * field.count)).reshape(-1, 2).T
            self._weights[1] = (
                whole * (reach > ALL_FIXED * whole) * (True if redundant is None else ~redundant)
            )
        self._afloat = afloat(space, problem.modes, self.fixed.ravel())
        self.metric = self.metric_for(1.0, 1.0)
        self._numbers = self.metric.of_displacements(space.unknowns(space.numbers))
        if field is not None:
            pressures = (
                field.space.numbers[:, None] * field.count + np.arange(field.count)
            ).ravel()
            self._numbers = np.r_[self._numbers, self.metric.of_pressures(pressures)]

    @property
    def is_afloat(self) -> bool:
        """Whether the fixed values leave some body a rigid motion."""
        return anywhere(self._space.comm, self._afloat)

    def metric_for(self, of_field: Array | float, of_pressures: Array | float) -> Metric:
        """That for a material which has become so many times as stiff."""
        weights = [self._weights[0] * of_field, self._weights[1] / of_pressures]
        return Metric(
            self._space.comm, self._space.width, weights, self.fixed.ravel(), self._afloat
        )

    def split(self, z: Array) -> tuple[Array, Array]:
        """The field by owned node, and the owned pressures."""
        return z[: self.metric.count].reshape(self.fixed.shape), z[self.metric.count :]

    def matrix(self, blocks: Sequence[Sparse]) -> Sparse:
        """The owned rows of the symmetric matrix that the blocks make up."""
        return self.metric.assembled(_joined(blocks), self._numbers)

    def varying(self, blocks: Sequence[Sparse]) -> Callable[[Iterable[Sparse]], Sparse]:
        """The same as a function of terms that K gains, which have its stored entries.

        No entry drops out by being zero, so one analysis serves all its factorizations.
        """
        whole, size = _joined(blocks), blocks[0].shape[0]
        is_stiffness = whole.indices < size
        is_stiffness[whole.indptr[size] :] = False

        def matrix(terms: Iterable[Sparse]) -> Sparse:
            data = whole.data.copy()
            for each in terms:
                data[is_stiffness] += each.data
            data[data == 0] = PLACEHOLDER
            local = sp.csr_array((data, whole.indices, whole.indptr), whole.shape)
            return self.metric.assembled(local, self._numbers)

        return matrix


def _joined(blocks: Sequence[Sparse]) -> Sparse:
    if len(blocks) == 1:
        return blocks[0]
    rows = [[blocks[0], blocks[1].T.tocsr()], [blocks[1], -blocks[2]]]
    return sp.block_array(rows, format="csr")
