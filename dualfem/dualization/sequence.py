"""Solve one primal problem after another, keeping what they have in common."""

from dataclasses import dataclass, replace

from dualfem.algebra.matrices import free_unused
from dualfem.algebra.vectors import Array
from dualfem.dualization.balancing import BalancedRows
from dualfem.dualization.blocks import Blocks
from dualfem.dualization.check import checked_solution
from dualfem.dualization.dual import Choices, DualOperators
from dualfem.dualization.instance import DualProblem
from dualfem.dualization.primal import PrimalProblem, PrimalSolution
from dualfem.dualization.saddle import SaddleOperators, SaddleProblem
from dualfem.dualization.scaled import ScaledProblem, TornSolution
from dualfem.progress import note
from dualfem.solvers.program import CONVERGED, STALLED, Work
from dualfem.solvers.settings import QpSolver
from dualfem.solvers.timing import Stopwatch

_MAX_REFINEMENTS = 4
# A step that unloads completely has no size of its own, and is measured against earlier ones.
_SHARE_OF_PEAK = 1e-3


@dataclass(frozen=True)
class DualAnswer:
    """A solution with its status, the size of the dual problem, and the motions that nothing
    resists, as coefficients of the operators' modes, body by body.
    """

    solution: PrimalSolution
    status: str
    multipliers: int
    loose: Array


class Sequence:
    """Reuses factors and models while the operators stay, and starts each solve from the last.

    `cold` solves from nothing, and `warm` from an earlier solution. With `choices` they work on
    Total FETI's dual QP, and otherwise on the primal system.
    """

    def __init__(
        self, cold: QpSolver, warm: QpSolver, rtol: float, choices: Choices | None
    ) -> None:
        self._cold, self._warm, self._rtol, self._choices = cold, warm, rtol, choices
        self._operators: DualOperators | SaddleOperators | None = None
        self._last: TornSolution | None = None
        self._least_scale = 0.0

    def solve(
        self, problem: PrimalProblem, watch: Stopwatch, work: Work, near: PrimalSolution | None
    ) -> DualAnswer:
        """Iterate until the primal check passes, or the solver gives up."""
        if problem.operators.halo is None:
            return self._solve(problem, watch, work, near)
        shares = BalancedRows(problem.operators.comm, problem.rows)
        answer = self._solve(
            replace(problem, rows=shares.rows), watch, work, near and shares.forth(near)
        )
        return replace(answer, solution=shares.back(answer.solution))

    def _solve(
        self, problem: PrimalProblem, watch: Stopwatch, work: Work, near: PrimalSolution | None
    ) -> DualAnswer:
        note("factoring")
        if problem.least_scale is not None:
            self._last, self._least_scale = None, problem.least_scale
        with watch("factorization"):
            operators = self._renewed(problem)
            comm, arguments = operators.blocks.comm, (problem, self._rtol, work, self._least_scale)
            free_unused(comm)
            instance: ScaledProblem = (
                DualProblem(operators, *arguments)
                if isinstance(operators, DualOperators)
                else SaddleProblem(operators, *arguments)
            )
        with watch("iteration"):
            solver = self._warm
            if self._last is not None:
                start, trial = instance.warm_start(self._last), self._last.iterate.trial()
            elif near is not None:
                start, trial = instance.carried_start(near)
            else:
                solver, (start, trial) = self._cold, instance.cold_start()
        tolerance = 0.9 * self._rtol
        for _ in range(_MAX_REFINEMENTS):
            with watch("iteration"):
                outcome = solver.minimize(instance.qp, start, tolerance, trial)
            with watch("check"):
                torn = instance.recover(outcome.iterate)
                solution = checked_solution(instance, torn)
            passed = all(residual <= self._rtol for residual in solution.residuals.values())
            if passed or not outcome.converged:
                break
            solver, start, trial = self._warm, torn.iterate, torn.iterate.trial()
            worst = max(solution.residuals.values())
            tolerance = min(tolerance, 0.5 * instance.qp.residual(start) * self._rtol / worst)
        self._last = torn
        if passed:
            scale = instance.qp.scale(torn.iterate)
            self._least_scale = max(self._least_scale, _SHARE_OF_PEAK * scale)
        if isinstance(operators, DualOperators):
            operators.charge(work)
        status = CONVERGED if passed else STALLED if outcome.converged else outcome.status
        multipliers = comm.allreduce(operators.rows.size)
        return DualAnswer(solution, status, multipliers, operators.support.loose_modes)

    def _renewed(self, problem: PrimalProblem) -> DualOperators | SaddleOperators:
        earlier = self._operators
        if earlier is not None and earlier.blocks.operators is problem.operators:
            if earlier.fits(problem.rows):
                return earlier
            blocks = earlier.blocks
        else:
            self._operators = earlier = None  # free the old factors first
            blocks = Blocks(problem.operators)
        self._operators = operators = (
            SaddleOperators(blocks, problem.rows)
            if self._choices is None
            else DualOperators(blocks, problem.rows, earlier, self._choices)
        )
        if self._last is not None:
            same_size = len(self._last.multipliers) == operators.rows.size
            if not all(blocks.comm.allgather(same_size)):
                self._last = None
        return operators
