"""A whole new solver. One entry in `solvers/table.py` gives it to models, QPs and the command."""

from dataclasses import dataclass
from typing import ClassVar

from dualfem.errors import InputError, check_number
from dualfem.solvers.program import CONVERGED, ITERATION_LIMIT, Iterate, Outcome
from dualfem.solvers.settings import QpSolver
from dualfem.solvers.smale import operator_norm


@dataclass(frozen=True, kw_only=True)
class ProjectedGradient(QpSolver):
    """Steps of the length `step` / ‖A‖ down the gradient, and back onto the feasible set."""

    name: ClassVar[str] = "projected-gradient"
    max_iterations: int = 100_000
    step: float = 1.0

    def _check(self):
        check_number("step", self.step, 0, 2)

    def minimize(self, qp, start, tolerance, trial=None):
        if qp.equalities.count:
            raise InputError("projected-gradient cannot treat equalities or floating bodies.")
        iterate, length = start, self.step / operator_norm(qp, qp.probe)
        while (residual := qp.residual(iterate)) > tolerance and not qp.work.exhausted:
            x = qp.feasible.at(iterate.x).project(iterate.x - length * iterate.gradient)
            iterate = Iterate(x, qp.multiply(x) - qp.linear)
            qp.work.count_iteration(self.name, residual)
        return Outcome(iterate, CONVERGED if residual <= tolerance else ITERATION_LIMIT)
