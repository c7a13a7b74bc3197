"""Mehrotra's predictor-corrector method on half-lines and second-order cones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.matrices import scaled
from dualfem.algebra.vectors import Array, anywhere, ratio, row_norms, smallest, total
from dualfem.solvers.friction import with_friction
from dualfem.solvers.program import (
    CONVERGED,
    STALLED,
    Iterate,
    Outcome,
    QuadraticProgram,
    Step,
    System,
)
from dualfem.solvers.semismooth import newton_steps
from dualfem.solvers.sets import cones
from dualfem.solvers.sets.curvature import Curvature
from dualfem.solvers.sets.feasible import Barrier
from dualfem.solvers.settings import KrylovSettings
from dualfem.solvers.systems import system_factory

_STEP_SHARE = 0.99
_MAX_STEPS = 100
# Unknowns start at least this share of the solution's size inside their cones.
_LEAST_START = 1e-3
# The predictor-corrector starts so many times deeper, and takes the solution's size for at least
# this multiple of the QP's scale.
_START_DEPTH, _THIN_START = 3, 3
# Nearer to a cone's boundary than this, its scaling would underflow.
_ON_BOUNDARY = 1e-200
# A step shorter than this has lost the path.
_SHORTEST_STEP = 1e-10
# In one step a Coulomb bound keeps at least this share of its size.
_LEAST_BOUND = 0.01
# With bounds that move there is no guarantee: give up if the residual has not halved in so long.
_PATIENCE = 15


@dataclass(frozen=True, kw_only=True)
class InteriorPoint(KrylovSettings):
    """The predictor-corrector method on cones, finished by Newton steps.

    Attributes:
        preconditioner: as for `Newton`.
        reduction: the least factor by which a step's linear residual falls.
        handover: the residual at which Newton first tries to finish.
    """

    name: ClassVar[str] = "interior-point"
    reduction: float = 0.1
    handover: float = 1e-4

    def _check(self) -> None:
        super()._check()
        self._between(0, 1, "reduction", "handover")

    def minimize(
        self, qp: QuadraticProgram, start: Iterate, tolerance: float, trial: Array | None = None
    ) -> Outcome:
        if anywhere(qp.comm, qp.feasible.coulomb is not None):
            outcome = self._follow(qp, start, tolerance)
            if outcome.status != STALLED:
                return outcome
        return with_friction(qp, start, tolerance, self._follow, self._finish)

    def _finish(self, qp: QuadraticProgram, start: Iterate, tolerance: float) -> Outcome:
        return newton_steps(qp, start, tolerance, self.preconditioner)

    def _follow(self, qp: QuadraticProgram, start: Iterate, tolerance: float) -> Outcome:
        """Follow the path, and let Newton try to finish whenever the residual has fallen."""
        best, least = start, qp.residual(start)
        if least <= tolerance:
            return Outcome(start, CONVERGED)
        handover = self.handover
        for iterate, residual in predictor_corrector(qp, start, self):
            if residual < least:
                best, least = iterate, residual
            if residual <= tolerance:
                return Outcome(iterate, CONVERGED)
            if residual <= handover:
                if (outcome := self._finish(qp, iterate, tolerance)).converged:
                    return outcome
                handover = residual / 100
        outcome = self._finish(qp, best, tolerance)
        return outcome if outcome.converged else Outcome(best, outcome.status)


@dataclass
class _Cones:
    """The slacks s and multipliers z of one barrier."""

    barrier: Barrier
    s: Array
    z: Array


@dataclass(frozen=True)
class _Direction:
    s: list[Array]
    z: list[Array]
    longest: float


def balanced_start(
    qp: QuadraticProgram, start: Iterate, preconditioner: str
) -> tuple[Iterate, float]:
    """A rough solution with springs in place of the bounds, and the size of its unknowns."""
    curvature = qp.feasible.pinned_curvature()
    pinned = np.isinf(curvature.values)
    springs = qp.feasible.bounded & ~pinned
    curvature.values[springs] = 1.0
    offset = start.x - qp.feasible.project(np.zeros_like(start.x))
    step = system_factory(qp, preconditioner)(curvature).solve(
        start,
        np.where(springs, offset, 0.0),
        np.where(pinned, -offset, 0.0),
        lambda progress: progress.current <= 0.1 * progress.first,
    )
    iterate = step.taken_from(start)
    forces = iterate.gradient[springs]
    squares, count = total(qp.comm, [forces @ forces, len(forces)])
    everything = qp.scale(iterate) / np.sqrt(max(total(qp.comm, qp.feasible.size), 1))
    return iterate, max(np.sqrt(squares / max(count, 1)), _LEAST_START * everything) or 1.0


def predictor_corrector(
    qp: QuadraticProgram, start: Iterate, settings: InteriorPoint
) -> Iterator[tuple[Iterate, float]]:
    """Yield each iterate with its residual, until rounding or a limit ends the path.

    Coulomb's bounds follow the normal forces along the path, as a misfit of the cones.
    """
    make_system = system_factory(qp, settings.preconditioner)
    try:
        iterate, size = balanced_start(qp, start, settings.preconditioner)
    except SingularMatrixError:
        return
    # A thin body yields to the springs, whose forces then say little about the solution's.
    bounded = max(total(qp.comm, qp.feasible.bounded.sum()), 1)
    depth = _START_DEPTH * max(size, _THIN_START * qp.scale(iterate) / np.sqrt(bounded))
    pressing = np.maximum(iterate.x, depth)
    blocks = [_centred(each, iterate.x, depth) for each in qp.feasible.at(pressing).barriers()]
    follows = anywhere(qp.comm, qp.feasible.coulomb is not None)
    count = max(total(qp.comm, sum(len(block.s) for block in blocks)), 1)
    residual = qp.residual(iterate)
    record, since_record = np.inf, 0
    for _ in range(_MAX_STEPS):
        inside = [cones.determinant(each) for block in blocks for each in (block.s, block.z)]
        if qp.work.exhausted or not smallest(qp.comm, np.concatenate(inside)) > _ON_BOUNDARY:
            return
        scalings = [cones.Scaling.between(block.s, block.z) for block in blocks]
        curvature = qp.feasible.pinned_curvature()
        for block, scaling in zip(blocks, scalings, strict=True):
            block.barrier.add_cone_curvature(scaling.factor**-2, scaling.axis[:, 1:], curvature)
        if follows:
            curvature.lean = scaled(qp.feasible.slopes, _drift(blocks, scalings, curvature))
        try:
            system = make_system(curvature)
        except SingularMatrixError:
            return
        for block, barrier in zip(blocks, qp.feasible.at(pressing).barriers(), strict=True):
            block.barrier = barrier
        newton = _NewtonSystem(
            qp, system, iterate, pressing, blocks, scalings, settings.reduction, residual
        )
        targets, guess = [-block.z for block in blocks], None
        if (affine := newton.forecast(targets)) is None:
            guess, affine = newton.solve(targets, None)
        gap = _gap(qp, blocks, affine, 0.0)
        centring = (_gap(qp, blocks, affine, min(affine.longest, 1.0)) / gap) ** 3 if gap else 0.0
        # Rough steps that aim further than this leave the path, and the next ones are short.
        centring = max(centring, settings.reduction**2)
        targets = [
            _corrected(block, scaling, ds, dz, centring * gap / count)
            for block, scaling, ds, dz in zip(blocks, scalings, affine.s, affine.z, strict=True)
        ]
        step, direction = newton.solve(targets, guess)
        length = min(1.0, _STEP_SHARE * direction.longest)
        advanced = step.taken_from(iterate, length)
        pressing = np.maximum(
            pressing + length * (iterate.x + step.x - pressing), _LEAST_BOUND * pressing
        )
        residual = qp.residual(advanced)
        if not np.isfinite(residual) or length < _SHORTEST_STEP:
            return
        iterate = advanced
        for block, ds, dz in zip(blocks, direction.s, direction.z, strict=True):
            block.s, block.z = block.s + length * ds, block.z + length * dz
        qp.work.count_iteration("interior-point", residual)
        yield iterate, residual
        record, since_record = (
            (residual, 0) if residual < record / 2 else (record, since_record + 1)
        )
        if follows and since_record >= _PATIENCE:
            return


def _centred(barrier: Barrier, x: Array, size: float) -> _Cones:
    """A point of the central path at least `size` inside each cone, however x lies."""
    s = barrier.cone_point(x)
    s[:, 0] = np.maximum(s[:, 0], row_norms(s[:, 1:]) + size)
    return _Cones(barrier, s, size**2 * cones.inverse(s))


def _drift(blocks: list[_Cones], scalings: list[cones.Scaling], curvature: Curvature) -> Array:
    """How far each unknown's point of rest moves when its bound grows by one: −C⁻¹EᵀW⁻²(1, 0)."""
    force = np.zeros_like(curvature.values)
    for block, scaling in zip(blocks, scalings, strict=True):
        widening = _heads(block, np.ones_like(force))
        block.barrier.add_cone_force(-scaling.solve(scaling.solve(widening)), force)
    drift = ratio(curvature.to_frame(force), curvature.values)
    drift[curvature.pairs[:, 1]] = 0.0
    return curvature.from_frame(drift)


def _heads(block: _Cones, bounds: Array) -> Array:
    """The change of the slacks when the bounds of the unknowns grow by so much."""
    change, index = np.zeros_like(block.s), block.barrier.index
    change[:, 0] = bounds[index if index.ndim == 1 else index[:, 0]]
    return change


def _gap(qp: QuadraticProgram, blocks: list[_Cones], direction: _Direction, length: float) -> float:
    pairs = zip(blocks, direction.s, direction.z, strict=True)
    local = sum(np.vdot(block.s + length * ds, block.z + length * dz) for block, ds, dz in pairs)
    return total(qp.comm, local)


def _corrected(block: _Cones, scaling: cones.Scaling, ds: Array, dz: Array, mu: float) -> Array:
    """The right-hand side of Δz + W⁻²Δs, with centring and the second-order term."""
    wanted = -cones.product(scaling.solve(ds), scaling.apply(dz))
    wanted[:, 0] += mu
    return scaling.solve(cones.divide(wanted, scaling.apply(block.z))) - block.z


@dataclass(frozen=True)
class _NewtonSystem:
    """The linearized KKT conditions at one iterate, with s and z eliminated."""

    qp: QuadraticProgram
    system: System
    iterate: Iterate
    pressing: Array
    blocks: list[_Cones]
    scalings: list[cones.Scaling]
    reduction: float
    residual: float

    def forecast(self, targets: list[Array]) -> _Direction | None:
        """The system's estimate of a direction."""
        change = self.system.estimate(self.iterate, self._force(targets))
        return None if change is None else self._direction(targets, change)

    def solve(self, targets: list[Array], guess: Step | None) -> tuple[Step, _Direction]:
        """The step and the direction with Δz + W⁻²Δs = targets."""
        remaining = self.residual * self.qp.scale(self.iterate)
        step = self.system.solve(
            self.iterate,
            self._force(targets),
            np.zeros_like(self.iterate.x),
            lambda progress: progress.current <= self.reduction * min(progress.first, remaining),
            guess,
        )
        return step, self._direction(targets, step.x)

    def _force(self, targets: list[Array]) -> Array:
        force = np.zeros_like(self.iterate.x)
        for block, scaling, target in zip(self.blocks, self.scalings, targets, strict=True):
            dual = block.z + target - scaling.solve(scaling.solve(self._misfit(block, 0.0)))
            block.barrier.add_cone_force(-dual, force)
        return force

    def _direction(self, targets: list[Array], change: Array) -> _Direction:
        ds, dz, room = [], [], []
        for block, scaling, target in zip(self.blocks, self.scalings, targets, strict=True):
            ds.append(block.barrier.cone_step(change) + self._misfit(block, change))
            dz.append(target - scaling.solve(scaling.solve(ds[-1])))
            room += [
                cones.step_to_boundary(block.s, ds[-1]),
                cones.step_to_boundary(block.z, dz[-1]),
            ]
        return _Direction(ds, dz, smallest(self.qp.comm, np.concatenate(room)))

    def _misfit(self, block: _Cones, change: Array | float) -> Array:
        """The barriers' bounds are for `pressing`, and a system may carry them to x + change."""
        misfit = block.barrier.cone_point(self.iterate.x) - block.s
        if self.system.follows_bounds:
            growth = self.qp.feasible.slopes @ (self.iterate.x + change - self.pressing)
            misfit += _heads(block, growth)
        return misfit
