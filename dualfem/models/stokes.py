"""Stokes flow, steady or unsteady, with walls that stick or slip."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import basix.ufl
import numpy as np
import ufl

from dualfem.algebra.vectors import Array, anywhere
from dualfem.analysis.problem import Flow, Problem
from dualfem.analysis.run import Run
from dualfem.discretization.contact.conditions import Condition, Moment, Side
from dualfem.discretization.contact.coupling import Coupling
from dualfem.discretization.contact.traces import boundary_trace
from dualfem.discretization.flow.walls import wall_coupling
from dualfem.discretization.materials import (
    cell_function,
    constant_modes,
    rigid_modes,
    stiffness_measure,
)
from dualfem.discretization.partition import Subdomains
from dualfem.discretization.patches import Patches
from dualfem.discretization.physics import Physics
from dualfem.discretization.pressures import PressureField
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.values import Value, ValueLike
from dualfem.errors import InputError, check_choice
from dualfem.geometries.domain import RegionLike, describe, lagrange_element, region_keys
from dualfem.geometries.geometry import Geometry, domain_of
from dualfem.models.model import Model, checked_times
from dualfem.models.spaces import affordable_space
from dualfem.results.solution import Solution
from dualfem.solvers.settings import Settings


class Stokes(Model):
    """Velocity and pressure of slow incompressible flow. A boundary is free of traction by default.

    Args:
        geometry: a 2D or 3D geometry.
        viscosity: the dynamic viscosity, a positive value.
        element: "taylor-hood" (any cells, curved where the mesh is), or on triangles and
            tetrahedra "mini" or "crouzeix-raviart". The last uses the form ν∇u:∇v, and the others
            2ν ε(u):ε(v).
        density: a positive value, for unsteady flow.
    """

    _field_name = "velocity"

    def __init__(
        self,
        geometry: Geometry,
        viscosity: ValueLike,
        element: str = "taylor-hood",
        density: ValueLike = 1,
    ) -> None:
        domain = domain_of(geometry)
        check_choice("element", element, ("taylor-hood", "mini", "crouzeix-raviart"))
        cell = domain.mesh.topology.cell_name()
        if element != "taylor-hood" and cell not in ("triangle", "tetrahedron"):
            raise InputError(
                f"The element {element!r} needs triangles or tetrahedra, but the mesh has "
                f"{cell} cells."
            )
        self._nonconforming = element == "crouzeix-raviart"
        velocity, pressure, degree = lagrange_element(cell, 2), lagrange_element(cell, 1), 2
        if element == "mini":
            bubble = basix.ufl.element("Bubble", cell, domain.dim + 1)
            velocity, degree = basix.ufl.enriched_element([pressure, bubble]), 1
        elif self._nonconforming:
            velocity, degree = basix.ufl.element("CR", cell, 1), 1
            pressure = basix.ufl.element("DG", cell, 0)
        super().__init__(affordable_space(domain, velocity, degree, domain.dim))
        self._pressure_element = pressure
        self._viscosity = self._material("viscosity", viscosity)
        self._density = self._material("density", density)
        self._walls: list[_Wall] = []

    def traction(self, region: RegionLike, value: ValueLike) -> None:
        """Prescribe the stress vector on a boundary; at a right-hand end, (−p, 0) is a pressure."""
        self._add_load("traction", value, region, self._domain.dim - 1)

    def slip(self, region: RegionLike, threshold: ValueLike = 0, adhesion: ValueLike = 0) -> None:
        """Make a boundary a wall on which the fluid sticks until the shear exceeds `threshold`.

        Beyond that, shear = threshold + adhesion · slip speed. The defaults give free slip.
        """
        if self._nonconforming:
            raise InputError(
                "slip is not available with the element 'crouzeix-raviart': it uses the form "
                "∇u:∇v, whose boundary stress is not the wall shear. Use 'taylor-hood' or 'mini'."
            )
        facets = self._facets(region, "slip").entities
        for other in self._walls:
            if anywhere(self._domain.comm, np.isin(facets, other.facets)):
                raise InputError(
                    f"The slip walls {describe(other.region)} and {describe(region)} overlap."
                )
        coefficients = (
            self._value("The slip threshold", threshold),
            self._value("The adhesion", adhesion),
        )
        for each in coefficients:
            if each.constant is not None:
                each.require(each.constant, each.constant >= 0, "zero or positive")
        keys, dim = region_keys(region), self._domain.dim - 1
        parts = [(key, self._domain.select(key, dim, "slip")) for key in keys if len(keys) > 1]
        self._walls.append(_Wall(region, facets, *coefficients, parts))

    def _add_contact(self, build: Callable[[NodalSpace], Sequence[Condition]]) -> None:
        if self._nonconforming:
            raise InputError(
                "periodic is not available with the element 'crouzeix-raviart', which has no "
                "continuous trace. Use 'taylor-hood' or 'mini'."
            )
        super()._add_contact(build)

    def steps(
        self,
        times: Iterable[float],
        solver: str | Settings = "auto",
        subdomains: Subdomains = "auto",
        rtol: float = 1e-8,
        initial: ValueLike = 0,
    ) -> Iterator[Solution]:
        """Yield a backward Euler step for each time after the first, from the velocity `initial`.

        Steps of equal length share one factorization.
        """
        space, listed = self._space, checked_times(times)
        velocity = self._value("The initial velocity", initial, space.width, elsewhere=0.0)
        start = velocity.at(space.node_sites(np.arange(space.owned)), listed[0]).T.copy()
        return Run(self._problem(start), solver, subdomains, rtol).steps(listed)

    def _problem(self, initial: Array | None = None) -> Problem:
        problem = super()._problem()
        pressure_space = problem.space.beside(self._pressure_element)
        flow = Flow(pressure_space, self._nonconforming, initial)
        return replace(problem, flow=flow, pressure=PressureField(pressure_space))

    def _conditions(self, space: NodalSpace) -> list[Condition]:
        walls = [_Walls(space, list(self._walls))] if self._walls else []
        return [*walls, *super()._conditions(space)]

    def _physics(self, space: NodalSpace, time: float) -> Physics:
        dx, dm = stiffness_measure(space), stiffness_measure(space, with_mass=True)
        viscosity = self._viscosity.coefficient(space, dx, time)
        density = self._density.coefficient(space, dm, time)

        moduli = self._viscosity.of_cells(space, time)

        def rate(u: Any) -> Any:
            return ufl.grad(u) if self._nonconforming else 2 * ufl.sym(ufl.grad(u))

        def flux(u: Any, p: Any) -> Any:
            return cell_function(space.domain.mesh, moduli) * rate(u) - p * ufl.Identity(len(u))

        return Physics(
            space,
            lambda u, v: viscosity * ufl.inner(rate(u), ufl.grad(v)) * dx,
            moduli,
            lambda u, v: density * ufl.inner(u, v) * dm,
            self._density.of_cells(space, time),
            flux=flux,
        )

    def _modes(self, space: NodalSpace, points: Array) -> Array:
        domain = space.given_domain
        if self._nonconforming:
            return constant_modes(points, domain.dim)
        return rigid_modes(points, domain)


@dataclass(frozen=True)
class _Wall:
    region: RegionLike
    facets: Array
    threshold: Value
    adhesion: Value
    parts: list[tuple[RegionLike, Array]]


class _Walls:
    """All slip walls as one condition, because walls that meet share their nodes and normals."""

    def __init__(self, space: NodalSpace, walls: list[_Wall]) -> None:
        domain = space.given_domain
        facets = np.sort(np.concatenate([wall.facets for wall in walls]))
        self._trace = boundary_trace(Patches(space, domain.dim - 1, facets))
        self._walls = [(wall, np.isin(facets, wall.facets)) for wall in walls]
        self.sides = [Side(None)]
        for wall in walls:
            for part, own in [(wall.region, wall.facets), *wall.parts]:
                self.sides.append(Side(part, within=np.isin(facets, own)))

    def coupling(self, moment: Moment) -> Coupling:
        trace = self._trace
        thresholds, adhesions = np.zeros((2, *trace.shares.shape))
        for wall, within in self._walls:
            thresholds += trace.coefficients(wall.threshold, moment.time, within)
            adhesions += trace.coefficients(wall.adhesion, moment.time, within)
        return wall_coupling(trace, moment.supports, trace.lump(thresholds), trace.lump(adhesions))
