"""Preload as an outer iteration: Broyden's method finds how much each bolt must be shortened."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dualfem.algebra.vectors import Array, total
from dualfem.analysis.route import Answer, Record
from dualfem.discretization.physics import Bolt
from dualfem.errors import InputError
from dualfem.geometries.domain import describe

# While a bolt is slack its force shows no slope. Each change is at most so many times the last.
_GROWTH = 3.0
# The share of a bolt's own stiffness that keeps the slopes regular.
_LEAST_SLOPE = 1e-6
# No bolt is shortened by more than this share of its length.
_MOST_SHORTENING = 0.5


def with_shortenings(record: Record, bolts: Sequence[Bolt], shortenings: Array) -> Record:
    """The record with the loads of these strains of its bolts."""
    load, source = record.load, record.source
    for bolt, amount in zip(bolts, shortenings, strict=True):
        load = load + amount * bolt.load
        if bolt.source is not None:
            source = amount * bolt.source + (0.0 if source is None else source)
    return replace(record, load=load, source=source, shortenings=shortenings)


class Tightening:
    """`Equations` that bring every bolt to its force. Each pass has the same operators."""

    def __init__(self, record: Record, bolts: Sequence[Bolt]) -> None:
        self._record, self._bolts = record, bolts
        self._stiffness = np.array([each.stiffness for each in self._bolts])
        self._slopes = np.eye(len(self._bolts))
        # The misfits are in strains, as they would be between rigid ends.
        self._misfits = -np.array([each.force for each in self._bolts]) / self._stiffness
        self._change = self._shortenings = -self._misfits

    def linearized(self, guess: Array) -> Record:
        return with_shortenings(self._record, self._bolts, self._shortenings)

    def judged(self, record: Record, answer: Answer) -> Answer:
        solution, comm = answer.solution, record.operators.physics.space.comm
        parts = [each.force_of(solution.u, solution.p) for each in self._bolts]
        surplus = total(comm, parts) + [
            each.force_at_rest + each.force_of_strain * amount - each.force
            for each, amount in zip(self._bolts, self._shortenings, strict=True)
        ]
        # As the check's other residuals, this is an error in the energy norm.
        lengths = np.array([each.length for each in self._bolts])
        error = float(np.sqrt(surplus**2 @ (lengths / self._stiffness)))
        residuals = solution.residuals | {"preload": error and error / solution.scale}
        self._improve(surplus / self._stiffness)
        return replace(answer, solution=replace(solution, residuals=residuals))

    def _improve(self, misfits: Array) -> None:
        change, last = self._change, np.linalg.norm(self._change)
        if last:
            unforeseen = misfits - self._misfits - self._slopes @ change
            self._slopes += np.outer(unforeseen, change) / last**2
        change = -np.linalg.solve(self._slopes + _LEAST_SLOPE * np.eye(len(change)), misfits)
        if change @ misfits >= 0:  # rounding, or a kink, has turned the slopes round
            self._slopes, change = np.eye(len(change)), -misfits
        most = _GROWTH * max(last, np.linalg.norm(misfits))
        self._change = change * min(1.0, most / (np.linalg.norm(change) or 1.0))
        self._misfits, self._shortenings = misfits, self._shortenings + self._change
        if np.abs(self._shortenings).max() > _MOST_SHORTENING:
            region = self._bolts[np.abs(self._shortenings).argmax()].region
            raise InputError(
                f"The preload of {describe(region)} cannot be reached, even by changing its length "
                "by half. Check that something holds both ends of the bolt, and the axis."
            )
