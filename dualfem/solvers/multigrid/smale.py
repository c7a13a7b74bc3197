"""The preconditioned SMALE of Lukáš and Dostál, their Algorithm 2."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dualfem.algebra.cg import conjugate_gradients
from dualfem.algebra.vectors import Array, add_multiple
from dualfem.errors import check_choice, check_number
from dualfem.solvers.augmented_lagrangian import InnerResult, Schedule, semi_monotonic
from dualfem.solvers.multigrid.saddle_point import CycleSettings, SaddlePoint

_RESCALE_EVERY = 4


@dataclass(frozen=True, kw_only=True)
class Multigrid(CycleSettings):
    """Multigrid-preconditioned SMALE for Stokes flow without slip.

    Attributes:
        smoother: "fast" (Gauss-Seidel on the viscous term alone), or the paper's "point"
            (additive) and "block" (multiplicative, on patches).
        sweeps: smoothing steps before and after; 1 for "fast" and 3 otherwise.
        rho: the first penalty; 4 for "fast" and 1 otherwise.
        nu: the inner tolerance as a multiple of the divergence; 2 for "fast" and 1 otherwise.
        beta: the factor by which the penalty grows.
        eta: the loosest inner tolerance, as a multiple of the first gradient.
        penalty_test: "corrected", or "printed" for the test as the paper prints it.
    """

    name: ClassVar[str] = "multigrid"
    max_iterations: int = 5000
    rho: float | None = None
    nu: float | None = None
    beta: float = 10.0
    eta: float = 1.0
    penalty_test: str = "corrected"

    def _check(self) -> None:
        super()._check()
        check_choice("penalty_test", self.penalty_test, ("corrected", "printed"))
        check_number("beta", self.beta, above=1)
        given = [name for name in ("rho", "nu", "eta") if getattr(self, name) is not None]
        self._between(0, float("inf"), *given)

    def iterate(
        self, problem: SaddlePoint, u: Array, p: Array, first: float, tolerance: float
    ) -> str:
        fast = self.smoother == "fast"
        schedule = Schedule(
            rho=self.rho or (4.0 if fast else 1.0),
            M=self.nu or (2.0 if fast else 1.0),
            eta=self.eta * first,
            rho_factor=self.beta,
            M_factor=1.0,
            updated_multiplier=self.penalty_test == "printed",
            patience=8,  # a long channel has a small inf-sup constant, and needs a larger penalty
        )
        augmented = _Augmented(problem, u, p, first, tolerance, schedule.rho)
        status = semi_monotonic(augmented, schedule, tolerance, problem.work)
        augmented.update(augmented.rho, 0.0)  # the last gradient belongs to the updated pressure
        return status


class _Augmented:
    """The `AugmentedProblem` whose inner solver is preconditioned CG."""

    def __init__(
        self, problem: SaddlePoint, u: Array, p: Array, first: float, tolerance: float, rho: float
    ) -> None:
        self._problem, self._u, self._p, self.rho = problem, u, p, rho
        self._first, self._tolerance, self._scale = first, tolerance, 0.0
        self._error = problem.constraint(u) - problem.source
        self._descent = problem.descent(u, p + rho * problem.inverse_mass * self._error)
        problem.work.setup_products += 1

    def minimize(self, rho: float, precision: Callable[[float], float]) -> InnerResult:
        problem, work = self._problem, self._problem.work
        if work.iterations % _RESCALE_EVERY == 0 or not self._scale:
            self._scale = problem.scale(self._u, self._first)
        smoothed, infeasibility, residual = self._descent, np.inf, np.inf
        divergence, gradient, growth = self._error, np.inf, 0.0

        def done() -> bool:
            nonlocal smoothed, gradient, infeasibility, residual
            smoothed = problem.cycle(self._descent)
            gradient, infeasibility = problem.sizes(self._descent, smoothed, self._error)
            residual = max(gradient, infeasibility) / self._scale
            spent = work.products >= work.max_products or not np.isfinite(residual)
            return spent or residual <= self._tolerance or gradient <= precision(infeasibility)

        def operator(direction: Array) -> Array:
            nonlocal divergence
            work.products += 1
            divergence = problem.constraint(direction)
            return problem.adjoint(weights * divergence, problem.stiffness(direction))

        def on_step(length: float) -> None:
            nonlocal growth
            add_multiple(self._error, length, divergence)
            growth -= length * gradient**2 / 2

        weights = rho * problem.inverse_mass
        sound = conjugate_gradients(
            problem.comm,
            operator,
            lambda _: smoothed,
            self._u,
            self._descent,
            done,
            on_step=on_step,
        )
        return InnerResult(growth, infeasibility, residual, not (sound and np.isfinite(residual)))

    def update(self, rho: float, next_rho: float) -> None:
        change = self._problem.inverse_mass * self._error
        add_multiple(self._p, rho, change)
        change *= -next_rho
        self._problem.adjoint(change, self._descent)
        self.rho = next_rho
