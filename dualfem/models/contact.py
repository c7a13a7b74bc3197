"""Contact of an elastic body: rigid obstacles, friction laws, and the condition itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dualfem.algebra.vectors import (
    Array,
    anywhere,
    largest,
    ratio,
    row_norms,
    smallest,
    unit_vectors,
)
from dualfem.discretization.contact.bonds import beside_ties
from dualfem.discretization.contact.conditions import Moment, Side
from dualfem.discretization.contact.coupling import LEAST_FREE_PART, Coupling, sliding_coupling
from dualfem.discretization.contact.facing import Facing
from dualfem.discretization.contact.traces import Trace, boundary_trace
from dualfem.discretization.values import Value, ValueLike
from dualfem.dualization.primal import Law
from dualfem.errors import InputError, check_number, check_point
from dualfem.geometries.domain import describe

# The rounding of a gradient by differences, which must not tilt a normal along an axis.
_DIFFERENCE_NOISE = 1e-9
# Surfaces that touch must not get a gap, or a load, from this rounding of their coordinates.
_NO_GAP = 2e-14
# An obstacle's normals are exact to this angle, even those from differences.
_NO_ANGLE = 1e-6


@dataclass(frozen=True)
class Plane:
    """A rigid half-space through `point`, whose `normal` points out of it, towards the body."""

    point: Sequence[float]
    normal: Sequence[float]

    def __post_init__(self) -> None:
        size = len(check_point("The point of a Plane", self.point))
        if not any(check_point("The normal of a Plane", self.normal, (size,))):
            raise InputError("The normal of a Plane must not be zero.")

    def _measure(self, x: Array) -> tuple[Array, Array]:
        normal = unit_vectors(np.array(self.normal, float)[None])
        arms = x - check_point("The point of a Plane", self.point, x.shape[1:])
        return arms @ normal[0], normal + 0 * x


@dataclass(frozen=True)
class Sphere:
    """A rigid ball, or in 2D a disc."""

    center: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        check_point("The center of a Sphere", self.center)
        check_number("The radius of a Sphere", self.radius, above=0)

    def _measure(self, x: Array) -> tuple[Array, Array]:
        arms = x - check_point("The center of a Sphere", self.center, x.shape[1:])
        return row_norms(arms) - self.radius, unit_vectors(arms)


@dataclass(frozen=True)
class Tresca:
    """Friction up to a given shear stress, whatever the pressure, even where the gap is open."""

    bound: ValueLike

    def __post_init__(self) -> None:
        _check_coefficient("The Tresca bound", self.bound)


@dataclass(frozen=True)
class Coulomb:
    """Friction up to `coefficient` times the contact pressure."""

    coefficient: ValueLike

    def __post_init__(self) -> None:
        _check_coefficient("The Coulomb coefficient", self.coefficient)


def _check_coefficient(name: str, given: object) -> None:
    if not (callable(given) or isinstance(given, dict)) and check_number(name, given) < 0:
        raise InputError(f"{name} must not be negative, but is {given}.")


@dataclass(frozen=True)
class SignedDistance:
    """A rigid obstacle where a user's function is negative. `step` is for its gradient."""

    function: Value
    step: float

    def measure(self, x: Array, time: float) -> tuple[Array, Array]:
        """The distance and its direction. Dividing by the slope also admits other level sets."""
        dim = x.shape[1]
        shifts = self.step * np.r_[np.zeros((1, 3)), np.eye(3)[:dim], -np.eye(3)[:dim]]
        points = (np.pad(x, ((0, 0), (0, 3 - dim))) + shifts[:, None]).reshape(-1, 3)
        values = self.function.at_points(points.T, time).reshape(len(shifts), len(x))
        slopes = (values[1 : dim + 1] - values[dim + 1 :]).T / (2 * self.step)
        slopes[np.abs(slopes) < _DIFFERENCE_NOISE * row_norms(slopes)[:, None]] = 0.0
        return ratio(values[0], row_norms(slopes)), unit_vectors(slopes)


@dataclass(frozen=True)
class Contact:
    """No penetration of `obstacle`, or with None of the opposite body, and friction.

    A `gap` that is stated on the surface named first replaces the measured one.
    """

    sides: list[Side]
    trace: Trace
    obstacle: Plane | Sphere | SignedDistance | None
    law: Law | None
    coefficient: Value | None
    facing: Facing | None = None
    gap: Value | None = None
    safe_motion: float | None = None

    def coupling(self, moment: Moment) -> Coupling:
        """The normal rows, and the friction rows on the slip since the last step."""
        trace = self.trace
        gaps, normals = self.gaps(moment.time)
        if self.gap is not None:
            gaps = self._stated(self.gap, moment.time)
        gaps[np.abs(gaps) < _NO_GAP * np.abs(trace.space.given_domain.bounding_box).max()] = 0.0
        coupling = sliding_coupling(trace, moment.supports, has_friction=self.law is not None)
        coupling.facing, coupling.has_stated_gap = self.facing, self.gap is not None
        coupling.safe_motion = self.safe_motion
        is_curved = anywhere(trace.space.comm, np.abs(normals - normals[:1]) > _NO_ANGLE)
        coupling.assumes_small_sliding = is_curved or self.obstacle is None
        touching = coupling.claim(normals, LEAST_FREE_PART if self.obstacle is None else _NO_ANGLE)
        where = np.flatnonzero(touching)
        coupling.add(Law.UNILATERAL, where, normals[where], gaps[where])
        if self.law is not None and self.coefficient is not None:
            bounds = self._lumped(self.coefficient, moment.time)
            origin = trace.space.apply(trace.operator, moment.previous)
            if self.law == Law.COULOMB:
                coupling.add_tangential(self.law, bounds / trace.weights, touching, origin)
            else:
                coupling.add_tangential(self.law, bounds, row_norms(normals) > 0, origin)
        return coupling

    def beside(self, ties: list[Facing]) -> Contact:
        """The same without rows of its own where it borders on a tie of its two bodies."""
        if self.facing is None:
            return self
        facing = beside_ties(self.facing, ties)
        return replace(self, trace=facing.trace, facing=facing)

    def _stated(self, gap: Value, time: float) -> Array:
        trace, facing = self.trace, self.facing
        if facing is None or facing.view is None or trace.opposite is None:
            return trace.own_mean(gap, time)
        return trace.mean(trace.opposite, facing.other.patches, gap, time)

    def _lumped(self, coefficient: Value, time: float) -> Array:
        """Each node's weight times the coefficient, which is stated on the surface named first."""
        trace, facing = self.trace, self.facing
        if facing is None or facing.view is None or coefficient.constant is not None:
            return trace.lump(trace.coefficients(coefficient, time))
        first, comm = boundary_trace(facing.other.patches), trace.space.comm
        values = first.lump(first.coefficients(coefficient, time)) / first.weights
        opposite = first.of_nodal(values, trace.opposite)
        return trace.weights * np.clip(opposite, smallest(comm, values), largest(comm, values))

    def gaps(self, time: float) -> tuple[Array, Array]:
        """Each node's initial gap, and the unit direction in which it closes."""
        trace = self.trace
        if self.obstacle is None:
            assert trace.distance is not None
            return np.einsum("ij,ij->i", trace.distance, trace.normals), trace.normals
        x = trace.points[:, : trace.space.width]
        rigid = self.obstacle
        distances, outward = (
            rigid.measure(x, time) if isinstance(rigid, SignedDistance) else rigid._measure(x)
        )
        if largest(trace.space.comm, -np.einsum("ij,ij->i", outward, trace.normals)) < _NO_ANGLE:
            raise InputError(
                f"The region {describe(self.sides[0].region)} and its obstacle never face "
                "each other. A Plane's normal must point towards the body, and a signed distance "
                "must be positive outside the obstacle."
            )
        return trace.of_nodal(distances), -outward
