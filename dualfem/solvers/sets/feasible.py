"""The feasible set of a QP: a product of intervals and discs behind one interface."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array
from dualfem.solvers.sets.curvature import Curvature
from dualfem.solvers.sets.discs import Discs
from dualfem.solvers.sets.intervals import Intervals


class Barrier(Protocol):
    """Constraints with an interior, as cones s(x) = Ex + h and as smooth slacks z(x) ≥ 0."""

    @property
    def index(self) -> Array:
        """The unknown of each cone, or a row of them."""

    def cone_point(self, x: Array) -> Array:
        """s(x), one row for each cone."""

    def cone_step(self, step: Array) -> Array:
        """E · step."""

    def add_cone_force(self, dual: Array, force: Array) -> None:
        """Add Eᵀ · dual to `force`."""

    def add_cone_curvature(self, factor: Array, axis: Array, curvature: Curvature) -> None:
        """Add EᵀW⁻²E, which on the cone's tail is factor · (I + 2 axis axisᵀ)."""

    def slack(self, x: Array) -> Array:
        """z(x)."""

    def slack_step(self, x: Array, step: Array) -> Array:
        """∇z · step."""

    def add_force(self, x: Array, multiplier: Array, force: Array) -> None:
        """Add ∇zᵀ · multiplier to `force`."""

    def add_curvature(
        self, x: Array, multiplier: Array, slack: Array, curvature: Curvature
    ) -> None:
        """Add ∇zᵀ (multiplier / slack) ∇z − multiplier ∇²z."""

    def in_units(self, unit: float) -> Barrier:
        """The same constraints on x / unit."""


class ConstraintSet(Protocol):
    """One kind of constraint on the unknowns in `index`. Methods write into full vectors."""

    @property
    def index(self) -> Array:
        """The unknowns that the set constrains."""

    def project(self, x: Array) -> None:
        """Move x to the nearest point of the set."""

    def pinned(self) -> Array:
        """The unknowns for which the set is a single point."""

    def shifted(self, origin: Array) -> ConstraintSet:
        """The set of x − origin."""

    def with_bounds(self, bounds: Array) -> ConstraintSet:
        """The set with new bounds on the size of its unknowns, except where they are NaN."""

    def support(self, direction: Array, point: Array) -> None:
        """Write the point furthest along `direction`, with zero for an infinite bound."""

    def split_gradient(self, x: Array, free: Array, chopped: Array) -> None:
        """Split the gradient, given in `free`, into its free and chopped parts."""

    def feasible_step(self, x: Array, direction: Array) -> float:
        """The longest step along `direction` that stays in the set."""

    def linearize(
        self, trial: Array, previous: Array, rho: float, curvature: Curvature, target: Array
    ) -> None:
        """Write the Newton model of x = P(trial): curvatures, and the point they pull towards.

        `trial` is changed to a point that stands for the state chosen, as the next `previous`.
        """

    def barriers(self) -> list:
        """The `Barrier`s of the constraints that have an interior."""


@dataclass(frozen=True)
class CoulombLaw:
    """The bound on each unknown in `tangent` is `coefficient` times the unknown in `normal`."""

    tangent: Array
    normal: Array
    coefficient: Array


@dataclass(frozen=True)
class FeasibleSet:
    """This rank's part of the set. With `coulomb`, bounds depend on the unknowns: see `at`."""

    size: int
    parts: tuple[ConstraintSet, ...]
    coulomb: CoulombLaw | None = None

    @classmethod
    def of(
        cls,
        lower: Array,
        upper: Array,
        pairs: Array,
        radii: Array,
        coulomb: CoulombLaw | None = None,
    ) -> FeasibleSet:
        """The set from bounds on every unknown, infinite where there is none, and discs."""
        index = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        parts = (Intervals(index, lower[index], upper[index]), Discs(pairs, radii))
        return cls(len(lower), parts, coulomb)

    @cached_property
    def bounded(self) -> Array:
        """Flags the unknowns that have any constraint."""
        flags = np.zeros(self.size, bool)
        for part in self.parts:
            flags[part.index] = True
        return flags

    def at(self, x: Array) -> FeasibleSet:
        """The fixed (Tresca) set that Coulomb's law gives for the normal forces in x."""
        if (law := self.coulomb) is None:
            return self
        bounds = np.full(self.size, np.nan)
        bounds[law.tangent] = law.coefficient * np.maximum(x[law.normal], 0)
        return FeasibleSet(
            self.size, tuple(e.with_bounds(bounds) if e.index.size else e for e in self.parts)
        )

    @cached_property
    def slopes(self) -> Sparse:
        """The matrix that gives Coulomb's bounds from positive normal forces."""
        if (law := self.coulomb) is None:
            return sp.csr_array((self.size, self.size))
        return sp.csr_array((law.coefficient, (law.tangent, law.normal)), (self.size, self.size))

    def padded(self, size: int) -> FeasibleSet:
        """The set with free unknowns after its own, up to this size."""
        return replace(self, size=size)

    def shifted(self, origin: Array) -> FeasibleSet:
        """The set of x − origin."""
        return replace(self, parts=tuple(part.shifted(origin) for part in self.parts))

    def project(self, x: Array) -> Array:
        """The nearest point of the set."""
        result = x.copy()
        for part in self.parts:
            if part.index.size:
                part.project(result)
        return result

    def violation(self, x: Array, gradient: Array) -> Array:
        """x − P(x − gradient), which vanishes exactly at a solution."""
        trial = x - gradient
        nearest = self.at(x).project(trial)
        # Either form is exact where it is used, however different the sizes of x and gradient.
        return np.where(nearest == trial, gradient, x - nearest)

    def support(self, direction: Array) -> Array:
        """The point of the set's bounded part that lies furthest along `direction`."""
        point = np.zeros(self.size)
        for part in self.parts:
            part.support(direction, point)
        return point

    def split_gradient(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        """The free and the chopped gradient."""
        free, chopped = gradient.copy(), np.zeros(self.size)
        for part in self.parts:
            part.split_gradient(x, free, chopped)
        return free, chopped

    def feasible_step(self, x: Array, direction: Array) -> float:
        """The longest step along `direction` that this rank's constraints allow."""
        return min(part.feasible_step(x, direction) for part in self.parts)

    def linearize(self, trial: Array, previous: Array, rho: float) -> tuple[Curvature, Array]:
        """The curvature and the target of a semismooth Newton step."""
        curvature, target = Curvature(np.zeros(self.size)), np.zeros(self.size)
        for part in self.parts:
            if part.index.size:
                part.linearize(trial, previous, rho, curvature, target)
        return curvature, target

    def pinned_curvature(self) -> Curvature:
        """Infinite curvature on the unknowns that cannot move, and none elsewhere."""
        curvature = Curvature(np.zeros(self.size))
        for part in self.parts:
            curvature.values[part.pinned()] = np.inf
        return curvature

    def barriers(self) -> list[Barrier]:
        """The constraints that have an interior."""
        return [barrier for part in self.parts for barrier in part.barriers()]
