"""The outer iteration, on equations of one unknown."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from dualfem.analysis.outer import settle
from dualfem.analysis.route import Answer
from dualfem.dualization.primal import PrimalSolution


@dataclass
class SquareRoot:
    """u² = square, by Newton's method. A record is the slope and the right-hand side."""

    square: float
    passes: int = 0

    def linearized(self, guess):
        self.passes += 1
        return 2 * guess, self.square + guess**2

    def judged(self, record, answer):
        residuals = {"square": abs(answer.solution.u[0] ** 2 - self.square)}
        return replace(answer, solution=replace(answer.solution, residuals=residuals))


def solve(record, status="converged"):
    return Answer(
        PrimalSolution(record[1] / record[0], None, None, None, 0, {}, None), status, 0, None
    )


def test_it_goes_on_until_the_equations_themselves_hold():
    _, answer = settle(equations := SquareRoot(2), solve, np.ones(1), 1e-10)
    assert answer.solution.u == pytest.approx([2**0.5], abs=1e-10) and equations.passes == 4


def test_equations_without_a_solution_stall():
    assert settle(SquareRoot(-2), solve, np.ones(1), 1e-10)[1].status == "stalled"


def test_a_failed_solve_ends_it():
    equations = SquareRoot(2)
    _, answer = settle(
        equations, lambda record: solve(record, "iteration limit"), np.ones(1), 1e-10
    )
    assert (answer.status, equations.passes) == ("iteration limit", 1)
