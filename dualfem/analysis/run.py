"""One run of a problem: from each time, through the outer iteration, to a solution."""

from functools import partial

import numpy as np

from dualfem.algebra.matrices import free_unused
from dualfem.algebra.threads import one_thread
from dualfem.algebra.vectors import Array
from dualfem.analysis.attempts import Attempts, Trial, summary
from dualfem.analysis.continuation import Continuation
from dualfem.analysis.equations import Steps
from dualfem.analysis.outer import settle
from dualfem.analysis.problem import Problem
from dualfem.analysis.route import Answer, Record
from dualfem.discretization.instants import Instant
from dualfem.discretization.partition import Subdomains
from dualfem.discretization.physics import Physics
from dualfem.discretization.rigid import without_motions
from dualfem.errors import ConvergenceError
from dualfem.outputs.report import Report
from dualfem.outputs.vtk import Series
from dualfem.progress import note
from dualfem.results.doubts import warn_of_faceting, warn_of_reach, warn_of_sliding
from dualfem.results.solution import Solution, solution_of
from dualfem.results.state import ConditionState, State
from dualfem.solvers.program import CONVERGED, ITERATION_LIMIT, Work
from dualfem.solvers.settings import Settings
from dualfem.solvers.timing import Stopwatch


class Run:
    """Solves a problem at one time after another, keeping what does not change."""

    def __init__(
        self, problem: Problem, solver: str | Settings, subdomains: Subdomains, rtol: float
    ) -> None:
        self._problem, self._rtol = problem, rtol
        space, flow = problem.space, problem.flow
        self._attempts = Attempts(problem, solver, subdomains, self._rtol)
        self._steps, self._series, self._count = Steps(problem), Series(), 0
        self._continuation = None
        if flow is not None and not flow.is_linear:
            self._continuation = Continuation(problem, self._attempts, self._rtol)
        self._shortenings: Array | None = None
        at_rest = np.zeros((space.owned, space.width))
        self._previous = at_rest if flow is None or flow.initial is None else flow.initial

    def step(self, begin: float, time: float) -> Solution:
        """Solve at one time, which for a steady problem is also the beginning."""
        watch, space, duration = Stopwatch(), self._problem.space, time - begin or None
        trials: list[Trial] = []
        with one_thread():
            note("assembling")
            with watch("assembly"):
                physics = self._problem.physics(time)
                equations = self._steps.at(
                    time, duration, physics, self._previous, self._shortenings
                )
            if self._continuation is None:
                solve = partial(self._attempts.solve, trials=trials, watch=watch)
                record, answer = settle(equations, solve, self._previous, self._rtol)
            else:
                record = equations.linearized(self._previous)
                answer = self._continuation.solve(record, trials, watch)
                physics = self._continuation.with_viscosities(physics)
        state = self._state(physics, record, answer, time)
        passes = sum(each.outcome == CONVERGED for each in trials) or 1
        report = report_of(
            self._problem,
            answer,
            trials,
            watch,
            passes,
            max(self._continuation.stages, 1) if self._continuation else 1,
        )
        solution = solution_of(state, report, answer.solution.energy, time)
        if answer.status != CONVERGED:
            message = _failure(report, self._rtol)
            if self._continuation and answer.status != ITERATION_LIMIT:
                message = self._continuation.failure(is_steady=duration is None)
            raise ConvergenceError(message, solution)
        for condition in state.conditions:
            warn_of_sliding(condition)
            warn_of_faceting(condition)
        warn_of_reach(state)
        self._previous, self._shortenings = state.u, record.shortenings
        free_unused(space.comm)
        return solution

    def _state(self, physics: Physics, record: Record, answer: Answer, time: float) -> State:
        """The answer, made unique where nothing fixes a motion or the level of the pressure."""
        problem, space, primal = self._problem, self._problem.space, answer.solution
        if enclosure := record.operators.enclosure:
            primal = enclosure.levelled(primal, record.couplings)
        held = u = primal.u.reshape(-1, space.width)
        if answer.free_motions is not None and answer.free_motions.size:
            u = without_motions(space, problem.modes, answer.free_motions, u)
        for coupling in record.couplings if answer.status == CONVERGED else ():
            u = coupling.clip(u)
        motion: Array = u if problem.flow else u - self._previous
        cuts = np.cumsum([len(each.nodes) for each in record.couplings], dtype=int)
        forces, at_bound = np.split(primal.forces, cuts), np.split(primal.at_bound, cuts)
        conditions = [
            ConditionState(
                condition.sides,
                record.couplings[number],
                forces[number],
                at_bound[number],
                held,
                motion,
                answer.gauge_forces[number] if answer.gauge_forces else None,
                [each for each in record.couplings if each.handover is not None],
            )
            for number, condition in enumerate(problem.conditions)
        ]
        self._count += 1
        return State(
            space=space,
            field_name=problem.field_name,
            u=u,
            derived=physics.derive(u, primal.p, record.shortenings),
            signature=physics.signature,
            pressure_space=problem.flow.pressure_space if problem.flow else None,
            p=primal.p if problem.flow else None,
            is_mixed=problem.is_mixed,
            conditions=conditions,
            fixes=[each for each in problem.fixes if not each.is_implied],
            reactions=primal.reactions.reshape(u.shape),
            flux_of=physics.flux,
            partition=answer.partition,
            series=self._series,
            step=self._count,
            instant=Instant.at(time),
            obstacles=problem.obstacles,
        )


def report_of(
    problem: Problem,
    answer: Answer,
    trials: list[Trial],
    watch: Stopwatch,
    passes: int,
    increments: int,
) -> Report:
    """The report of a step."""
    work = Work.total([each.work for each in trials])
    return Report(
        status=answer.status,
        solver=trials[-1].attempt.solver.name if trials else "auto",
        unknowns=problem.unknowns,
        multipliers=answer.multipliers,
        subdomains=answer.partition.total,
        iterations=work.iterations,
        products=work.products,
        setup_products=work.setup_products,
        residuals=answer.solution.residuals,
        seconds=problem.space.comm.bcast(watch.seconds()),
        steps=dict(work.steps),
        routes=summary(trials),
        outer_iterations=passes,
        increments=increments,
    )


def _failure(report: Report, rtol: float) -> str:
    name = max(report.residuals, key=lambda each: np.nan_to_num(report.residuals[each], nan=np.inf))
    what, advice = "stalled", "Try another solver, fewer subdomains or a larger rtol."
    if report.status == ITERATION_LIMIT:
        what = "reached its iteration limit"
        advice = "Raise max_iterations or max_products, or try another solver."
    return (
        f"The solver {report.solver!r} {what} after {report.iterations} iterations and "
        f"{report.products} products, with the {name} residual at {report.residuals[name]:.1e} "
        f"(rtol = {rtol:g}). {advice}"
    )
