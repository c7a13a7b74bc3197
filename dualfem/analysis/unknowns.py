"""The unknowns z = (u, p) of a nonlinear problem, and its tangent on them."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array
from dualfem.analysis.problem import Problem
from dualfem.discretization.solid.gauge import afloat
from dualfem.discretization.supports import fixed_flags
from dualfem.dualization.linearization import Metric


class Unknowns:
    """Scaled by a first set of blocks.

    Blocks are this rank's stiffness K, and with pressures D and C, on its local nodes.
    """

    def __init__(self, problem: Problem, blocks: Sequence[Sparse]) -> None:
        space, field = problem.space, problem.pressure
        self.fixed = fixed_flags(space, problem.fixes)
        nodal = space.add_up(blocks[0].diagonal().reshape(-1, space.width).mean(axis=1))
        weights = [np.repeat(nodal, space.width), np.empty(0)]
        if field is not None:
            local = blocks[1].power(2) @ np.repeat(1 / space.spread(nodal), space.width)
            weights[1] = field.space.add_up(
                (local + blocks[2].diagonal()).reshape(-1, field.count)
            ).ravel()
        fixed = self.fixed.ravel()
        self.metric = Metric(
            space.comm, space.width, weights, fixed, afloat(space, problem.modes, fixed)
        )
        self._numbers = self.metric.of_displacements(space.unknowns(space.numbers))
        if field is not None:
            pressures = (
                field.space.numbers[:, None] * field.count + np.arange(field.count)
            ).ravel()
            self._numbers = np.r_[self._numbers, self.metric.of_pressures(pressures)]

    def split(self, z: Array) -> tuple[Array, Array]:
        """The field by owned node, and the owned pressures."""
        return z[: self.metric.count].reshape(self.fixed.shape), z[self.metric.count :]

    def matrix(self, blocks: Sequence[Sparse]) -> Sparse:
        """The owned rows of the symmetric matrix that the blocks make up."""
        local = blocks[0]
        if len(blocks) > 1:
            rows = [[local, blocks[1].T.tocsr()], [blocks[1], -blocks[2]]]
            local = sp.block_array(rows, format="csr")
        return self.metric.assembled(local, self._numbers)
