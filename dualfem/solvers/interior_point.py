"""Mehrotra's predictor-corrector method on half-lines and second-order cones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.vectors import Array, row_norms, smallest, total
from dualfem.solvers.friction import with_friction
from dualfem.solvers.program import CONVERGED, Iterate, Outcome, QuadraticProgram
from dualfem.solvers.semismooth import newton_steps
from dualfem.solvers.sets import cones
from dualfem.solvers.sets.feasible import Barrier
from dualfem.solvers.settings import KrylovSettings
from dualfem.solvers.systems import FactoredSystem, IterativeSystem, Step, system_factory

_STEP_SHARE = 0.99
_MAX_STEPS = 100
# Unknowns start at least this share of the solution's size inside their cones.
_LEAST_START = 1e-3
# Nearer to a cone's boundary than this, its scaling would underflow.
_ON_BOUNDARY = 1e-200
# A step shorter than this has lost the path.
_SHORTEST_STEP = 1e-10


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
    step: Step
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
    """Yield each iterate with its residual, until rounding or a limit ends the path."""
    make_system = system_factory(qp, settings.preconditioner)
    try:
        iterate, size = balanced_start(qp, start, settings.preconditioner)
    except SingularMatrixError:
        return
    blocks = [_centred(barrier, iterate.x, 3 * size) for barrier in qp.feasible.barriers()]
    count = max(total(qp.comm, sum(len(block.s) for block in blocks)), 1)
    residual = qp.residual(iterate)
    for _ in range(_MAX_STEPS):
        depth = [cones.determinant(each) for block in blocks for each in (block.s, block.z)]
        if qp.work.exhausted or not smallest(qp.comm, np.concatenate(depth)) > _ON_BOUNDARY:
            return
        scalings = [cones.Scaling.between(block.s, block.z) for block in blocks]
        curvature = qp.feasible.pinned_curvature()
        for block, scaling in zip(blocks, scalings, strict=True):
            block.barrier.add_cone_curvature(scaling.factor**-2, scaling.axis[:, 1:], curvature)
        try:
            system = make_system(curvature)
        except SingularMatrixError:
            return
        newton = _NewtonSystem(qp, system, iterate, blocks, scalings, settings.reduction, residual)
        affine = newton.direction([-block.z for block in blocks], None)
        gap = _gap(qp, blocks, affine, 0.0)
        centring = (_gap(qp, blocks, affine, min(affine.longest, 1.0)) / gap) ** 3 if gap else 0.0
        targets = [
            _corrected(block, scaling, ds, dz, centring * gap / count)
            for block, scaling, ds, dz in zip(blocks, scalings, affine.s, affine.z, strict=True)
        ]
        direction = newton.direction(targets, affine.step)
        length = min(1.0, _STEP_SHARE * direction.longest)
        advanced = direction.step.taken_from(iterate, length)
        residual = qp.residual(advanced)
        if not np.isfinite(residual) or length < _SHORTEST_STEP:
            return
        iterate = advanced
        for block, ds, dz in zip(blocks, direction.s, direction.z, strict=True):
            block.s, block.z = block.s + length * ds, block.z + length * dz
        qp.work.count_iteration("interior-point", residual)
        yield iterate, residual


def _centred(barrier: Barrier, x: Array, size: float) -> _Cones:
    """A point of the central path at least `size` inside each cone, however x lies."""
    s = barrier.cone_point(x)
    s[:, 0] = np.maximum(s[:, 0], row_norms(s[:, 1:]) + size)
    return _Cones(barrier, s, size**2 * cones.inverse(s))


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
    system: IterativeSystem | FactoredSystem
    iterate: Iterate
    blocks: list[_Cones]
    scalings: list[cones.Scaling]
    reduction: float
    residual: float

    def direction(self, targets: list[Array], guess: Step | None) -> _Direction:
        """The direction with Δz + W⁻²Δs = targets."""
        x = self.iterate.x
        misfits = [block.barrier.cone_point(x) - block.s for block in self.blocks]
        terms = list(zip(self.blocks, self.scalings, targets, misfits, strict=True))
        force = np.zeros_like(x)
        for block, scaling, target, misfit in terms:
            dual = block.z + target - scaling.solve(scaling.solve(misfit))
            block.barrier.add_cone_force(-dual, force)
        remaining = self.residual * self.qp.scale(self.iterate)
        step = self.system.solve(
            self.iterate,
            force,
            np.zeros_like(x),
            lambda progress: progress.current <= self.reduction * min(progress.first, remaining),
            guess,
        )
        ds, dz, room = [], [], []
        for block, scaling, target, misfit in terms:
            ds.append(block.barrier.cone_step(step.x) + misfit)
            dz.append(target - scaling.solve(scaling.solve(ds[-1])))
            room += [
                cones.step_to_boundary(block.s, ds[-1]),
                cones.step_to_boundary(block.z, dz[-1]),
            ]
        return _Direction(step, ds, dz, smallest(self.qp.comm, np.concatenate(room)))
