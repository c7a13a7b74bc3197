"""The outer iteration, for whatever is not one QP. A linear problem passes through it once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from dualfem.algebra.vectors import Array
from dualfem.analysis.route import Answer, Record
from dualfem.solvers.program import CONVERGED, STALLED

_MAX_PASSES = 50


class Equations(Protocol):
    """The equations of one step."""

    def linearized(self, guess: Array) -> Record:
        """The quadratic problem whose solution improves on a guess."""

    def judged(self, record: Record, answer: Answer) -> Answer:
        """The answer with the energy and the further residuals of the equations themselves.

        Its status says if they have given up.
        """


def settle(
    equations: Equations,
    solve: Callable[[Record], Answer],
    guess: Array,
    rtol: float,
    passes: int = _MAX_PASSES,
) -> tuple[Record, Answer]:
    """Solve and linearize in turn, until every residual is within `rtol` or a solve fails."""
    for _ in range(passes):
        record = equations.linearized(guess)
        answer = solve(record)
        if answer.status != CONVERGED:
            return record, answer
        answer = equations.judged(record, answer)
        if answer.status != CONVERGED or all(
            residual <= rtol for residual in answer.solution.residuals.values()
        ):
            return record, answer
        guess = answer.solution.u.reshape(guess.shape)
    return record, replace(answer, status=STALLED)
