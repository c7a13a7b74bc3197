"""A run of a nonlinear solid, in increments that are cut where they fail and grow again."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.matrices import free_unused
from dualfem.algebra.threads import one_thread
from dualfem.algebra.vectors import Array, total
from dualfem.analysis.attempts import Attempts, Trial
from dualfem.analysis.corrections import WITH_CONVEX_TANGENT, WITH_TRUE_TANGENT, Corrections
from dualfem.analysis.increment import Increment, Mechanics, SolidBalance
from dualfem.analysis.outer import settle
from dualfem.analysis.problem import Problem
from dualfem.analysis.route import Answer, Record
from dualfem.analysis.run import check_unmoved, report_of
from dualfem.analysis.trail import Trail
from dualfem.discretization.instants import Instant
from dualfem.discretization.partition import Subdomains, whole_bodies
from dualfem.discretization.sliding.touches import Labels
from dualfem.discretization.solid.creases import crease_of
from dualfem.discretization.solid.points import InadmissibleError
from dualfem.errors import ConvergenceError, InputError, check_number
from dualfem.results.solution import Solution, solution_of
from dualfem.solvers.program import CONVERGED, ITERATION_LIMIT, STALLED, logger
from dualfem.solvers.settings import Settings
from dualfem.solvers.timing import Stopwatch

# An increment doubles after this share of the passes that it may take, and stays after twice that.
_EASY = 0.15
# It is cut down to this share of the longest that has worked, or of the interval if none has.
_SHORTEST, _SHORTEST_FIRST = 2.0**-9, 2.0**-19
_MOST_INCREMENTS = 3000
# The last increment is continued if the data go on alike to this share, and at most so many times.
_ALIKE, _FURTHEST = 0.5, 3.0
# On the way from one solution to the next, surfaces are looked at every so many cells, at most so
# many times, and may overlap by this share of a cell.
_STRIDE, _MOST_LOOKS, _OVERLAP = 1.5, 64, 0.5
# Any wild iterate turns cells inside out. They are to blame if det F is already below this.
_CRUSHED = 0.3

_UNSTABLE = "the equilibrium is unstable: the solid buckles or tips over"
_INVERTED = "cells turn inside out. A finer or less distorted mesh there may get further"
_DIVERGED = "no equilibrium is in reach, as when a solid collapses or snaps through"
_PASSED = "surfaces would pass through each other"
_LIMITED = "the solver reaches its limit. Raise max_iterations or max_products"


@dataclass(frozen=True)
class _Station:
    """A solution, with the changes of z and of the data that have led to it."""

    balance: SolidBalance
    data: list[Array]
    change: Array
    course: list[Array]


class _FailureError(Exception):
    """An increment has failed, for the reason in the message."""


class PathRun:
    """Follows a solid from rest. Bolts are tightened within the first interval."""

    def __init__(
        self, problem: Problem, solver: str | Settings, subdomains: Subdomains, rtol: float
    ) -> None:
        self._problem, self._rtol = problem, check_number("rtol", rtol, 0, 1)
        self._attempts = Attempts(problem, solver, subdomains, self._rtol)
        self._station: _Station | None = None
        self._answer: Answer | None = None
        self._longest = 0.0
        self._next = math.inf

    def steps(self, times: list[float]) -> Iterator[Solution]:
        """A solution for each time after the first. Two equal times stand for a ramp."""
        for begin, end in pairwise(times):
            check_unmoved(self._problem)
            self._watch, self._trials, self._counts = Stopwatch(), list[Trial](), [0, 0]
            with one_thread():
                if begin == times[0]:
                    self._start(begin)
                self._trail.begin()
                self._cross(begin, end, times[0])
                solution = self._solution(CONVERGED, end)
            self._trail.warn(self._latest())
            free_unused(self._problem.space.comm)
            yield solution

    def _start(self, time: float) -> None:
        assert self._problem.continuum is not None
        self._instant = Instant.within(time, time, 0.0, time)
        with self._watch("assembly"):
            self._mechanics = Mechanics(
                self._problem, self._problem.continuum, self._instant, self._rtol
            )
        self._trail = Trail(self._mechanics)

    def _cross(self, begin: float, end: float, start: float) -> None:
        span, done, failures = end - begin or 1.0, 0.0, 0
        length = min(self._next / span, 1.0)
        while done < 1:
            target = 1.0 if done + 1.25 * length > 1 else done + length
            length, now = target - done, Instant.within(begin, end, target, start)
            try:
                # The last increment may be a good guess or the very trouble, so take turns.
                ease = self._advance(now, begin == start, continues=failures % 3 != 2)
            except _FailureError as failure:
                logger.info("increment to t = %g failed: %s", now.time, failure)
                least = _SHORTEST * min(self._longest / span, 1.0) or _SHORTEST_FIRST
                if length <= least or self._counts[1] >= _MOST_INCREMENTS:
                    raise self._error(failure, done, begin == end) from failure.__cause__
                length /= 2 if self._longest and not failures else 4
                failures += 1
                continue
            self._counts[1] += 1
            self._longest = max(self._longest, length * span)
            length *= 1.0 if failures or ease > 2 * _EASY else 2.0 if ease <= _EASY else 1.25
            done, failures = target, 0
        self._next = math.inf if self._counts[1] == 1 else length * span

    def _advance(self, now: Instant, tightens: bool, continues: bool) -> float:
        """Take one increment, and return the share of the allowed passes that it took."""
        mechanics, last = self._mechanics, self._station
        if last is None:
            mechanics.is_fresh, mechanics.free = True, None
        with self._watch("assembly"):
            increment = Increment(
                mechanics, last.balance if last else None, self._instant, now, tightens
            )
            data = [
                increment.moment.supports.values,
                increment.loading.at_rest,
                np.array([now.share]),
            ]
            data += [np.concatenate([[], *(increment.matter.heats or ())])]
            course = [new - old for new, old in zip(data, last.data, strict=True)] if last else data
            course = course + [each.course(self._instant, now) for each in mechanics.trackers]
            first = self._first_balance(increment, course if continues else None)
        self._attempts.prepare(increment.record(first, self._rtol), self._watch)
        pace = WITH_TRUE_TANGENT if self._attempts.on_tangent else WITH_CONVEX_TANGENT
        corrections = Corrections(
            increment, first, self._rtol, pace, first.stressed.is_plastic, self._watch
        )
        passes = pace.passes * (1 + tightens * len(mechanics.ramps))
        try:
            answer = settle(corrections, self._solve, first.pose.u, self._rtol, passes)[1]
        except InputError as error:  # of the linearized problem
            raise _FailureError(str(error)) from error
        if answer.status != CONVERGED:
            is_crushed = corrections.is_inverted and first.stressed.least_volume < _CRUSHED
            reason = _INVERTED if is_crushed else _DIVERGED
            raise _FailureError(
                _LIMITED if answer.status == ITERATION_LIMIT and self._is_limited() else reason
            )
        balance = corrections.balance
        with self._watch("check"):
            self._check(increment, balance)
            self._trail.add(balance)
        for tracker in mechanics.trackers:
            tracker.accept()
        change = balance.z - last.balance.z if last else balance.z
        self._station, self._instant = _Station(balance, data, change, course), now
        self._answer, mechanics.peak = answer, max(mechanics.peak, balance.stressed.sizes[0])
        return corrections.passes / passes

    def _solve(self, record: Record) -> Answer:
        """Each QP has the solver's limits to itself."""
        trials: list[Trial] = []
        self._counts[0] += 1
        try:
            return self._attempts.solve(record, trials, self._watch)
        finally:
            self._trials += trials

    def _is_limited(self) -> bool:
        work, solver = self._trials[-1].work, self._trials[-1].attempt.solver
        return work.iterations >= solver.max_iterations or work.products >= solver.max_products

    def _first_balance(self, increment: Increment, course: list[Array] | None) -> SolidBalance:
        """At the last solution, moved on as it moved before if the data do so too."""
        starts: list[tuple[Array, Labels | None, Array]]
        if (last := self._station) is None:
            starts = [(np.zeros(self._mechanics.unknowns.metric.size), None, np.empty(0))]
        else:
            factors = [self._continuation(course, last.course) if course else 0.0, 0.0]
            old = last.balance
            starts = [
                (old.z + each * last.change, old.labels, old.solution.forces) for each in factors
            ]
        for start in starts:
            try:
                return increment.balance(*start, False)
            except InadmissibleError:
                continue
        raise _FailureError(_INVERTED)

    def _continuation(self, new: list[Array], old: list[Array]) -> float:
        pairs = zip(new, old, strict=True)
        sums = [(np.vdot(a, a), np.vdot(a, b), np.vdot(b, b)) for a, b in pairs]
        own, mixed, before = total(self._problem.space.comm, sums).T
        if not (before > 0).any():
            return 0.0
        factor = float(np.mean(mixed[before > 0] / before[before > 0]))
        is_alike = (own - 2 * factor * mixed + factor**2 * before <= _ALIKE**2 * own).all()
        return factor if is_alike and 0 < factor <= _FURTHEST else 0.0

    def _check(self, increment: Increment, balance: SolidBalance) -> None:
        """Raise unless the solid can have got to this equilibrium, and would stay there."""
        mechanics, moment, space = self._mechanics, increment.moment, self._problem.space
        change = balance.pose.u - moment.previous
        for tracker in mechanics.trackers:
            looks = min(
                math.ceil(tracker.travel(change, moment.before, moment.now) / _STRIDE), _MOST_LOOKS
            )
            path = (
                (
                    space.displaced(moment.previous + part * change),
                    moment.before.towards(moment.now, part),
                )
                for part in np.linspace(0, 1, looks + 1)
            )
            if looks > 1 and tracker.overlap(path) > _OVERLAP:
                raise _FailureError(_PASSED)
        if free := mechanics.free:
            forces = balance.solution.forces.copy()
            forces[len(forces) - len(free.rows) :] = 0.0
            contact = mechanics.unknowns.split(balance.problem.coupling.apply_transpose(forces))[0]
            if free.are_driven(balance.load, -contact):
                mechanics.free = None
                raise _FailureError(_DIVERGED)
        if mechanics.continuum.is_finite:
            self._check_stability(increment, balance)

    def _check_stability(self, increment: Increment, balance: SolidBalance) -> None:
        solved = increment.record(balance, self._rtol).correction
        assert solved is not None
        try:
            modes = self._attempts.unstable_modes(solved, lambda: increment.tangent(balance, 1.0))
        except SingularMatrixError as error:
            raise _FailureError(_UNSTABLE) from error
        places = [crease_of(self._problem.space, balance.stressed, each) for each in modes]
        if None in places:
            raise _FailureError(_UNSTABLE)
        self._trail.creases += places

    def _latest(self) -> SolidBalance:
        if self._station is not None:
            return self._station.balance
        self._mechanics.free = None
        rest = Increment(self._mechanics, None, self._instant, self._instant, False)
        return rest.balance(
            np.zeros(self._mechanics.unknowns.metric.size), None, np.empty(0), False
        )

    def _solution(self, status: str, time: float) -> Solution:
        balance, domain = self._latest(), self._problem.space.given_domain
        answer = Answer(
            balance.solution,
            status,
            self._answer.multipliers if self._answer else 0,
            self._answer.partition if self._answer else whole_bodies(domain),
        )
        state = self._trail.state(balance, answer.partition)
        report = report_of(self._problem, answer, self._trials, self._watch, *self._counts)
        return solution_of(state, report, balance.solution.energy, time)

    def _error(self, failure: _FailureError, done: float, is_ramp: bool) -> Exception:
        if self._station is None and isinstance(failure.__cause__, InputError):
            return failure.__cause__
        time, share = self._instant.time, self._instant.share
        reached = (
            f"{done:.1%} of the loads and prescribed motions" if is_ramp else f"t = {time:.6g}"
        )
        if not is_ramp and share < 1 and self._station:
            reached += f", {share:.1%} of the way from rest to the first step's data,"
        status = ITERATION_LIMIT if str(failure) == _LIMITED else STALLED
        reason = str(failure).rstrip(".")
        return ConvergenceError(
            f"The solid reached {reached} and no step beyond that succeeds: {reason[0].lower()}"
            f"{reason[1:]}. The error's `solution` is the last equilibrium.",
            self._solution(status, time),
        )
