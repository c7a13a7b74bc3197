"""Linear elasticity with contact and friction."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np
import ufl

from dualfem.algebra.vectors import Array, anywhere, unit_vectors
from dualfem.analysis.problem import Problem
from dualfem.discretization.contact.bonds import Bond
from dualfem.discretization.contact.conditions import Condition, Side
from dualfem.discretization.contact.rollers import Roller, rollers
from dualfem.discretization.loads import PointLoad, RemoteLoad, locate_point
from dualfem.discretization.materials import (
    Material,
    rigid_modes,
)
from dualfem.discretization.patches import Patches
from dualfem.discretization.physics import Fields, Form, Physics
from dualfem.discretization.space import ON_AXIS, NodalSpace
from dualfem.discretization.supports import Fix
from dualfem.discretization.values import ValueLike
from dualfem.errors import InputError, check_choice, check_point
from dualfem.geometries.domain import RegionLike, describe, region_keys
from dualfem.geometries.geometry import Geometry, domain_of
from dualfem.models.contact import Contact, Coulomb, Plane, Sphere, Tresca
from dualfem.models.model import Tieable
from dualfem.models.own_form import Kernel, OwnForm
from dualfem.models.shanks import Shank
from dualfem.models.small_strain import SmallStrain, at_cell_nodes, six_components
from dualfem.models.spaces import lagrange_space
from dualfem.models.surfaces import (
    against_obstacle,
    between_regions,
    everywhere,
    friction_of,
    obstacle_of,
)


class Elasticity(Tieable):
    """The displacement of isotropic bodies at small strain.

    Args:
        geometry: a 2D or 3D geometry, with one or more bodies.
        young: Young's modulus, a positive value.
        poisson: Poisson's ratio, between −1 and 0.5; with `mixed`, 0.5 too.
        degree: 1 or 2; by default the order of the mesh.
        plane: "strain" or "stress", in 2D. Forces are then per unit thickness. With
            "axisymmetric", x is the radius and y the axis, and forces are those of the full circle.
        mixed: whether the pressure is a field of its own, so that nothing locks.
    """

    _field_name = "displacement"

    def __init__(
        self,
        geometry: Geometry,
        young: ValueLike,
        poisson: ValueLike,
        degree: int | None = None,
        plane: str = "strain",
        mixed: bool = False,
    ) -> None:
        domain = domain_of(geometry)
        check_choice("plane", plane, ("strain", "stress", "axisymmetric"))
        if plane != "strain" and domain.dim == 3:
            raise InputError(f"plane={plane!r} is for 2D geometries, but this one is 3D.")
        if not isinstance(mixed, bool | np.bool_):
            raise InputError(f"mixed must be True or False, not {mixed!r}.")
        super().__init__(lagrange_space(domain, degree, domain.dim, plane == "axisymmetric"))
        self._law = SmallStrain(
            self._material("Young's modulus (young)", young),
            self._material(
                "Poisson's ratio (poisson)",
                poisson,
                lambda values: (values > -1) & ((values <= 0.5) if mixed else (values < 0.5)),
                "above -1 and below 0.5 (mixed=True also takes 0.5)",
            ),
            plane == "stress",
            bool(mixed),
        )
        self._law.warn_of_locking(self._space)
        self._rollers: list[Callable[[NodalSpace], list[Fix | Roller]]] = []
        self._everywhere: Callable[[NodalSpace, int], list[Contact]] = lambda *_: []
        self._own: OwnForm | None = None
        self._own_stress: Callable[[Any], Any] | None = None

    @classmethod
    def from_form(
        cls,
        geometry: Geometry,
        form: Form,
        kernel: Kernel = "rigid",
        degree: int | None = None,
        stress: Callable[[Any], Any] | None = None,
    ) -> Elasticity:
        """A model of a displacement with a form of your own.

        Args:
            geometry: as for `Elasticity`.
            form: a function of the trial and test function that returns a symmetric, positive
                semidefinite UFL form.
            kernel: "rigid", "constant", None, or a list of values that span the fields without
                energy.
            degree: as for `Elasticity`.
            stress: a function from the displacement to its UFL stress tensor, for output.
        """
        model = cls(geometry, young=1, poisson=0, degree=degree)
        model._own, model._own_stress = OwnForm(model._space, form, kernel), stress
        if stress is not None:
            tensor = (
                stress(ufl.Coefficient(model._space.function_space)) if callable(stress) else None
            )
            if getattr(tensor, "ufl_shape", None) not in ((2, 2), (3, 3)):
                raise InputError(
                    "stress must be a function of u that returns a 2×2 or 3×3 UFL tensor."
                )
        return model

    def traction(self, region: RegionLike, value: ValueLike) -> None:
        """Add a force per area on a surface."""
        self._add_load("traction", value, region, self._domain.dim - 1)

    def pressure(self, region: RegionLike, value: ValueLike) -> None:
        """Add a pressure on a boundary, positive when it pushes into the body."""
        self._add_load("pressure", value, region, self._domain.dim - 1)

    def force(self, point: Sequence[float], value: ValueLike) -> None:
        """Add a force at a point of a body."""
        dim = self._domain.dim
        place = check_point("The point", point, (dim,))
        locate_point(self._domain, place)
        self._loads.append(PointLoad(place, self._value("The force", value, dim)))

    def remote_load(
        self,
        region: RegionLike,
        point: Sequence[float],
        force: ValueLike = 0,
        moment: ValueLike = 0,
    ) -> None:
        """Spread a force at a point, and a moment, over a surface without stiffening it.

        In 2D the moment is a number. Both may be functions of (x, t).
        """
        dim = self._domain.dim
        facets = self._facets(region, "remote_load", boundary_only=False).entities
        values = (
            self._value("The force", force, dim),
            self._value("The moment", moment, 2 * dim - 3),
        )
        self._loads.append(RemoteLoad(facets, check_point("The point", point, (dim,)), *values))

    def thermal_strain(self, value: ValueLike, region: RegionLike | None = None) -> None:
        """Add the free strain αΔT in all directions, everywhere or in a region."""
        cells = np.zeros(self._domain.cell_count, bool)
        cells[self._cells(region, "thermal_strain")] = True
        strain = Material(self._value("The thermal strain", value, elsewhere=0.0), np.isfinite)
        self._law = replace(self._law, heats=(*self._law.heats, (strain, cells)))

    def preload(self, region: RegionLike, force: ValueLike, axis: Sequence[float]) -> None:
        """Shorten the cells of a bolt's shank along `axis`, until they carry `force`.

        `steps` does so in its first step, and then keeps that length.
        """
        cells, space = self._cells(region, "preload"), self._space
        direction = np.array(check_point("The axis", axis, (space.width,)))
        if not direction.any():
            raise InputError("The axis of a preload must not be zero.")
        if space.is_revolved and direction[0]:
            raise InputError("In an axisymmetric model, the axis of a preload must be (0, 1).")
        for other in self._law.shanks:
            if anywhere(space.comm, np.isin(cells, other.cells)):
                pair = f"{describe(other.region)} and {describe(region)}"
                raise InputError(f"The preloaded regions {pair} overlap.")
        shank = Shank(region, cells, unit_vectors(direction), self._value("The preload", force))
        shank.check(space)
        self._law = replace(self._law, shanks=(*self._law.shanks, shank))

    def contact(
        self,
        region: RegionLike,
        against: Plane | Sphere | Callable[..., Any] | RegionLike,
        friction: Tresca | Coulomb | None = None,
        gap: ValueLike | None = None,
    ) -> None:
        """Keep a boundary region from penetrating an obstacle or another body.

        Args:
            region: the surface whose nodes carry the contact forces.
            against: a `Plane`, a `Sphere`, a signed distance as a function of x or (x, t) that is
                positive outside the obstacle, or another region, whose mesh need not match.
            friction: `Tresca`, `Coulomb`, or None.
            gap: replaces the measured initial gap: 0 for touching, negative for an interference.
        """
        law, obstacle = friction_of(self._domain, friction), obstacle_of(self._domain, against)
        stated = None if gap is None else self._value("The gap", gap)
        regions = (region,) if obstacle else (region, cast(RegionLike, against))
        facets = [self._facets(each, "contact") for each in regions]

        def build(space: NodalSpace) -> list[Contact]:
            surfaces = [each.on(space) for each in facets]
            if obstacle is None:
                return between_regions(surfaces, regions, self._moduli(space), law, stated)
            return against_obstacle(
                surfaces[0], Side(region, obstacle=against), obstacle, law, stated
            )

        self._add_contact(build)

    def contact_all(self, friction: Tresca | Coulomb | None = None) -> None:
        """Let every boundary touch every other that faces it, those of its own body too.

        Gaps may be up to a tenth of the larger body's size, and half that within one body. Where
        `contact` or `tie` joins two surfaces, that holds instead.
        """
        law, stated = friction_of(self._domain, friction), super()._conditions
        self._everywhere = lru_cache(maxsize=1)(
            lambda space, calls: everywhere(space, self._moduli(space), law, stated(space))
        )

    def _cells(self, region: RegionLike | None, purpose: str) -> Array:
        if self._own:
            raise InputError(f"{purpose} needs the material, which a form of your own hides.")
        return Patches.of(self._space, region, self._domain.dim, purpose).entities

    def _moduli(self, space: NodalSpace) -> Array:
        return self._law.young.at_start(space)

    def _fix_normal(self, region: RegionLike, value: ValueLike) -> None:
        parts = [self._facets(key, "fix along the normal") for key in region_keys(region)]
        given = self._value("The fixed value", value)
        self._rollers.append(
            lambda space: rollers(region, [each.on(space) for each in parts], given)
        )

    def _problem(self) -> Problem:
        problem = super()._problem()
        supports = [each for build in self._rollers for each in build(problem.space)]
        space, pressure = problem.space, self._law.pressure_field(problem.space)
        if space.is_revolved:
            on_axis = space.points[: space.owned, 0] < ON_AXIS * self._domain.bounding_box[1][0]
            zero = self._value("The radial displacement on the axis", 0)
            supports.append(Fix("the axis", on_axis, [0], zero, None, is_implied=True))
        return replace(
            problem,
            physics=problem.physics if self._own else partial(self._law.physics, space, pressure),
            pressure=pressure,
            is_mixed=self._law.is_mixed,
            fixes=(*problem.fixes, *(each for each in supports if isinstance(each, Fix))),
            conditions=(
                *(each for each in supports if isinstance(each, Roller)),
                *problem.conditions,
            ),
        )

    def _conditions(self, space: NodalSpace) -> list[Condition]:
        conditions = super()._conditions(space)
        conditions += self._everywhere(space, len(self._contacts))
        ties = [each.facing for each in conditions if isinstance(each, Bond) and each.sides]
        return [each.beside(ties) if isinstance(each, Contact) else each for each in conditions]

    def _physics(self, space: NodalSpace, time: float) -> Physics:
        if not self._own:
            return self._law.physics(space, self._law.pressure_field(space), time)
        domain = space.given_domain
        # The form may tell any regions apart.
        signature = np.zeros((domain.cell_count, 1))
        for number, region in enumerate(domain.regions):
            if region.dim == domain.dim:
                signature[domain.owned(domain.dim, region.entities[domain.dim])] += np.log(
                    number + 2
                )
        derive = partial(self._own_fields, space)
        return Physics(
            space, self._own, np.ones(domain.cell_count), derive=derive, signature=signature
        )

    def _own_fields(self, space: NodalSpace, u: Array, *_: object) -> Fields:
        """Computed at once, since the user's function may depend on anything."""
        if self._own_stress is None:
            return dict
        return {"stress": six_components(at_cell_nodes(space, self._own_stress, u))}.copy

    def _modes(self, space: NodalSpace, points: Array) -> Array:
        domain = space.given_domain
        return self._own.modes(points) if self._own else rigid_modes(points, domain)
