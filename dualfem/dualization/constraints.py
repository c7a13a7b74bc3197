"""What depends on the constraint rows, but not on loads, gaps or bounds, nor on the route."""

import numpy as np

from dualfem.algebra.vectors import anywhere
from dualfem.dualization.blocks import Blocks
from dualfem.dualization.primal import ConstraintRows, Law
from dualfem.dualization.rows import DualRows
from dualfem.dualization.support import Support
from dualfem.solvers.coarse import Equalities


class Constraints:
    """B, G = RᵀBᵀ, and what holds each body."""

    def __init__(self, blocks: Blocks, conditions: ConstraintRows) -> None:
        self.blocks, self._conditions = blocks, conditions
        self.rows = DualRows(blocks, conditions)
        feasible = self.rows.feasible_set(conditions)
        self.bounded = feasible.bounded
        transpose = self.rows.matrix.times(blocks.kernels.basis)
        self.support = Support(blocks, transpose, feasible)
        if self.support.loose.size:
            transpose = transpose[:, self.support.independent]
        self.equalities = Equalities(blocks.comm, transpose, self.bounded)

    def fits(self, conditions: ConstraintRows) -> bool:
        """Whether these also serve a problem with the given rows."""
        own, springs = self._conditions, conditions.law == Law.SPRING
        same = (
            np.array_equal(own.law, conditions.law)
            and not (own.matrix != conditions.matrix).nnz
            and np.array_equal(own.parameter[springs], conditions.parameter[springs])
            and np.array_equal(own.parameter == 0, conditions.parameter == 0)
        )
        return not anywhere(self.blocks.comm, not same)
