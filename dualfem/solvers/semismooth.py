"""The semismooth Newton method for x = P(x − ρ·gradient)."""

import zlib
from functools import partial

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.matrices import scaled
from dualfem.algebra.vectors import Array, norm, ratio
from dualfem.solvers.program import (
    CONVERGED,
    ITERATION_LIMIT,
    STALLED,
    STATE_WEIGHT,
    Iterate,
    Outcome,
    Progress,
    QuadraticProgram,
)
from dualfem.solvers.systems import system_factory

# A step's CG stops at this share of its first residual, unless the states stay right.
REDUCTION = 0.1
# The method has no guarantee: it gives up if the residual has not halved in so many steps.
_PATIENCE = 8
# It gives up at once if it is back at earlier states, with this share of their residual or more.
_CYCLING = 0.9
# A curvature beyond this is treated as infinite, which spares the coarse problem.
_RIGID = 1e10
# Held forces that must yield get this curvature: stiff, and yet below the rigid one.
_YIELDING = 1e6
# Constraints that contradict each other give a step huge multipliers. Once they are gone, the
# gradient, which is only ever updated, has lost this factor in accuracy.
_LOST_DIGITS = 1e4


def newton_steps(
    qp: QuadraticProgram,
    start: Iterate,
    tolerance: float,
    preconditioner: str,
    rho: float = STATE_WEIGHT,
    reduction: float = REDUCTION,
    trial: Array | None = None,
) -> Outcome:
    """Take full Newton steps. The first state of each constraint is that of the point `trial`."""
    make_system = system_factory(qp, preconditioner)
    iterate, residual = start, qp.residual(start)
    if trial is None:
        trial = start.trial(rho)
    trial = trial.copy()
    previous = trial
    record, since_record, peak = np.inf, 0, 0.0
    visited: dict[int, float] = {}
    states = None
    while not residual <= tolerance:
        if qp.work.exhausted:
            return Outcome(iterate, ITERATION_LIMIT)
        if since_record >= _PATIENCE or not np.isfinite(residual):
            return Outcome(iterate, STALLED)
        curvature, target = qp.feasible.at(trial).linearize(trial, previous, rho)
        held = curvature.values > _RIGID
        last_states, states = states, qp.comm.allreduce(zlib.crc32(held.tobytes(), qp.comm.rank))
        if states != last_states and residual > _CYCLING * visited.get(states, np.inf):
            return Outcome(iterate, STALLED)
        # The start's residual may be that of another problem's solution.
        visited[states] = np.inf if last_states is None else residual
        curvature.values[held] = np.inf
        if qp.feasible.coulomb is not None:
            slopes = qp.feasible.slopes
            curvature.lean = scaled(slopes, ratio(target, slopes @ trial))
        is_yielding = False
        try:
            system = make_system(curvature)
        except SingularMatrixError:
            # A rigid mode has lost its support, as on a body without load. Let the held forces
            # yield a little to changes of their gaps, which leaves the solution as it is.
            is_yielding, curvature.values[held] = True, _YIELDING
            try:
                system = make_system(curvature)
            except SingularMatrixError:
                return Outcome(iterate, STALLED)
        if system.follows_bounds and curvature.lean is not None:
            target += curvature.lean @ (iterate.x - trial)
        offset = curvature.to_frame(iterate.x - target)
        pull = np.where(np.isinf(curvature.values), 0.0, curvature.values) * offset
        if is_yielding:
            pull -= held * curvature.to_frame(iterate.gradient)
        force = curvature.from_frame(pull)
        move = curvature.from_frame(np.where(np.isinf(curvature.values), -offset, 0.0))
        enough = partial(_enough, qp, iterate, tolerance, reduction)
        iterate = system.solve(iterate, force, move, enough).taken_from(iterate)
        size = norm(qp.comm, iterate.gradient)
        if size * _LOST_DIGITS < peak:
            iterate, peak = qp.recomputed(iterate), 0.0
        peak = max(peak, size) if size > _LOST_DIGITS * qp.scale(iterate) else peak
        previous, trial = trial, iterate.trial(rho)
        residual = qp.residual(iterate)
        qp.work.count_iteration("newton", residual)
        record, since_record = (
            (residual, 0) if residual < record / 2 else (record, since_record + 1)
        )
    return Outcome(iterate, CONVERGED)


def _enough(
    qp: QuadraticProgram, start: Iterate, tolerance: float, reduction: float, progress: Progress
) -> bool:
    """Whether to end a step. While the states look right, a restart would only slow CG down."""
    iterate = progress.step().taken_from(start)
    residual, scale = qp.residual(iterate), qp.scale(iterate)
    if residual <= tolerance or progress.current <= 0.2 * tolerance * scale:
        return True
    return (
        progress.current <= reduction * progress.first and residual * scale > 2 * progress.current
    )
