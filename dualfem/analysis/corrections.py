"""Newton's method as an outer iteration, with damping, and with mixing where it slows down."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from dualfem import progress
from dualfem.algebra.vectors import Array, anywhere, dot, total
from dualfem.analysis.route import Answer, Record
from dualfem.discretization.sliding.touches import Labels
from dualfem.discretization.solid.points import InadmissibleError
from dualfem.dualization.linearization import Linearization
from dualfem.dualization.primal import PrimalSolution
from dualfem.solvers.program import STALLED
from dualfem.solvers.timing import Stopwatch

# A correction is solved to this share of the residual, or to its square.
_FORCING = 3e-3
# Below this residual, or once patience runs out, the discretization stops following the iterate.
_SETTLING = 1e-3
# A correction that would turn cells inside out is halved up to so many times.
_HALVINGS = 4
# The line search ends where the energy's slope has fallen to this share, or after so many tries.
_FLAT_ENOUGH, _SEARCHES = 0.2, 8
# After a step shorter than this, the tangent gets at least that share of the elastic one.
_SHORT, _LEAST_CAUTION = 0.3, 1e-2
# Slender bodies first overshoot and then recover, which a search within so many passes would spoil.
_FREE_PASSES = 4
# Mixing starts below this residual (its cube, with kinks) once a pass leaves that share of it.
_MIXING, _SLOW = 3e-2, 0.02
# The least squares of the mixing ignore directions that are shorter than this share.
_DEPENDENT = 1e-12


@dataclass(frozen=True)
class Pace:
    """How many passes may be taken in all and without progress, and how many are mixed.

    It `is_exact` if the QPs have the true tangent.
    """

    passes: int
    patience: int
    depth: int
    is_exact: bool


WITH_TRUE_TANGENT, WITH_CONVEX_TANGENT = Pace(40, 6, 4, True), Pace(200, 15, 20, False)


@dataclass(frozen=True)
class Balance:
    """The equations at one iterate z."""

    z: Array
    problem: Linearization
    labels: Labels
    solution: PrimalSolution

    @property
    def residual(self) -> float:
        """The greatest."""
        return max(self.solution.residuals.values())

    @property
    def error(self) -> float:
        """The same without its scale, which grows with a poor iterate."""
        return self.residual * self.solution.scale


class Nonlinear[B: Balance](Protocol):
    """The equations of one step."""

    def balance(self, z: Array, labels: Labels, forces: Array, is_settling: bool) -> B:
        """At z, with the forces of rows that had these labels. May raise `InadmissibleError`."""

    def record(self, balance: B, accuracy: float, caution: float) -> Record:
        """The problem for its correction, whose tangent has that share of a safer one."""

    def note(self, answer: Answer) -> None:
        """Learn from the answer to that."""

    def adjusted(self, balance: B) -> B:
        """The same iterate with any parameters improved that are unknowns themselves."""


class Corrections[B: Balance]:
    """`Equations` from nonlinear ones. Those with `kinks`, as from yielding, may make it cycle.

    Attributes:
        balance: at the latest iterate.
        is_inverted: whether it has met cells that turn inside out.
    """

    def __init__(
        self,
        equations: Nonlinear[B],
        first: B,
        rtol: float,
        pace: Pace,
        kinks: bool,
        watch: Stopwatch,
    ) -> None:
        self._equations, self._rtol, self._pace, self._kinks, self._watch = (
            equations,
            rtol,
            pace,
            kinks,
            watch,
        )
        self.balance, self.passes, self.is_inverted = first, 0, False
        self._least, self._since_least, self._rates, self._is_settling = (
            np.inf,
            0,
            [0.0, 0.0],
            False,
        )
        self._caution = 0.0
        self._history: list[tuple[Array, Array, Array]] = []

    def linearized(self, guess: Array) -> Record:
        residual = self.balance.residual
        accuracy = min(residual, _FORCING) if self._pace.is_exact else _FORCING
        return self._equations.record(
            self.balance, max(accuracy * min(residual, 1), self._rtol / 4), self._caution
        )

    def judged(self, record: Record, answer: Answer) -> Answer:
        old, found = self.balance, answer.solution
        self._equations.note(answer)
        self.passes += 1
        step = found.u if found.p is None else np.r_[found.u, found.p]
        with self._watch("assembly"):
            try:
                new = self._damped(*self._mixed(step, found.forces[: len(old.solution.forces)]))
                self.balance = self._equations.adjusted(new)
            except InadmissibleError:
                return replace(answer, solution=old.solution, status=STALLED)
        progress.note(f"correction {self.passes}", new.residual, is_outer=True)
        self._rates = [self._rates[1], new.error / old.error if old.error else 0.0]
        self._is_settling |= new.residual < _SETTLING or self.passes + 1 >= self._pace.patience
        self._since_least += 1
        if new.error < 0.9 * self._least:
            self._least, self._since_least = new.error, 0
        if self.balance is not new:
            self._least, self._history = np.inf, []
        carried = partial(self.balance.labels.carried, old.labels)
        self._history = [(scaled, end, carried(forces)) for scaled, end, forces in self._history]
        is_stuck = (
            self._since_least >= self._pace.patience * (1 + self._kinks)
            and self.balance.residual > self._rtol
        )
        status = STALLED if is_stuck or not np.isfinite(new.error) else answer.status
        return replace(answer, solution=self.balance.solution, status=status)

    def _mixed(self, step: Array, forces: Array) -> tuple[Array, Array]:
        """Anderson's combination of the latest corrections, if they converge only linearly."""
        old, (before, rate) = self.balance, self._rates
        metric = old.problem.metric
        is_convex = not self._pace.is_exact
        if (
            old.residual > (np.inf if is_convex else _MIXING**3 if self._kinks else _MIXING)
            or rate > 10
            or anywhere(metric.comm, old.problem.lift)
        ):
            self._history = []
            return step, forces
        self._history = [
            *self._history[max(len(self._history) - self._pace.depth, 0) :],
            (step * metric.root, old.z + step, forces),
        ]
        if not is_convex and rate < max(_SLOW, 0.2 * before):
            self._history = self._history[-1:]
        if len(self._history) == 1:
            return step, forces
        steps, ends, pulls = (
            np.array(each[:-1]) - each[-1] for each in zip(*self._history, strict=True)
        )
        products = total(metric.comm, steps @ np.r_[steps, [step * metric.root]].T)
        lengths = np.sqrt(products.diagonal()) + np.finfo(float).tiny
        gram = products[:, :-1] / lengths / lengths[:, None]
        weights = np.linalg.lstsq(gram, -products[:, -1] / lengths, _DEPENDENT)[0] / lengths
        return step + weights @ ends, forces + weights @ pulls

    def _damped(self, step: Array, forces: Array) -> B:
        old, comm, length = self.balance, self.balance.problem.metric.comm, 1.0

        def at(length: float) -> B:
            return self._equations.balance(
                old.z + length * step, old.labels, forces, self._is_settling
            )

        for halvings in range(_HALVINGS + 1):
            try:
                new = at(length)
                break
            except InadmissibleError:
                self.is_inverted, length = True, length / 2
                if halvings == _HALVINGS:
                    raise
        searches = self._kinks or (
            self._pace.is_exact
            and self.passes > _FREE_PASSES
            and new.error > old.error
            and new.residual > _MIXING
        )
        if not searches or anywhere(comm, old.problem.lift):
            return new

        def slope(balance: Balance) -> float:
            return dot(
                comm, step, balance.problem.imbalance(balance.labels.carried(old.labels, forces))
            )

        low, high = (0.0, first := slope(old)), (length, latest := slope(new))
        for _ in range(_SEARCHES if first < 0 < latest else 0):
            if abs(latest) < -_FLAT_ENOUGH * first:
                break
            length = low[0] + (high[0] - low[0]) * np.clip(low[1] / (low[1] - high[1]), 0.1, 0.9)
            latest, self._history = slope(new := at(length)), []
            low, high = ((length, latest), high) if latest < 0 else (low, (length, latest))
        if length < _SHORT:
            self._caution = min(max(self._caution / length, _LEAST_CAUTION), 1.0)
        else:
            self._caution *= (self._caution > _LEAST_CAUTION**2) * (0.1 if length == 1 else 1.0)
        return new
