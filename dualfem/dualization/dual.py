"""The operators of the dual QP: F = BK⁺Bᵀ, G = RᵀBᵀ, and their preconditioners."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.vectors import Array, Operator, anywhere, total
from dualfem.dualization.blocks import Blocks
from dualfem.dualization.flow_modes import deflation_basis, deflation_image
from dualfem.dualization.inverses import LocalInverse
from dualfem.dualization.preconditioners import feti_preconditioner
from dualfem.dualization.primal import ConstraintRows, Law
from dualfem.dualization.rows import DualRows
from dualfem.dualization.support import Support
from dualfem.solvers.coarse import Equalities
from dualfem.solvers.deflation import Deflation
from dualfem.solvers.program import Work


class Choices(Protocol):
    """Decisions that only change the cost, and need sizes that are known late."""

    def stores_inverse(self, constrained: int, unknowns: int) -> bool:
        """Whether this rank makes its part of F explicit."""

    def preconditioner(self, on_boundaries: float, unknowns: float) -> str:
        """What the preconditioner "auto" stands for."""


class DualOperators:
    """Everything that depends on the constraint rows, but not on loads, gaps or bounds."""

    def __init__(
        self,
        blocks: Blocks,
        conditions: ConstraintRows,
        earlier: DualOperators | None,
        choices: Choices,
    ) -> None:
        self.blocks, self._conditions, self._choices = blocks, conditions, choices
        self.rows = DualRows(blocks, conditions)
        feasible = self.rows.feasible_set(conditions)
        self._bounded = feasible.bounded
        transpose = self.rows.matrix.times(blocks.kernels.basis)
        self.support = Support(blocks, transpose, feasible)
        if self.support.loose.size:
            transpose = transpose[:, self.support.independent]
        self.equalities = Equalities(blocks.comm, transpose, self._bounded)
        self.boundary = self.rows.touched(self.rows.displacement_rows)
        self.touched = self.rows.touched(np.ones(self.rows.size))
        self._preconditioners: dict[str, Operator] = {}
        self._deflation: list[Deflation | None] = []
        self.uncounted_products = 0
        if earlier and "inverse" in vars(earlier) and not self._touches_other_than(earlier):
            self.inverse = earlier.inverse

    @cached_property
    def inverse(self) -> LocalInverse:
        """K⁺. It is factored on first use, after the load has been checked."""
        is_stored = self._choices.stores_inverse(len(self.touched), self.blocks.size)
        inverse = LocalInverse(self.blocks, self.touched, self.boundary, is_stored)
        self.uncounted_products += self.blocks.comm.allreduce(inverse.explicit_columns, max)
        return inverse

    def fits(self, conditions: ConstraintRows) -> bool:
        """Whether these operators also serve a problem with the given rows."""
        own, springs = self._conditions, conditions.law == Law.SPRING
        same = (
            np.array_equal(own.law, conditions.law)
            and not (own.matrix != conditions.matrix).nnz
            and np.array_equal(own.parameter[springs], conditions.parameter[springs])
            and np.array_equal(own.parameter == 0, conditions.parameter == 0)
        )
        return not anywhere(self.blocks.comm, not same)

    def hessian(self, multipliers: Array) -> Array:
        """Fλ."""
        matrix = self.rows.matrix
        response = self.inverse.respond(matrix.apply_transpose(multipliers))
        return matrix.apply(response) + self.rows.compliance * multipliers

    def preconditioner(self, name: str) -> Operator:
        """The "lumped" or the "dirichlet" preconditioner; "auto" picks the faster."""
        if name == "auto":
            sizes = total(self.blocks.comm, [len(self.boundary), self.blocks.size])
            name = self._choices.preconditioner(*sizes)
        if name not in self._preconditioners:
            made = feti_preconditioner(self.blocks, self.rows, self.inverse, name)
            self._preconditioners[name] = made
        return self._preconditioners[name]

    def deflation(self) -> Deflation | None:
        """The coarse space of a torn flow; None for solids, and where friction alone holds it."""
        if not self._deflation:
            self._deflation.append(self._make_deflation())
        return self._deflation[0]

    def charge(self, work: Work) -> None:
        """Add the products that set-up has taken since the last call."""
        work.setup_products += self.uncounted_products
        self.uncounted_products = 0

    def _make_deflation(self) -> Deflation | None:
        blocks = self.blocks
        if blocks.pressures is None or not blocks.is_torn or self.support.floating.size:
            return None
        basis = deflation_basis(blocks, blocks.pressures, self.rows, self._bounded)
        image, products = deflation_image(blocks, self.rows, self.inverse, basis)
        self.uncounted_products += products
        try:
            return Deflation(self.equalities, basis, image)
        except SingularMatrixError:
            return None

    def _touches_other_than(self, other: DualOperators) -> bool:
        same = np.array_equal(self.touched, other.touched)
        return anywhere(
            self.blocks.comm, not (same and np.array_equal(self.boundary, other.boundary))
        )
