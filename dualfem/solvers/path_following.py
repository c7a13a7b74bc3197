"""The path-following interior-point method of Kučera, Machalová, Netuka and Ženčák.

Each constraint has a slack z and a multiplier ν; ϑ is the mean of the products νᵢzᵢ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.vectors import Array, norm, ratio, smallest, total
from dualfem.solvers.friction import with_friction
from dualfem.solvers.interior_point import balanced_start
from dualfem.solvers.program import (
    CONVERGED,
    ITERATION_LIMIT,
    STALLED,
    Enough,
    Iterate,
    Outcome,
    QuadraticProgram,
    Step,
)
from dualfem.solvers.sets.curvature import Curvature
from dualfem.solvers.settings import KrylovSettings
from dualfem.solvers.systems import system_factory

_FIRST_SLACK = 100.0
_MAX_STEPS = 200
# A step that must be shorter than this to stay near the path has lost it.
_SHORTEST_STEP = 1e-12


@dataclass(frozen=True, kw_only=True)
class PathFollowing(KrylovSettings):
    """Kučera's path-following interior-point method, PF(r_tol, c_fact).

    Attributes:
        preconditioner: as for `Newton`; "identity" is I + B and "diagonal" is D_A + B.
        r_tol: the inner tolerance as a multiple of the last relative step.
        c_fact: the least factor by which the inner tolerance falls.
        gamma: how far below their mean the products νᵢzᵢ may lie.
        beta: how far above the duality measure the residuals may lie.
        omega: the Armijo parameter.
        c_sigma: the factor of the adaptive centring.
        damping: the share δ of the step to the boundary that is taken.
        centring: False gives the plain damped Newton method.
    """

    name: ClassVar[str] = "path-following"
    r_tol: float = 0.3
    c_fact: float = 0.99
    gamma: float = 1e-3
    beta: float = 1e9
    omega: float = 0.1
    c_sigma: float = 1.25e-5
    damping: float = 0.999
    centring: bool = True

    def _check(self) -> None:
        super()._check()
        self._between(0, 1, "r_tol", "c_fact", "gamma", "omega", "damping")
        self._between(0, float("inf"), "beta", "c_sigma")

    def minimize(
        self, qp: QuadraticProgram, start: Iterate, tolerance: float, trial: Array | None = None
    ) -> Outcome:
        return with_friction(qp, start, tolerance, partial(path_following, settings=self))


class _Constraints:
    """All barriers as one vector of slacks, in units where the unknowns are of order one."""

    def __init__(self, qp: QuadraticProgram, unit: float) -> None:
        self._feasible, self._unit = qp.feasible, unit
        self._barriers = [barrier.in_units(unit) for barrier in qp.feasible.barriers()]
        origin = np.zeros(qp.feasible.size)
        self._cuts = np.cumsum([len(barrier.slack(origin)) for barrier in self._barriers])[:-1]
        self.movable = np.isfinite(qp.feasible.pinned_curvature().values)

    def slack(self, x: Array) -> Array:
        return np.concatenate([barrier.slack(x / self._unit) for barrier in self._barriers])

    def slack_step(self, x: Array, step: Array) -> Array:
        x, step = x / self._unit, step / self._unit
        return np.concatenate([barrier.slack_step(x, step) for barrier in self._barriers])

    def force(self, x: Array, nu: Array) -> Array:
        force = np.zeros_like(x)
        for barrier, part in zip(self._barriers, np.split(nu, self._cuts), strict=True):
            barrier.add_force(x / self._unit, part, force)
        return self._unit * force

    def curvature(self, x: Array, nu: Array, z: Array) -> Curvature:
        curvature = self._feasible.pinned_curvature()
        parts = zip(self._barriers, np.split(nu, self._cuts), np.split(z, self._cuts), strict=True)
        for barrier, multiplier, slack in parts:
            barrier.add_curvature(x / self._unit, multiplier, slack, curvature)
        return curvature


@dataclass(frozen=True)
class _Point:
    iterate: Iterate
    nu: Array
    z: Array


@dataclass(frozen=True)
class _Direction:
    step: Step
    nu: Array
    z: Array

    def taken_from(self, point: _Point, length: float) -> _Point:
        iterate = self.step.taken_from(point.iterate, length)
        return _Point(iterate, point.nu + length * self.nu, point.z + length * self.z)


def path_following(
    qp: QuadraticProgram, start: Iterate, tolerance: float, settings: PathFollowing
) -> Outcome:
    """Follow the central path until the KKT residual, not just the step, is below `tolerance`."""
    if qp.residual(start) <= tolerance:
        return Outcome(start, CONVERGED)
    try:
        path = _Path(qp, start, settings)
    except SingularMatrixError:
        return Outcome(start, STALLED)
    inner_tolerance = settings.r_tol
    for _ in range(_MAX_STEPS):
        if qp.work.exhausted:
            return Outcome(path.point.iterate, ITERATION_LIMIT)
        try:
            change = path.advance(inner_tolerance, tolerance)
        except SingularMatrixError:
            break
        if not change > 0:
            break
        qp.work.count_iteration("path-following", path.residual)
        if path.residual <= tolerance:
            return Outcome(path.point.iterate, CONVERGED)
        inner_tolerance = min(settings.r_tol * change, settings.c_fact * inner_tolerance)
    return Outcome(path.point.iterate, STALLED)


class _Path:
    """The current point v = (x, ν, z), and the step that leads to the next."""

    def __init__(self, qp: QuadraticProgram, start: Iterate, settings: PathFollowing) -> None:
        self._qp, self._settings = qp, settings
        self._make_system = system_factory(qp, settings.preconditioner)
        iterate, self._unit = balanced_start(qp, start, settings.preconditioner)
        self._constraints = _Constraints(qp, self._unit)
        # A constraint that is far away starts at its true slack, still on the central path.
        z = np.maximum(self._constraints.slack(iterate.x), _FIRST_SLACK)
        self.point = _Point(iterate, _FIRST_SLACK**2 / z, z)
        self.residual = qp.residual(iterate)
        self._count = total(qp.comm, len(z))

    def advance(self, inner_tolerance: float, tolerance: float) -> float:
        """Take one step and return its relative size."""
        point, comm = self.point, self._qp.comm
        theta = self._duality_measure(point)
        sigma = self._centring(theta)
        remaining = self.residual * self._qp.scale(point.iterate)
        floor = 0.1 * min(self.residual, tolerance) * self._qp.scale(point.iterate)
        direction = self._direction(
            sigma * theta,
            lambda progress: (
                progress.current <= max(inner_tolerance * progress.first, 0.01 * remaining, floor)
            ),
        )
        length = self._step_length(direction, theta, sigma)
        advanced = direction.taken_from(point, length)
        residual = self._qp.residual(advanced.iterate)
        if length == 0 or not np.isfinite(residual):
            return 0.0
        self.point, self.residual = advanced, residual
        size = max(norm(comm, advanced.iterate.x), self._unit)
        return length * norm(comm, direction.step.x) / size or np.finfo(float).eps

    def _duality_measure(self, point: _Point) -> float:
        return total(self._qp.comm, point.nu @ point.z) / max(self._count, 1)

    def _centring(self, theta: float) -> float:
        if not (self._settings.centring and theta > 0):
            return 0.0
        xi = smallest(self._qp.comm, self.point.nu * self.point.z) / theta
        return min(0.5, max(0.0, self._settings.c_sigma * ((1 - xi) / xi) ** 3))

    def _direction(self, tau: float, enough: Enough) -> _Direction:
        x, nu, z = self.point.iterate.x, self.point.nu, self.point.z
        misfit = self._constraints.slack(x) - z
        force = -self._constraints.force(x, (tau - nu * misfit) / z)
        system = self._make_system(self._constraints.curvature(x, nu, z))
        step = system.solve(self.point.iterate, force, np.zeros_like(x), enough)
        dz = self._constraints.slack_step(x, step.x) + misfit
        return _Direction(step, (tau - nu * dz) / z - nu, dz)

    def _step_length(self, direction: _Direction, theta: float, sigma: float) -> float:
        """Backtrack into the neighbourhood N(γ, β) and the Armijo condition."""
        point, settings, comm = self.point, self._settings, self._qp.comm
        room = ratio(np.r_[point.nu, point.z], -np.r_[direction.nu, direction.z], np.inf)
        length = min(1.0, settings.damping * smallest(comm, room))
        if not (settings.centring and self._count):
            return length
        while length > _SHORTEST_STEP:
            trial = direction.taken_from(point, length)
            measure = self._duality_measure(trial)
            central = smallest(comm, trial.nu * trial.z) >= settings.gamma * measure
            if not (central and measure <= (1 - length * settings.omega * (1 - sigma)) * theta):
                length *= 0.9
            elif self._infeasibility(trial) > settings.beta * measure:
                length *= 0.5
            else:
                return length
        return 0.0

    def _infeasibility(self, point: _Point) -> float:
        """The larger KKT residual, without what rounding leaves of far constraints."""
        x, comm = point.iterate.x, self._qp.comm
        stationarity = point.iterate.gradient - self._constraints.force(x, point.nu)
        misfit = (self._constraints.slack(x) - point.z) / np.maximum(point.z, 1.0)
        return max(
            norm(comm, stationarity[self._constraints.movable]) / self._unit, norm(comm, misfit)
        )
