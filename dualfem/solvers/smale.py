"""SMALE-M, SMALE-ρ and SMALE-ρM of Horák et al., on the Hessian PAP + ρQ.

Q projects onto the rows of G and P = I − Q. The unknown is y = x − x̃, with Gx̃ = e.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import scipy.linalg

from dualfem.algebra.vectors import Array, Operator, dot, norm
from dualfem.errors import InputError, check_choice, check_number
from dualfem.solvers.augmented_lagrangian import InnerResult, Schedule, semi_monotonic
from dualfem.solvers.friction import with_friction
from dualfem.solvers.mprgp import mprgp
from dualfem.solvers.program import Iterate, Outcome, QuadraticProgram
from dualfem.solvers.settings import QpSolver

_LANCZOS_STEPS = 40
# A Lanczos vector this short means that the Krylov space is exhausted.
_INVARIANT = 1e-10
# The expansion step needs ‖A‖ to a few per cent, which growth below this share ensures.
_SETTLED = 1e-4
# A scaled Hessian below this vanishes, and any step length will do.
_NO_HESSIAN = 1e-12


@dataclass(frozen=True, kw_only=True)
class Smale(QpSolver):
    """SMALE around MPRGP, or MPGP for discs; MPRGP alone if there are no equalities.

    Attributes:
        update: what changes when the Lagrangian grows too little: "M", "rho" or "rhoM".
        beta: the factor of that change.
        rho: the first penalty, as a multiple of ‖A‖.
        M: the first precision parameter, as a multiple of ‖A‖.
        eta: the loosest inner tolerance, as a multiple of `eta_unit`.
        eta_unit: "load" for ‖b‖, or "hessian" for the paper's ‖A‖, which depends on the units.
        step: the length of the expansion step, as a multiple of 1/‖A‖, at most 2.
        gamma: the proportioning parameter Γ.
    """

    name: ClassVar[str] = "smale"
    update: str = "rhoM"
    beta: float = 2.0
    rho: float = 1.0
    M: float = 1.0
    eta: float = 1.0
    eta_unit: str = "load"
    step: float = 1.9
    gamma: float = 1.0

    def _check(self) -> None:
        check_choice("update", self.update, ("M", "rho", "rhoM"))
        check_choice("eta_unit", self.eta_unit, ("load", "hessian"))
        check_number("beta", self.beta, above=1)
        self._between(0, float("inf"), "rho", "M", "eta", "step", "gamma")
        if self.step > 2:
            raise InputError(f"step must be at most 2, not {self.step}.")

    def minimize(
        self, qp: QuadraticProgram, start: Iterate, tolerance: float, trial: Array | None = None
    ) -> Outcome:
        return with_friction(qp, start, tolerance, partial(smale, settings=self))


def smale(qp: QuadraticProgram, start: Iterate, tolerance: float, settings: Smale) -> Outcome:
    """Solve a QP with fixed bounds."""
    problem = _ProjectedProblem(qp, start, tolerance, settings)
    rho_factor, M_factor = {
        "M": (1.0, 1 / settings.beta),
        "rho": (settings.beta, 1.0),
        "rhoM": (settings.beta, settings.beta**0.5),
    }[settings.update]
    unit = problem.hessian_norm if settings.eta_unit == "hessian" else problem.load_norm
    schedule = Schedule(
        rho=settings.rho * problem.hessian_norm,
        M=settings.M * problem.hessian_norm,
        eta=settings.eta * unit,
        rho_factor=rho_factor,
        M_factor=M_factor,
    )
    status = semi_monotonic(problem, schedule, tolerance, qp.work)
    return Outcome(problem.iterate(), status)


def operator_norm(qp: QuadraticProgram, operator: Operator) -> float:
    """The largest eigenvalue, from Lanczos steps."""
    vector = np.random.default_rng(qp.comm.rank).standard_normal(qp.feasible.size)
    length, previous, estimate = norm(qp.comm, vector), np.zeros_like(vector), 0.0
    diagonal: list[float] = []
    beside: list[float] = []
    while length > _INVARIANT * estimate and len(diagonal) < _LANCZOS_STEPS:
        vector = vector / length
        image = operator(vector) - length * previous
        diagonal.append(dot(qp.comm, vector, image))
        before, estimate = estimate, scipy.linalg.eigvalsh_tridiagonal(diagonal, beside)[-1]
        if estimate - before <= _SETTLED * estimate:
            break
        previous, vector = vector, image - diagonal[-1] * vector
        length = norm(qp.comm, vector)
        beside.append(length)
    return float(estimate) if estimate > _NO_HESSIAN else 1.0


class _ProjectedProblem:
    """The `AugmentedProblem` whose inner solver is MPRGP."""

    def __init__(
        self, qp: QuadraticProgram, start: Iterate, tolerance: float, settings: Smale
    ) -> None:
        self._qp, self._tolerance, self._settings = qp, tolerance, settings
        projector = qp.equalities.orthogonal
        self._Q = projector.reaction
        self._origin = projector.restore(qp.equalities.rhs)
        self._feasible = qp.feasible.shifted(self._origin)
        self.hessian_norm = operator_norm(qp, lambda y: self._hessian(qp.probe, 0.0, y))
        self._y = self._feasible.project(start.x - self._origin)
        change = self._origin + self._y - self._Q(self._y) - start.x
        image = qp.multiply(change) if norm(qp.comm, change) else change
        self._gradient = start.gradient + image - self._Q(image)  # its part in Im Q is μ
        self._gradient += settings.rho * self.hessian_norm * self._Q(self._y)
        self.load_norm = norm(qp.comm, self._gradient) or qp.scale(start)

    def iterate(self) -> Iterate:
        """The current point, projected onto the equalities."""
        return Iterate(self._origin + self._y - self._Q(self._y), self._gradient)

    def minimize(self, rho: float, precision: Callable[[float], float]) -> InnerResult:
        qp = self._qp
        y_before, gradient_before = self._y.copy(), self._gradient.copy()
        infeasibility = residual = np.inf

        def done(projected_gradient: float) -> bool:
            nonlocal infeasibility, residual
            excess = self._Q(self._y)
            infeasibility = norm(qp.comm, excess)
            error = projected_gradient + infeasibility
            scale = qp.scale(Iterate(self._origin + self._y - excess, self._gradient))
            residual = error / scale if scale else np.inf if error else 0.0
            return residual <= self._tolerance or projected_gradient <= precision(infeasibility)

        finished = mprgp(
            qp.comm,
            lambda y: self._hessian(qp.multiply, rho, y),
            self._feasible,
            self._y,
            self._gradient,
            self._settings.step / max(self.hessian_norm, rho if qp.equalities.count else 0.0),
            self._settings.gamma,
            done,
            qp.work,
        )
        growth = dot(qp.comm, self._y - y_before, self._gradient + gradient_before) / 2
        return InnerResult(growth, infeasibility, residual, failed=not finished)

    def update(self, rho: float, next_rho: float) -> None:
        # μ grows by ρQy and the penalty term by (next ρ − ρ)Qy: no product is needed.
        self._gradient += next_rho * self._Q(self._y)

    def _hessian(self, multiply: Operator, rho: float, y: Array) -> Array:
        if not self._qp.equalities.count:
            return multiply(y)
        excess = self._Q(y)
        image = multiply(y - excess)
        return image - self._Q(image) + rho * excess
