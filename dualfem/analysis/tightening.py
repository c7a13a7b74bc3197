"""Preload as an outer iteration: a secant method finds how much each bolt must be shortened."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dualfem.algebra.vectors import Array, total
from dualfem.analysis.route import Answer, Record
from dualfem.discretization.physics import Bolt
from dualfem.errors import InputError
from dualfem.geometries.regions import RegionLike, describe

# While a bolt is slack its force shows no slope. Each change is at most so many times the last.
_GROWTH = 8.0
# The share of a bolt's own stiffness that keeps the slopes regular.
_LEAST_SLOPE = 1e-8
# An update whose two vectors are nearer to a right angle than this cosine is left out.
_SQUARE = 1e-6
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


class Secant:
    """Finds the `shortenings` of bolts, from some that leave a `surplus` of force.

    `stiffness` is each bolt's force for a unit strain between rigid ends.
    """

    def __init__(
        self,
        regions: Sequence[RegionLike],
        stiffness: Array,
        lengths: Array,
        shortenings: Array,
        surplus: Array,
    ) -> None:
        # In these units an energy is half a square, and the slopes are symmetric: one between
        # rigid ends, and less otherwise.
        self._regions, self._units = regions, np.sqrt(stiffness * lengths)
        self._per_force, self._slopes = self._units / stiffness, np.eye(len(regions))
        self._misfits = self._per_force * surplus
        self._change = -self._misfits
        self.shortenings = shortenings + self._change / self._units

    def error(self, surplus: Array) -> float:
        """That of these forces. As the check's other residuals, it is in the energy norm."""
        return float(np.linalg.norm(self._per_force * surplus))

    def improve(self, surplus: Array) -> None:
        """The symmetric rank-one update, which knows a linear joint after a pass for each bolt."""
        misfits, last = self._per_force * surplus, np.linalg.norm(self._change)
        unforeseen = misfits - self._misfits - self._slopes @ self._change
        if abs(along := unforeseen @ self._change) > _SQUARE * last * np.linalg.norm(unforeseen):
            self._slopes += np.outer(unforeseen, unforeseen) / along
        # Rounding, or a contact that has closed, may have turned a slope round.
        values, vectors = np.linalg.eigh(self._slopes)
        self._slopes = vectors * np.maximum(np.abs(values), _LEAST_SLOPE) @ vectors.T
        change = -np.linalg.solve(self._slopes, misfits)
        most = _GROWTH * max(last, np.linalg.norm(misfits))
        change *= min(1.0, most / (np.linalg.norm(change) or 1.0))
        before, wanted = self.shortenings, self.shortenings + change / self._units
        self.shortenings = np.clip(wanted, -_MOST_SHORTENING, _MOST_SHORTENING)
        self._misfits, self._change = misfits, (self.shortenings - before) * self._units
        if (is_stuck := (np.abs(before) >= _MOST_SHORTENING) & (before * misfits < 0)).any():
            region = self._regions[int(is_stuck.argmax())]
            raise InputError(
                f"The preload of {describe(region)} cannot be reached, even by changing its length "
                "by half. Check that something holds both ends of the bolt, and the axis."
            )


class Tightening:
    """`Equations` that bring every bolt to its force. Each pass has the same operators."""

    def __init__(self, record: Record, bolts: Sequence[Bolt]) -> None:
        self._record, self._bolts = record, bolts
        stiffness, lengths, forces = np.array([(e.stiffness, e.length, e.force) for e in bolts]).T
        self._secant = Secant(
            [each.region for each in bolts], stiffness, lengths, 0 * forces, -forces
        )

    def linearized(self, guess: Array) -> Record:
        return with_shortenings(self._record, self._bolts, self._secant.shortenings)

    def judged(self, record: Record, answer: Answer) -> Answer:
        solution, comm = answer.solution, record.operators.physics.space.comm
        parts = [each.force_of(solution.u, solution.p) for each in self._bolts]
        surplus = total(comm, parts) + [
            each.force_at_rest + each.force_of_strain * amount - each.force
            for each, amount in zip(self._bolts, self._secant.shortenings, strict=True)
        ]
        error = self._secant.error(surplus)
        residuals = solution.residuals | {"preload": error and error / solution.scale}
        self._secant.improve(surplus)
        return replace(answer, solution=replace(solution, residuals=residuals))
