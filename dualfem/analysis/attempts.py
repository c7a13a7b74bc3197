"""Following a plan: each attempt gets its budget, and the next takes over if it fails."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

from dualfem.analysis.feti import FetiRoute
from dualfem.analysis.plan import MULTIGRID, Attempt, Sizes
from dualfem.analysis.problem import Problem
from dualfem.analysis.route import Answer, Operators, Record, Route
from dualfem.solvers.program import CONVERGED, ITERATION_LIMIT, Work
from dualfem.solvers.timing import Stopwatch


@dataclass(frozen=True)
class Trial:
    """One solve by one attempt: what it cost, and how it ended."""

    attempt: Attempt
    work: Work
    subdomains: int
    outcome: str


class Attempts:
    """Solves records by the first attempt of a plan that has not yet been given up."""

    def __init__(self, problem: Problem, sizes: Sizes, plan: list[Attempt], rtol: float) -> None:
        self._problem, self._sizes, self._plan, self._rtol = problem, sizes, list(plan), rtol
        self._route: Route | None = None

    def solve(self, record: Record, trials: list[Trial], watch: Stopwatch) -> Answer:
        """Add to the `trials` of this step, which share the limits of their solver."""
        while True:
            attempt, *others = self._plan
            with watch("assembly"):
                self._route = self._route or self._make_route(attempt, record.operators)
            work = _allowance(attempt, trials)
            answer = self._route.solve(record, work, watch)
            trial = Trial(attempt, work, answer.partition.total, answer.status)
            if (
                answer.status == CONVERGED
                or not others
                or _allowance(others[0], [*trials, trial]).exhausted
            ):
                trials.append(trial)
                return answer
            is_spent = answer.status == ITERATION_LIMIT and work.max_products == attempt.budget
            why = f"spent its budget of {attempt.budget} products" if is_spent else answer.status
            trials.append(Trial(attempt, work, trial.subdomains, f"given up: {why}"))
            self._plan, self._route = others, None

    def _make_route(self, attempt: Attempt, first: Operators) -> Route:
        if attempt.route != MULTIGRID:
            return FetiRoute(self._problem, first, attempt, self._sizes, self._rtol)
        from dualfem.analysis.multigrid import MultigridRoute  # loads numba

        return MultigridRoute(self._problem, attempt, self._rtol)


def _allowance(attempt: Attempt, trials: list[Trial]) -> Work:
    solver = attempt.solver
    spent = Work.total([each.work for each in trials if each.attempt.solver is solver])
    products = solver.max_products - spent.products
    return Work(solver.max_iterations - spent.iterations, min(products, attempt.budget or products))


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
