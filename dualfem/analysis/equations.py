"""The equations of a problem at one time after another."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dualfem.algebra.vectors import Array, anywhere, largest, total
from dualfem.analysis.outer import Equations
from dualfem.analysis.problem import Problem
from dualfem.analysis.route import Answer, Operators, Record
from dualfem.analysis.tightening import Tightening, with_shortenings
from dualfem.discretization.contact.conditions import Moment
from dualfem.discretization.flow.enclosure import Enclosure
from dualfem.discretization.flow.fluxes import with_given_fluxes
from dualfem.discretization.instants import Instant
from dualfem.discretization.physics import Physics
from dualfem.discretization.supports import Supports, fixed_flags, fixed_values

# Steps from linspace differ by this much, which must not cost a factorization.
_EQUAL_STEPS = 1e-10


@dataclass(frozen=True)
class LinearStep:
    """`Equations` that are one QP. Mass that a route adds is lagged, until its force cancels."""

    record: Record

    def linearized(self, guess: Array) -> Record:
        return replace(self.record, guess=guess)

    def judged(self, record: Record, answer: Answer) -> Answer:
        if not answer.added_rate:
            return answer
        physics, solution = record.operators.physics, answer.solution
        comm, u = physics.space.comm, solution.u.reshape(record.guess.shape)
        change = largest(comm, np.abs(u - record.guess)) / (largest(comm, np.abs(u)) or 1.0)
        energy = (
            solution.energy + answer.added_rate * total(comm, np.vdot(u, physics.momentum(u))) / 2
        )
        residuals = solution.residuals | {"inertia": change}
        return replace(answer, solution=replace(solution, energy=energy, residuals=residuals))


class Steps:
    """Evaluates a problem's data, and hands out the same operators while they do not change."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._fixed = problem, fixed_flags(problem.space, problem.fixes)
        self._operators: Operators | None = None
        self._enclosure: Enclosure | None = None
        self._fingerprint = b""
        self._start: float | None = None

    def at(
        self,
        time: float,
        duration: float | None,
        physics: Physics,
        previous: Array,
        shortenings: Array | None,
    ) -> Equations:
        """The step that ends at `time`; `duration` is None for a steady problem.

        Bolts are tightened, unless their `shortenings` are known.
        """
        problem, space, flow = self._problem, self._problem.space, self._problem.flow
        load = sum((each.vector(space, time) for each in problem.loads), np.zeros_like(previous))
        values = fixed_values(space, problem.fixes, time, may_jump=flow is not None)
        before = time - (duration or 0.0)
        start = self._start = before if self._start is None else self._start
        ends = Instant.at(time, start), Instant.at(before, start)
        moment = Moment(*ends, Supports(problem.fixes, self._fixed, values), previous)
        couplings = [each.coupling(moment) for each in problem.conditions]
        if physics.load is not None:
            load = load + physics.load
        mixed = physics.mixed
        if problem.pressure and (mixed is None or anywhere(space.comm, mixed.is_incompressible)):
            arguments = (space, problem.pressure, self._fixed, couplings)
            if mixed is None:
                self._enclosure = self._enclosure or Enclosure(*arguments)
                values = with_given_fluxes(space, problem.fixes, values, time)
            else:
                self._enclosure = Enclosure(*arguments, mixed.is_incompressible)
                self._enclosure.check_source(mixed.source)
            values = self._enclosure.balanced(problem.fixes, values, time)
        else:
            self._enclosure = None
        operators = self._renewed(physics, duration)
        if operators.rate:
            load = load + operators.rate * physics.momentum(previous)
        record = Record(
            operators, load, values, couplings, previous, mixed.source if mixed else None
        )
        if not physics.bolts:
            return LinearStep(record)
        if shortenings is None:
            return Tightening(record, physics.bolts)
        return LinearStep(with_shortenings(record, physics.bolts, shortenings))

    def _renewed(self, physics: Physics, duration: float | None) -> Operators:
        rate, last = 1 / duration if duration and physics.mass else 0.0, self._operators
        earlier, self._fingerprint = self._fingerprint, physics.fingerprint() if duration else b""
        if last is None or anywhere(physics.space.comm, earlier != self._fingerprint):
            last = Operators(physics, self._fixed, rate, self._enclosure)
        elif not math.isclose(rate, last.rate, rel_tol=_EQUAL_STEPS):
            last = replace(last, rate=rate)
        self._operators = last
        return last
