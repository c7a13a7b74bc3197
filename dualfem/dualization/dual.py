"""The Hessian F = BK⁺Bᵀ of the dual QP, and its preconditioners."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.flexibility import Flexibility
from dualfem.algebra.low_rank import LowRankModel, sampled_model
from dualfem.algebra.vectors import Array, Operator, anywhere, total
from dualfem.dualization.blocks import Blocks
from dualfem.dualization.constraints import Constraints
from dualfem.dualization.flow_modes import deflation_basis, deflation_image
from dualfem.dualization.inverses import LocalInverse, WholeInverse
from dualfem.dualization.preconditioners import feti_preconditioner
from dualfem.dualization.primal import ConstraintRows
from dualfem.solvers.deflation import Deflation
from dualfem.solvers.program import Work

# CG takes about so many products times the root of the mean eigenvalue that the model leaves.
_PRODUCTS_PER_ROOT = 60


class Choices(Protocol):
    """Decisions that only change the cost, and need sizes that are known late."""

    @property
    def is_merged(self) -> bool:
        """Whether the bodies are whole across the ranks."""

    def stores_inverse(self, constrained: int, unknowns: int) -> bool:
        """Whether this rank makes its part of F explicit."""

    def preconditioner(self, on_boundaries: float, unknowns: float) -> str:
        """What the preconditioner "auto" stands for."""


class DualOperators(Constraints):
    """Keeps the factors of `earlier` operators on the same blocks, where they still serve."""

    def __init__(
        self,
        blocks: Blocks,
        conditions: ConstraintRows,
        earlier: Constraints | None,
        choices: Choices,
    ) -> None:
        super().__init__(blocks, conditions)
        self._choices = choices
        self.boundary = self.rows.touched(self.rows.displacement_rows)
        self.touched = self.rows.touched(np.ones(self.rows.size))
        self._preconditioners: dict[str, Operator | LowRankModel] = {}
        self._deflation: list[Deflation | None] = []
        self.uncounted_products = 0
        if isinstance(earlier, DualOperators) and "inverse" in vars(earlier):
            if choices.is_merged or not self._touches_other_than(earlier):
                self.inverse = earlier.inverse

    @cached_property
    def inverse(self) -> LocalInverse | WholeInverse:
        """K⁺. It is factored on first use, after the load has been checked."""
        if self._choices.is_merged:
            return WholeInverse(self.blocks, self.touched)
        is_stored = self._choices.stores_inverse(len(self.touched), self.blocks.size)
        inverse = LocalInverse(self.blocks, self.touched, self.boundary, is_stored)
        self.uncounted_products += self.blocks.comm.allreduce(inverse.explicit_columns, max)
        return inverse

    def hessian(self, multipliers: Array) -> Array:
        """Fλ, for a vector or the columns of a matrix."""
        return self._flexibility(multipliers) + self.rows.give(multipliers)

    def preconditioner(self, name: str) -> Operator | LowRankModel:
        """The "lumped", "dirichlet" or "low-rank" preconditioner; "auto" picks the fastest."""
        if name == "auto":
            sizes = total(self.blocks.comm, [len(self.boundary), self.blocks.size])
            name = self._choices.preconditioner(*sizes)
        if name not in self._preconditioners:
            self._preconditioners[name] = (
                self._sampled_model()
                if name == "low-rank" or isinstance(self.inverse, WholeInverse)
                else feti_preconditioner(self.blocks, self.rows, self.inverse, name)
            )
        return self._preconditioners[name]

    def deflation(self) -> Deflation | None:
        """The coarse space of a torn flow; None for solids, and where friction alone holds it."""
        if not self._deflation:
            self._deflation.append(self._make_deflation())
        return self._deflation[0]

    def charge(self, work: Work) -> None:
        """Add the products that set-up has taken since the last call."""
        if isinstance(self._flexibility, Flexibility):
            self.uncounted_products += self._flexibility.take_columns()
        work.setup_products += self.uncounted_products
        self.uncounted_products = 0

    @cached_property
    def _flexibility(self) -> Operator:
        return self.inverse.flexibility(self.rows)

    def _sampled_model(self) -> LowRankModel:
        """The model of F within the equalities, where it does not depend on the choice of K⁺."""

        def projected(block: Array) -> Array:
            if not self.equalities.count:
                return block
            reaction = self.equalities.orthogonal.reaction
            return block - np.column_stack([reaction(each) for each in block.T])

        model, columns = sampled_model(
            self.blocks.comm,
            lambda block: projected(self.hessian(projected(block))),
            self.rows.size,
        )
        self.uncounted_products += columns
        if isinstance(self._flexibility, Flexibility):
            self._flexibility.expect(_PRODUCTS_PER_ROOT * model.rest**0.5)
        return model

    def _make_deflation(self) -> Deflation | None:
        blocks = self.blocks
        if blocks.pressures is None or not blocks.is_torn or self.support.floating.size:
            return None
        assert isinstance(self.inverse, LocalInverse)
        basis = deflation_basis(blocks, blocks.pressures, self.rows, self.bounded)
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
