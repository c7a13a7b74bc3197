"""Coulomb's law for solvers that need fixed bounds: a sequence of Tresca problems."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dualfem.algebra.vectors import anywhere, largest
from dualfem.solvers.program import (
    CONVERGED,
    ITERATION_LIMIT,
    STALLED,
    Iterate,
    Outcome,
    QuadraticProgram,
)

type _Solver = Callable[[QuadraticProgram, Iterate, float], Outcome]

_MAX_FRICTION_UPDATES = 100


def with_friction(
    qp: QuadraticProgram,
    start: Iterate,
    tolerance: float,
    solve: _Solver,
    finish: _Solver | None = None,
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
        if finish and (outcome := finish(qp, iterate, tolerance)).converged:
            return outcome
        if residual > 1.001 * last:
            relaxation = max(relaxation / 2, min(relaxation, 0.25))
        # With the gap taken in, an open node gets no friction at all instead of a tiny bound.
        pressing = np.maximum(iterate.trial(), 0)
        forces, last = forces + relaxation * (pressing - forces), residual
    return Outcome(iterate, ITERATION_LIMIT if qp.work.exhausted else STALLED)
