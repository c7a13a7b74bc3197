"""The outer loop of SMALE, for any inner solver and any norms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from dualfem.solvers.program import CONVERGED, ITERATION_LIMIT, STALLED, Work


@dataclass(frozen=True)
class InnerResult:
    """The end of an inner solve. `residual` is relative, and covers gradient and feasibility."""

    growth: float
    infeasibility: float
    residual: float
    failed: bool


class AugmentedProblem(Protocol):
    """L(x, μ, ρ) = f(x) + μᵀc(x) + ½ρ‖c(x)‖², with a current point x and multiplier μ."""

    def minimize(self, rho: float, precision: Callable[[float], float]) -> InnerResult:
        """Lower L in x until its gradient is below `precision(‖c(x)‖)` or the problem is solved.

        `growth` is the change of L during this call, summed from differences so that it stays
        accurate when it is far smaller than L.
        """

    def update(self, rho: float, next_rho: float) -> None:
        """Add ρ·c(x) to μ, and change the penalty."""


@dataclass(frozen=True)
class Schedule:
    """The first ρ and M, the cap η, and the factors for ρ and M when L grows too little.

    `updated_multiplier` compares the Lagrangians after the multiplier update, not before it.
    With `patience`, they also apply when ‖c(x)‖ has not halved in so many iterations.
    """

    rho: float
    M: float
    eta: float
    rho_factor: float
    M_factor: float
    updated_multiplier: bool = False
    patience: int | None = None


def semi_monotonic(
    problem: AugmentedProblem, schedule: Schedule, tolerance: float, work: Work
) -> str:
    """Alternate inner solves and multiplier updates, and return the status."""
    rho, M = schedule.rho, schedule.M
    carried, record, since_record = None, float("inf"), 0
    while not work.exhausted:
        result = problem.minimize(rho, lambda error, M=M: min(M * error, schedule.eta))  # type: ignore[misc]
        work.count_iteration("smale", result.residual)
        if result.residual <= tolerance:
            return CONVERGED
        if result.failed:
            return ITERATION_LIMIT if work.exhausted else STALLED
        square = result.infeasibility**2
        lead = rho * square if schedule.updated_multiplier else 0.0
        since_record = 0 if result.infeasibility < record / 2 else since_record + 1
        slow = since_record == schedule.patience
        if slow or not since_record:
            record, since_record = result.infeasibility or record, 0
        next_rho = rho
        if slow or (carried is not None and carried + result.growth + lead <= rho / 2 * square):
            next_rho, M = rho * schedule.rho_factor, M * schedule.M_factor
        problem.update(rho, next_rho)
        # What the update adds to L counts towards the next comparison.
        carried = (rho + (next_rho - rho) / 2) * square - lead
        rho = next_rho
    return ITERATION_LIMIT
