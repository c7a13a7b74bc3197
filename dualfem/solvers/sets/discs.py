"""Pairs of unknowns that lie in a disc: the friction forces of a node in 3D."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dualfem.algebra.vectors import Array, ratio, row_norms
from dualfem.solvers.sets.curvature import Curvature

# Projecting onto a circle leaves a point this far from it, relative to the numbers involved.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Discs:
    """‖x[index[i]] − centers[i]‖ ≤ radii[i]. The methods are those of `ConstraintSet`.

    Only `shifted` moves the centers from zero, for the sake of MPGP.
    """

    index: Array
    radii: Array
    centers: Array | float = 0.0

    def project(self, x: Array) -> None:
        arms = x[self.index] - self.centers
        lengths = row_norms(arms)
        outside = lengths > self.radii
        nearest = self.centers + arms * ratio(self.radii, lengths)[:, None]
        x[self.index[outside]] = nearest[outside]

    def pinned(self) -> Array:
        return self.index[self.radii == 0].ravel()

    def shifted(self, origin: Array) -> Discs:
        return replace(self, centers=self.centers - origin[self.index])

    def with_bounds(self, bounds: Array) -> Discs:
        new = bounds[self.index[:, 0]]
        return replace(self, radii=np.where(np.isnan(new), self.radii, new))

    def support(self, direction: Array, point: Array) -> None:
        arms = direction[self.index]
        point[self.index] = arms * ratio(self.radii, row_norms(arms))[:, None]

    def split_gradient(self, x: Array, free: Array, chopped: Array) -> None:
        arms = x[self.index] - self.centers
        lengths = row_norms(arms)
        active = lengths >= self.radii - _ROUNDING * (self.radii + row_norms(x[self.index]))
        normals = ratio(arms, lengths[:, None])
        gradient = free[self.index]
        outward = np.minimum(np.einsum("ij,ij->i", gradient, normals), 0)
        movable = active & (self.radii > 0)
        chopped[self.index[movable]] = (gradient - outward[:, None] * normals)[movable]
        free[self.index[active]] = 0.0

    def feasible_step(self, x: Array, direction: Array) -> float:
        arms, step = x[self.index] - self.centers, direction[self.index]
        speed, outward = np.einsum("ij,ij->i", step, step), np.einsum("ij,ij->i", arms, step)
        room = np.maximum(self.radii**2 - np.einsum("ij,ij->i", arms, arms), 0)
        reach = np.sqrt(outward**2 + speed * room) - outward
        return float(ratio(reach, speed, np.inf).min(initial=np.inf))

    def linearize(
        self, trial: Array, previous: Array, rho: float, curvature: Curvature, target: Array
    ) -> None:
        arms = trial[self.index]
        lengths = row_norms(arms)
        slipping = (lengths > self.radii) | (self.radii == 0)
        across = (ratio(lengths, self.radii, np.inf) - 1) / rho
        curvature.set_discs(
            self.index, arms, np.where(slipping, np.inf, 0.0), np.where(slipping, across, 0.0)
        )
        target[self.index[slipping]] = curvature.axes[slipping] * self.radii[slipping, None]

    def barriers(self) -> list[Circles]:
        roomy = self.radii > 0
        return [Circles(self.index[roomy], self.radii[roomy])]


@dataclass(frozen=True)
class Circles:
    """The barrier of discs with positive radii. The methods are those of `Barrier`."""

    index: Array
    radii: Array

    def cone_point(self, x: Array) -> Array:
        return np.column_stack([self.radii, x[self.index]])

    def cone_step(self, step: Array) -> Array:
        return np.column_stack([np.zeros(len(self.radii)), step[self.index]])

    def add_cone_force(self, dual: Array, force: Array) -> None:
        force[self.index] += dual[:, 1:]

    def add_cone_curvature(self, factor: Array, axis: Array, curvature: Curvature) -> None:
        curvature.set_discs(self.index, axis, factor * (1 + 2 * row_norms(axis) ** 2), factor)

    def slack(self, x: Array) -> Array:
        return self.radii**2 - row_norms(x[self.index]) ** 2

    def slack_step(self, x: Array, step: Array) -> Array:
        return -2 * np.einsum("ij,ij->i", x[self.index], step[self.index])

    def add_force(self, x: Array, multiplier: Array, force: Array) -> None:
        force[self.index] -= 2 * multiplier[:, None] * x[self.index]

    def add_curvature(
        self, x: Array, multiplier: Array, slack: Array, curvature: Curvature
    ) -> None:
        arms = x[self.index]
        along = 2 * multiplier + 4 * multiplier / slack * row_norms(arms) ** 2
        curvature.set_discs(self.index, arms, along, 2 * multiplier)

    def in_units(self, unit: float) -> Circles:
        return replace(self, radii=self.radii / unit)
