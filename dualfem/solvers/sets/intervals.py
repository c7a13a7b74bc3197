"""Unknowns with a lower bound, an upper bound or both."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dualfem.algebra.vectors import Array, ratio
from dualfem.solvers.sets.curvature import Curvature


@dataclass(frozen=True)
class Intervals:
    """lower ≤ x[index] ≤ upper. The methods are those of `ConstraintSet`."""

    index: Array
    lower: Array
    upper: Array

    def project(self, x: Array) -> None:
        x[self.index] = np.clip(x[self.index], self.lower, self.upper)

    def pinned(self) -> Array:
        return self.index[self.lower == self.upper]

    def shifted(self, origin: Array) -> Intervals:
        offset = origin[self.index]
        return Intervals(self.index, self.lower - offset, self.upper - offset)

    def with_bounds(self, bounds: Array) -> Intervals:
        new = bounds[self.index]
        keep = np.isnan(new)
        return replace(
            self, lower=np.where(keep, self.lower, -new), upper=np.where(keep, self.upper, new)
        )

    def support(self, direction: Array, point: Array) -> None:
        bound = np.where(direction[self.index] > 0, self.upper, self.lower)
        point[self.index] = np.where(np.isfinite(bound), bound, 0.0)

    def split_gradient(self, x: Array, free: Array, chopped: Array) -> None:
        values, gradient = x[self.index], free[self.index]
        at_lower, at_upper = values <= self.lower, values >= self.upper
        releasing = (at_lower & ~at_upper & (gradient < 0)) | (
            at_upper & ~at_lower & (gradient > 0)
        )
        chopped[self.index] = np.where(releasing, gradient, 0.0)
        free[self.index[at_lower | at_upper]] = 0.0

    def feasible_step(self, x: Array, direction: Array) -> float:
        values, step = x[self.index], direction[self.index]
        room = np.where(step > 0, self.upper - values, values - self.lower)
        return float(ratio(np.maximum(room, 0), np.abs(step), np.inf).min(initial=np.inf))

    def linearize(
        self, trial: Array, previous: Array, rho: float, curvature: Curvature, target: Array
    ) -> None:
        values, before = trial[self.index], previous[self.index]
        # A jump from one bound straight to the other makes the method cycle: release first.
        at_lower = (values <= self.lower) & (before < self.upper)
        at_upper = (values >= self.upper) & (before > self.lower)
        held = at_lower | at_upper | (self.lower == self.upper)
        trial[self.index] = np.where(
            held | ((values > self.lower) & (values < self.upper)),
            values,
            np.nextafter(np.clip(values, self.lower, self.upper), before),
        )
        curvature.values[self.index[held]] = np.inf
        target[self.index[held]] = np.where(at_lower, self.lower, self.upper)[held]

    def barriers(self) -> list[HalfLines]:
        roomy = self.lower < self.upper
        sides = ((1.0, self.lower), (-1.0, self.upper))
        return [
            HalfLines(self.index[kept], sign, bound[kept])
            for sign, bound in sides
            for kept in [roomy & np.isfinite(bound)]
        ]


@dataclass(frozen=True)
class HalfLines:
    """sign · (x[index] − bound) ≥ 0. The methods are those of `Barrier`."""

    index: Array
    sign: float
    bound: Array

    def cone_point(self, x: Array) -> Array:
        return self.slack(x)[:, None]

    def cone_step(self, step: Array) -> Array:
        return self.sign * step[self.index, None]

    def add_cone_force(self, dual: Array, force: Array) -> None:
        force[self.index] += self.sign * dual[:, 0]

    def add_cone_curvature(self, factor: Array, axis: Array, curvature: Curvature) -> None:
        curvature.values[self.index] += factor

    def slack(self, x: Array) -> Array:
        return self.sign * (x[self.index] - self.bound)

    def slack_step(self, x: Array, step: Array) -> Array:
        return self.sign * step[self.index]

    def add_force(self, x: Array, multiplier: Array, force: Array) -> None:
        force[self.index] += self.sign * multiplier

    def add_curvature(
        self, x: Array, multiplier: Array, slack: Array, curvature: Curvature
    ) -> None:
        curvature.values[self.index] += multiplier / slack

    def in_units(self, unit: float) -> HalfLines:
        return replace(self, bound=self.bound / unit)
