"""Following a plan: each attempt gets its budget, and the next takes over if it fails."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from dualfem.algebra.vectors import Array
from dualfem.analysis.constrained import ConstrainedRoute
from dualfem.analysis.direct import DirectRoute
from dualfem.analysis.plan import (
    MULTIGRID,
    Attempt,
    Sizes,
    can_factor,
    checked_settings,
    plan,
    tangent_attempt,
)
from dualfem.analysis.problem import Problem
from dualfem.analysis.route import Answer, Correction, Operators, Record, Route
from dualfem.discretization.factor_size import factor_size
from dualfem.discretization.partition import Subdomains
from dualfem.dualization.linearization import Tangent
from dualfem.geometries.bodies import bodies_of
from dualfem.memory import available_bytes
from dualfem.solvers.newton import Newton
from dualfem.solvers.program import CONVERGED, ITERATION_LIMIT, Work
from dualfem.solvers.settings import Settings, check_solves_qps
from dualfem.solvers.timing import Stopwatch

# Below this residual the states of the nodes are nearly right, and worth handing on.
_NEAR = 1e-3


@dataclass(frozen=True)
class Trial:
    """One solve by one attempt: what it cost, and how it ended."""

    attempt: Attempt
    work: Work
    subdomains: int
    outcome: str


class Attempts:
    """Solves records by the first attempt of a plan that has not yet been given up."""

    def __init__(
        self, problem: Problem, solver: str | Settings, subdomains: Subdomains, rtol: float
    ) -> None:
        self._problem, self._solver, self._subdomains, self._rtol = (
            problem,
            solver,
            subdomains,
            rtol,
        )
        self._sizes = _sizes(problem)
        checked_settings(self._sizes, solver, subdomains)
        self._plan: list[Attempt] = []
        self._route: Route | None = None
        self._direct: DirectRoute | None = None
        self.on_tangent: Attempt | None = None

    def prepare(self, first: Record, watch: Stopwatch) -> None:
        """Make the plan, unless there is one."""
        if not self._plan:
            with watch("factorization"):
                self._make_plan(first)

    def solve(self, record: Record, trials: list[Trial], watch: Stopwatch) -> Answer:
        """Add to the `trials` of this step, which share the limits of their solver."""
        self.prepare(record, watch)
        if record.correction and not record.correction.is_first and self.on_tangent:
            self._route, work = None, _allowance(self.on_tangent, trials)
            answer = self._direct_route().solve(record, work, watch, None)
            trials.append(Trial(self.on_tangent, work, answer.partition.total, answer.status))
            return answer
        near = None
        while True:
            attempt, *others = self._plan
            with watch("assembly"):
                self._route = self._route or self._make_route(attempt, record.operators)
            work = _allowance(attempt, trials)
            answer = self._route.solve(record, work, watch, near)
            trial = Trial(attempt, work, answer.partition.total, answer.status)
            if (
                answer.status == CONVERGED
                or not others
                or _allowance(others[0], [*trials, trial]).exhausted
            ):
                trials.append(trial)
                return answer
            trials.append(replace(trial, outcome=f"given up: {_cause(trial)}"))
            is_near = all(each < _NEAR for each in answer.solution.residuals.values())
            near = answer.solution if is_near and attempt.route != MULTIGRID else None
            self._plan, self._route = others, None

    def solve_alone(self, record: Record, trials: list[Trial], watch: Stopwatch) -> Answer:
        """The same for a correction, which has the solver's limits to itself."""
        own: list[Trial] = []
        try:
            return self.solve(record, own, watch)
        finally:
            trials += own

    def unstable_modes(self, solved: Correction, unloading: Callable[[], Tangent]) -> list[Array]:
        """How a nonlinear solution would buckle, as far as memory lets that be seen."""
        return (
            self._direct_route().unstable_modes(solved, unloading)
            if can_factor(self._sizes)
            else []
        )

    def _direct_route(self) -> DirectRoute:
        solver = check_solves_qps(self.on_tangent.solver) if self.on_tangent else Newton()
        self._direct = self._direct or DirectRoute(self._problem, solver)
        return self._direct

    def _make_plan(self, first: Record) -> None:
        space = self._problem.space
        rows = space.comm.allreduce(sum(len(each.nodes) for each in first.couplings))
        self._sizes = replace(self._sizes, rows=rows)
        if self._sizes.needs_factor_size(self._subdomains):
            memory = available_bytes(space.comm)
            self._sizes = replace(self._sizes, factor=factor_size(space), memory=memory)
        self._plan = plan(self._sizes, self._solver, self._subdomains)
        self.on_tangent = tangent_attempt(self._sizes, self._solver, self._subdomains)

    def _make_route(self, attempt: Attempt, first: Operators) -> Route:
        if attempt.route != MULTIGRID:
            return ConstrainedRoute(self._problem, first, attempt, self._sizes, self._rtol)
        from dualfem.analysis.multigrid import MultigridRoute  # loads numba

        return MultigridRoute(self._problem, attempt, self._rtol)


def _sizes(problem: Problem) -> Sizes:
    domain, flow = problem.space.given_domain, problem.flow
    return Sizes(
        dim=domain.dim,
        unknowns=problem.unknowns,
        ranks=domain.comm.size,
        bodies=len(bodies_of(domain).names),
        is_scalar=problem.space.width == 1,
        is_flow=flow is not None,
        is_mixed=flow is None and problem.pressure is not None,
        is_steady=flow is None or flow.initial is None,
        has_conditions=bool(problem.conditions),
        has_grids=bool(flow and flow.is_nonconforming and domain.coarser),
    )


def _cause(trial: Trial) -> str:
    attempt, work = trial.attempt, trial.work
    if trial.outcome == ITERATION_LIMIT and work.is_behind:
        return f"its iterations took more than {attempt.pace} products each"
    if trial.outcome == ITERATION_LIMIT and work.max_products == attempt.budget:
        return f"spent its budget of {attempt.budget} products"
    return trial.outcome


def _allowance(attempt: Attempt, trials: list[Trial]) -> Work:
    solver = attempt.solver
    spent = Work.total([each.work for each in trials if each.attempt.solver is solver])
    products = solver.max_products - spent.products
    products = min(products, attempt.budget or products)
    return Work(solver.max_iterations - spent.iterations, products, pace=attempt.pace)


def summary(trials: list[Trial]) -> list[dict[str, Any]]:
    """The report's entry for each attempt."""
    return [
        {
            "route": last.attempt.route,
            "solver": last.attempt.solver.name,
            "subdomains": last.subdomains,
            "products": last.work.products + sum(each.work.products for each in earlier),
            "outcome": last.outcome,
        }
        for _, (*earlier, last) in groupby(trials, lambda each: each.attempt)
    ]
