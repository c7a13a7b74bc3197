"""The route for corrections that factors their true tangent, and can tell whether it is stable."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.analysis.problem import Problem
from dualfem.analysis.route import Answer, Correction, Record
from dualfem.discretization.partition import whole_bodies
from dualfem.dualization.linearization import Tangent
from dualfem.dualization.primal import PrimalSolution
from dualfem.dualization.stability import buckles
from dualfem.dualization.tangent import Factors, ScaledTangent
from dualfem.solvers.program import STALLED, Work
from dualfem.solvers.settings import QpSolver
from dualfem.solvers.timing import Stopwatch

# A correction that takes more steps than this is cheaper to avoid by a shorter load step.
_MOST_STEPS = 60
# Factors from an iterate with residuals below this tell the stability of the solution.
_NEARLY_SOLVED = 3e-3


class DirectRoute:
    """A `Route` for records with a correction."""

    def __init__(self, problem: Problem, solver: QpSolver) -> None:
        self._solver, self._is_symmetric = solver, problem.flow is None
        self._partition = whole_bodies(problem.space.given_domain)
        self._factors: Factors | None = None
        self._recent: list[ScaledTangent] = []

    def solve(
        self, record: Record, work: Work, watch: Stopwatch, near: PrimalSolution | None
    ) -> Answer:
        assert record.correction is not None
        correction, before = record.correction, record.correction.start
        with watch("assembly"):
            tangent, factors = self._scaled(correction)
        residual, metric = max(before.residuals.values()), tangent.metric
        self._recent = [*self._recent, tangent] if residual < _NEARLY_SOLVED else []
        self._recent = [each for each in self._recent if each in (tangent, factors.source)]
        work.max_iterations = min(work.max_iterations, _MOST_STEPS)
        with watch("iteration"):
            qp = tangent.program(factors, before.scale * max(residual, 1), work)
            start, tolerance = tangent.start(before.forces), correction.accuracy / max(residual, 1)
            try:
                outcome = self._solver.minimize(qp, start, tolerance)
                x, status = outcome.iterate.x, outcome.status
            except SingularMatrixError:
                x, status = start.x, STALLED
        multipliers, z = np.split(x, [len(before.forces)])
        u, p = np.split(z * metric.inverse_root + correction.problem.lift, [metric.count])
        forces = multipliers * correction.problem.scales
        solution = replace(before, u=u, p=p if metric.pressures else None, forces=forces)
        return Answer(solution, status, metric.comm.allreduce(len(forces)), self._partition)

    def is_stable(self, solved: Correction, unloading: Callable[[], Tangent]) -> bool:
        """Whether an iterate that has converged would not buckle."""
        recent, self._recent, solution = self._recent, [], solved.start
        try:
            if self._factors is None or self._factors.source not in recent:
                tangent, factors = self._scaled(solved)
                factors.renew(tangent, tangent.curvature(solution.forces))
            assert self._factors is not None
            if self._factors.is_definite:
                return True
            return not buckles(
                ScaledTangent(solved.problem, unloading()), solution.forces, solution.at_bound
            )
        except SingularMatrixError:
            return False

    def _scaled(self, correction: Correction) -> tuple[ScaledTangent, Factors]:
        self._factors = self._factors or Factors(correction.problem.metric, self._is_symmetric)
        return ScaledTangent(correction.problem, correction.tangent()), self._factors
