"""Solve a sequence of primal problems by Total FETI, keeping what they have in common."""

from dataclasses import dataclass

from dualfem.algebra.matrices import free_unused
from dualfem.algebra.vectors import Array
from dualfem.dualization.blocks import Blocks
from dualfem.dualization.check import checked_solution
from dualfem.dualization.dual import Choices, DualOperators
from dualfem.dualization.instance import DualProblem, TornSolution
from dualfem.dualization.primal import PrimalProblem, PrimalSolution
from dualfem.solvers.program import CONVERGED, STALLED, Work, logger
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


class TotalFeti:
    """Reuses factorizations while the operators stay, and starts each solve from the last."""

    def __init__(self, solver: QpSolver, rtol: float, choices: Choices) -> None:
        self._solver, self._rtol, self._choices = solver, rtol, choices
        self._dual: DualOperators | None = None
        self._last: TornSolution | None = None
        self._least_scale = 0.0

    def solve(self, problem: PrimalProblem, watch: Stopwatch, work: Work) -> DualAnswer:
        """Iterate until the primal check passes, or the solver gives up."""
        logger.info("factoring")
        with watch("factorization"):
            dual = self._operators(problem)
            free_unused(dual.blocks.comm)
            instance = DualProblem(dual, problem, self._rtol, work, self._least_scale)
        with watch("iteration"):
            if self._last is None:
                start, trial = instance.cold_start()
            else:
                start = instance.warm_start(self._last)
                trial = self._last.iterate.trial()
        tolerance = 0.9 * self._rtol
        for _ in range(_MAX_REFINEMENTS):
            with watch("iteration"):
                outcome = self._solver.minimize(instance.qp, start, tolerance, trial)
            with watch("check"):
                torn = instance.recover(outcome.iterate)
                solution = checked_solution(instance, torn)
            passed = all(residual <= self._rtol for residual in solution.residuals.values())
            if passed or not outcome.converged:
                break
            start, trial = torn.iterate, torn.iterate.trial()
            worst = max(solution.residuals.values())
            tolerance = min(tolerance, 0.5 * instance.qp.residual(start) * self._rtol / worst)
        self._last = torn
        if passed:
            scale = instance.qp.scale(torn.iterate)
            self._least_scale = max(self._least_scale, _SHARE_OF_PEAK * scale)
        dual.charge(work)
        status = CONVERGED if passed else STALLED if outcome.converged else outcome.status
        multipliers = dual.blocks.comm.allreduce(dual.rows.size)
        return DualAnswer(solution, status, multipliers, dual.support.loose_modes)

    def _operators(self, problem: PrimalProblem) -> DualOperators:
        earlier = self._dual
        if earlier is not None and earlier.blocks.operators is problem.operators:
            if earlier.fits(problem.rows):
                return earlier
            blocks = earlier.blocks
        else:
            self._dual = earlier = None  # free the old factors first
            blocks = Blocks(problem.operators)
        self._dual = dual = DualOperators(blocks, problem.rows, earlier, self._choices)
        if self._last is not None:
            same_size = len(self._last.multipliers) == dual.rows.size
            if not all(blocks.comm.allgather(same_size)):
                self._last = None
        return dual
