"""The preconditioned SMALE and the inexact Uzawa method of Lukáš and Dostál.

They minimise ½uᵀAu − fᵀu subject to Bu = g. Gradients are measured through the multigrid cycle,
and constraint errors through the inverse pressure mass Q⁻¹.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dualfem.solvers.augmented_lagrangian import InnerResult, Schedule, semi_monotonic
from dualfem.solvers.cg import conjugate_gradients
from dualfem.solvers.program import CONVERGED, ITERATION_LIMIT, STALLED, Work
from dualfem.solvers.settings import Multigrid, Uzawa
from dualfem.solvers.vectors import Array, Operator, add_multiple, total

_POWER_STEPS = 12
_RESCALE_EVERY = 4


@dataclass(frozen=True)
class SaddlePoint:
    """The operators and data.

    `adjoint(p, y)` adds Bᵀp to y. `scale(u, first)` is what residuals are measured against, given
    the size of the first gradient.
    """

    comm: MPI.Intracomm
    stiffness: Operator
    constraint: Operator
    adjoint: Callable[[Array, Array], Array]
    inverse_mass: Array
    cycle: Operator
    load: Array
    source: Array
    scale: Callable[[Array, float], float]
    work: Work

    def descent(self, u: Array, p: Array) -> Array:
        """f − Au − Bᵀp."""
        return self.adjoint(-p, self.load - self.stiffness(u))

    def sizes(self, descent: Array, smoothed: Array, error: Array) -> tuple[float, float]:
        """The norms of a gradient, given with its image under the cycle, and of Bu − g."""
        squares = total(self.comm, [descent @ smoothed, error @ (self.inverse_mass * error)])
        return float(np.sqrt(abs(squares[0]))), float(np.sqrt(squares[1]))


def preconditioned_smale(
    problem: SaddlePoint, u: Array, p: Array, first: float, tolerance: float, settings: Multigrid
) -> str:
    """Algorithm 2. Improves u and p in place, and returns the status."""
    fast = settings.smoother == "fast"
    schedule = Schedule(
        rho=settings.rho or (4.0 if fast else 1.0),
        M=settings.nu or (2.0 if fast else 1.0),
        eta=settings.eta * first,
        rho_factor=settings.beta,
        M_factor=1.0,
        updated_multiplier=settings.penalty_test == "printed",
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


def uzawa(
    problem: SaddlePoint, u: Array, p: Array, first: float, tolerance: float, settings: Uzawa
) -> str:
    """Algorithm 3, with the penalty 1. Improves u and p in place, and returns the status."""
    work = problem.work
    # The theory needs a velocity step that never overshoots.
    velocity_step = min(settings.step, 1 / _largest_eigenvalue(problem))
    error = problem.constraint(u) - problem.source
    while not work.exhausted:
        descent = problem.descent(u, p + problem.inverse_mass * error)
        work.products += 1
        smoothed = problem.cycle(descent)
        residual = max(problem.sizes(descent, smoothed, error)) / problem.scale(u, first)
        if residual <= tolerance or not residual < 1e20:
            p += problem.inverse_mass * error
            return CONVERGED if residual <= tolerance else STALLED
        u += velocity_step * smoothed
        error = problem.constraint(u) - problem.source
        p += settings.step * problem.inverse_mass * error
        work.count_iteration("uzawa", residual)
    return ITERATION_LIMIT


def _largest_eigenvalue(problem: SaddlePoint) -> float:
    """Of the cycle times the penalized Hessian, by the power method."""
    noise = np.random.default_rng(problem.comm.rank).standard_normal(len(problem.source))
    vector, estimate = problem.cycle(problem.adjoint(noise, np.zeros_like(problem.load))), 1.0
    for _ in range(_POWER_STEPS):
        image = problem.adjoint(
            problem.inverse_mass * problem.constraint(vector), problem.stiffness(vector)
        )
        smoothed = problem.cycle(image)
        grown, size = total(problem.comm, [smoothed @ image, vector @ image])
        if not size > 0:
            break
        estimate = grown / size
        vector = smoothed / estimate
        problem.work.setup_products += 1
    return estimate
