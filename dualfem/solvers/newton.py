"""Semismooth Newton steps, with the interior-point method to fall back on."""

from dataclasses import dataclass
from typing import ClassVar

from dualfem.algebra.vectors import Array
from dualfem.errors import check_number
from dualfem.solvers.interior_point import InteriorPoint
from dualfem.solvers.program import STALLED, STATE_WEIGHT, Iterate, Outcome, QuadraticProgram
from dualfem.solvers.semismooth import REDUCTION, newton_steps
from dualfem.solvers.settings import KrylovSettings


@dataclass(frozen=True, kw_only=True)
class Newton(KrylovSettings):
    """The semismooth Newton (active-set) method.

    Attributes:
        preconditioner: "auto", "dirichlet", "lumped", "low-rank", "factored", "diagonal",
            "identity" or "none".
        rho: the weight of gap and slip against force when a node's state is chosen.
        reduction: the least factor by which a step's linear residual falls.
        fallback: whether the interior-point method takes over when Newton stalls.
    """

    name: ClassVar[str] = "newton"
    rho: float = STATE_WEIGHT
    reduction: float = REDUCTION
    fallback: bool = True

    def _check(self) -> None:
        super()._check()
        check_number("rho", self.rho, above=0)
        self._between(0, 1, "reduction")

    def minimize(
        self, qp: QuadraticProgram, start: Iterate, tolerance: float, trial: Array | None = None
    ) -> Outcome:
        outcome = newton_steps(
            qp, start, tolerance, self.preconditioner, self.rho, self.reduction, trial
        )
        if outcome.status != STALLED or not self.fallback:
            return outcome
        return InteriorPoint(preconditioner=self.preconditioner).minimize(qp, start, tolerance)
