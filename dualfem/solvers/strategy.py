"""Which algorithm runs when: fallbacks, Newton's finish, and the outer loop of Coulomb friction."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dualfem.errors import InputError
from dualfem.solvers.interior_point import predictor_corrector
from dualfem.solvers.newton import newton
from dualfem.solvers.path_following import path_following
from dualfem.solvers.program import (
    CONVERGED,
    ITERATION_LIMIT,
    STALLED,
    Iterate,
    Outcome,
    QuadraticProgram,
)
from dualfem.solvers.settings import InteriorPoint, Newton, PathFollowing, Settings, Smale
from dualfem.solvers.smale import smale
from dualfem.solvers.vectors import Array, anywhere, largest

type _Solver = Callable[[QuadraticProgram, Iterate, float], Outcome]

_MAX_FRICTION_UPDATES = 100


def minimize(
    qp: QuadraticProgram,
    start: Iterate,
    tolerance: float,
    settings: Settings,
    trial: Array | None = None,
) -> Outcome:
    """Solve the QP. `trial` is a point whose active constraints are a good first guess."""
    match settings:
        case Newton():
            outcome = newton(qp, start, tolerance, settings, trial)
            if outcome.status != STALLED or not settings.fallback:
                return outcome
            fallback = InteriorPoint(preconditioner=settings.preconditioner)
            return minimize(qp, start, tolerance, fallback)
        case InteriorPoint():
            finish = Newton(preconditioner=settings.preconditioner)
            solve = partial(_interior_point, settings=settings, finish=finish)
            return _with_friction(qp, start, tolerance, solve, finish)
        case PathFollowing():
            return _with_friction(qp, start, tolerance, partial(path_following, settings=settings))
        case Smale():
            return _with_friction(qp, start, tolerance, partial(smale, settings=settings))
    raise TypeError(settings)


def check_suits_dual(settings: Settings) -> None:
    """Raise unless `minimize` takes these settings."""
    if not isinstance(settings, Newton | InteriorPoint | PathFollowing | Smale):
        raise InputError(
            f"The solver {settings.name!r} is for Stokes flow without slip. "
            "Use 'auto', 'newton', 'interior-point', 'path-following' or 'smale'."
        )


def _interior_point(
    qp: QuadraticProgram, start: Iterate, tolerance: float, settings: InteriorPoint, finish: Newton
) -> Outcome:
    """Follow the path, and let Newton try to finish each time the residual has fallen further."""
    best, least = start, qp.residual(start)
    if least <= tolerance:
        return Outcome(start, CONVERGED)
    handover = settings.handover
    for iterate, residual in predictor_corrector(qp, start, settings):
        if residual < least:
            best, least = iterate, residual
        if residual <= tolerance:
            return Outcome(iterate, CONVERGED)
        if residual <= handover:
            if (outcome := newton(qp, iterate, tolerance, finish)).converged:
                return outcome
            handover = residual / 100
    outcome = newton(qp, best, tolerance, finish)
    return outcome if outcome.converged else Outcome(best, outcome.status)


def _with_friction(
    qp: QuadraticProgram,
    start: Iterate,
    tolerance: float,
    solve: _Solver,
    finish: Newton | None = None,
) -> Outcome:
    """Run a solver for fixed bounds; under Coulomb's law, again and again with updated bounds."""
    law = qp.feasible.coulomb
    if not anywhere(qp.comm, law is not None):
        return solve(qp, start, tolerance)
    iterate, residual = start, qp.residual(start)
    forces = start.x
    if residual > 0.01:
        # Begin stuck: with too little friction a floating body has no equilibrium.
        forces = np.full_like(forces, 100 * largest(qp.comm, np.abs(start.x)) + qp.scale(start))
    relaxation, last, solvable = 1.0, np.inf, None
    for _ in range(_MAX_FRICTION_UPDATES):
        if residual <= tolerance:
            return Outcome(iterate, CONVERGED)
        tresca = replace(qp, feasible=qp.feasible.at(forces))
        outcome = solve(tresca, iterate, max(0.3 * tolerance, 0.01 * min(residual, 0.1)))
        if not outcome.converged:
            if solvable is None or outcome.status != STALLED or relaxation < 0.05:
                return outcome if solvable is None else Outcome(iterate, outcome.status)
            # These bounds are too low to hold the body. Go only half as far towards them.
            forces, relaxation = (forces + solvable) / 2, relaxation / 2
            continue
        iterate, residual, solvable = outcome.iterate, qp.residual(outcome.iterate), forces
        if finish and (outcome := newton(qp, iterate, tolerance, finish)).converged:
            return outcome
        if residual > 1.001 * last:
            relaxation = max(relaxation / 2, min(relaxation, 0.25))
        # With the gap taken in, an open node gets no friction at all instead of a tiny bound.
        pressing = np.maximum(iterate.trial(), 0)
        forces, last = forces + relaxation * (pressing - forces), residual
    return Outcome(iterate, ITERATION_LIMIT if qp.work.exhausted else STALLED)
