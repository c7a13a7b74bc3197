"""The route for corrections that factors their true tangent, and can tell whether it is stable."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.vectors import Array
from dualfem.analysis.problem import Problem
from dualfem.analysis.route import Answer, Correction, Record
from dualfem.discretization.partition import whole_bodies
from dualfem.dualization.linearization import Tangent
from dualfem.dualization.primal import PrimalSolution
from dualfem.dualization.stability import unstable_modes
from dualfem.dualization.tangent import Factors, ScaledTangent
from dualfem.solvers.program import CONVERGED, STALLED, Work
from dualfem.solvers.settings import QpSolver
from dualfem.solvers.timing import Stopwatch

# A correction that takes more steps than this is cheaper to avoid by a shorter load step.
_MOST_STEPS = 60
# A flow with residuals above this has come too far for earlier factors.
_FAR = 1e-2
# Factors from an iterate this near to a solution tell its stability …
_NEAR = 1e-2
# … as those are likely to be that have residuals below this.
_NEARLY_SOLVED = 3e-3


class DirectRoute:
    """A `Route` for records with a correction."""

    def __init__(self, problem: Problem, solver: QpSolver) -> None:
        self._solver, self._is_flow = solver, problem.flow is not None
        self._is_symmetric = not (problem.flow and problem.flow.has_convection)
        self._partition = whole_bodies(problem.space.given_domain)
        self._factors: Factors | None = None
        self._tests_stability = problem.continuum is not None and problem.continuum.is_finite
        self._is_recent = False

    def solve(
        self, record: Record, work: Work, watch: Stopwatch, near: PrimalSolution | None
    ) -> Answer:
        assert record.correction is not None
        correction, before = record.correction, record.correction.start
        with watch("assembly"):
            tangent, factors = self._scaled(correction)
        residual, metric = max(before.residuals.values()), tangent.metric
        if self._is_flow and residual > _FAR:
            factors.discard()
        if residual > _NEARLY_SOLVED:
            self._is_recent = False
        elif self._tests_stability and not self._is_recent:
            self._is_recent, source = True, factors.source
            if source is not None and source.distance(tangent.z) > _NEAR * before.scale:
                factors.discard()  # new ones serve this correction better, and the test as well
        work.max_iterations = min(work.max_iterations, _MOST_STEPS)
        with watch("iteration"):
            qp = tangent.program(factors, before.scale * max(residual, 1), work)
            start, tolerance = tangent.start(before.forces), correction.accuracy / max(residual, 1)
            try:
                outcome = self._solver.minimize(qp, start, tolerance)
                x, status = outcome.iterate.x, outcome.status
            except SingularMatrixError:
                x, status = start.x, STALLED
        self._is_recent &= status == CONVERGED
        multipliers, z = np.split(x, [len(before.forces)])
        u, p = np.split(z * metric.inverse_root + correction.problem.lift, [metric.count])
        forces = multipliers * correction.problem.scales
        solution = replace(before, u=u, p=p if metric.pressures else None, forces=forces)
        return Answer(solution, status, metric.comm.allreduce(len(forces)), self._partition)

    def unstable_modes(self, solved: Correction, unloading: Callable[[], Tangent]) -> list[Array]:
        """The displacements by which an iterate that has converged would buckle."""
        solution, source = solved.start, self._factors.source if self._factors else None
        self._is_recent = False
        if source is None or source.distance(_unknowns(solution)) > _NEAR * solution.scale:
            tangent, factors = self._scaled(solved)
            factors.renew(tangent, tangent.curvature(solution.forces))
        assert self._factors is not None
        if self._factors.is_definite:
            return []
        tangent = ScaledTangent(solved.problem, unloading(), _unknowns(solution))
        return unstable_modes(tangent, solution.forces, solution.at_bound)

    def _scaled(self, correction: Correction) -> tuple[ScaledTangent, Factors]:
        self._factors = self._factors or Factors(correction.problem.metric, self._is_symmetric)
        return ScaledTangent(
            correction.problem, correction.tangent(), _unknowns(correction.start)
        ), self._factors


def _unknowns(solution: PrimalSolution) -> Array:
    return solution.u if solution.p is None else np.r_[solution.u, solution.p]
