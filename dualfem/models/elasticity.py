"""Linear elasticity with contact and friction."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import ufl

from dualfem.algebra.vectors import Array, gathered
from dualfem.discretization.compiling import compiled_expression
from dualfem.discretization.contact.conditions import Side, paired_sheets
from dualfem.discretization.contact.facing import opposite_facings
from dualfem.discretization.contact.traces import boundary_trace
from dualfem.discretization.loads import PointLoad, locate_point
from dualfem.discretization.materials import piecewise_measure, rigid_modes, stiffness_measure
from dualfem.discretization.physics import Fields, Form, Physics
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.values import ValueLike
from dualfem.dualization.primal import Law
from dualfem.errors import InputError, check_choice, check_point
from dualfem.geometries.domain import RegionLike
from dualfem.geometries.geometry import Geometry, domain_of
from dualfem.models.contact import Contact, Coulomb, Plane, SignedDistance, Sphere, Tresca
from dualfem.models.model import Model
from dualfem.models.own_form import Kernel, OwnForm
from dualfem.models.spaces import lagrange_space

# This share of the model's size balances truncation and rounding in a central difference.
_DIFFERENCE_STEP = 1e-6


class Elasticity(Model):
    """The displacement of isotropic bodies at small strain.

    Args:
        geometry: a 2D or 3D geometry, with one or more bodies.
        young: Young's modulus, a positive value.
        poisson: Poisson's ratio, between −1 and 0.5.
        degree: 1 or 2; by default the order of the mesh.
        plane: "strain" or "stress", in 2D. Forces are then per unit thickness.
    """

    _field_name = "displacement"

    def __init__(
        self,
        geometry: Geometry,
        young: ValueLike,
        poisson: ValueLike,
        degree: int | None = None,
        plane: str = "strain",
    ) -> None:
        domain = domain_of(geometry)
        check_choice("plane", plane, ("strain", "stress"))
        if plane == "stress" and domain.dim == 3:
            raise InputError("plane='stress' is for 2D geometries, but this one is 3D.")
        super().__init__(lagrange_space(domain, degree, domain.dim))
        self._plane_stress = plane == "stress"
        self._young = self._material("Young's modulus (young)", young)
        self._poisson = self._material(
            "Poisson's ratio (poisson)",
            poisson,
            lambda values: (values > -1) & (values < 0.5),
            "above -1 and below 0.5 (for a nearly incompressible material use 0.499 and degree=2)",
        )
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

    def contact(
        self,
        region: RegionLike,
        against: Plane | Sphere | Callable[..., Any] | RegionLike,
        friction: Tresca | Coulomb | None = None,
    ) -> None:
        """Keep a boundary region from penetrating an obstacle or another body.

        Args:
            region: the surface whose nodes carry the contact forces.
            against: a `Plane`, a `Sphere`, a signed distance as a function of x or (x, t) that is
                positive outside the obstacle, or another region, whose mesh need not match.
            friction: `Tresca`, `Coulomb`, or None.
        """
        law, coefficient = None, None
        if isinstance(friction, Tresca):
            law, coefficient = Law.TRESCA, self._value("The Tresca bound", friction.bound)
        elif isinstance(friction, Coulomb):
            law, coefficient = (
                Law.COULOMB,
                self._value("The Coulomb coefficient", friction.coefficient),
            )
        elif friction is not None:
            raise InputError(
                f"friction must be Tresca(bound), Coulomb(coefficient) or None, not {friction!r}."
            )
        obstacle, other = self._obstacle(against), cast(RegionLike, against)
        regions = (region,) if obstacle else (region, other)
        facets = [self._facets(each, "contact") for each in regions]
        young = self._young

        def build(space: NodalSpace) -> list[Contact]:
            surfaces = [each.on(space) for each in facets]
            if obstacle is not None:
                trace = boundary_trace(surfaces[0])
                contact = Contact([Side(region)], trace, obstacle, law, coefficient)
                if not isinstance(obstacle, SignedDistance):
                    contact.gaps(0.0)  # a wrong dimension or side shows at once
                return [contact]
            moduli = space.domain.with_ghosts(replace(young, valid=np.isfinite).of_cells(space, 0))
            stiffness = [gathered(space.comm, moduli[each.cells]) for each in surfaces]
            pair_up = partial(opposite_facings, stiffness=stiffness)
            sheets = paired_sheets(surfaces, regions, pair_up, "never face each other")
            return [
                Contact(sides, facing.trace, None, law, coefficient, facing)
                for facing, sides in sheets
            ]

        self._add_contact(build)

    def _obstacle(self, against: Any) -> Plane | Sphere | SignedDistance | None:
        """The rigid obstacle, or None for a region. A predicate is told apart by its booleans."""
        if isinstance(against, Plane | Sphere):
            return against
        if not callable(against):
            return None
        lower, upper = self._domain.bounding_box
        try:
            if (
                np.asarray(
                    against(np.pad(np.c_[lower, upper], ((0, 3 - len(lower)), (0, 0))))
                ).dtype
                == bool
            ):
                return None
        except Exception:  # a function of (x, t), or a faulty one, which its Value then reports
            pass
        return SignedDistance(
            self._value("The signed distance", against),
            _DIFFERENCE_STEP * float((upper - lower).max()),
        )

    def _lame(self, young: Any, poisson: Any) -> tuple[Any, Any]:
        shear = young / (2 * (1 + poisson))
        return 2 * shear * poisson / (1 - (1 if self._plane_stress else 2) * poisson), shear

    def _physics(self, space: NodalSpace, time: float) -> Physics:
        moduli = self._young.of_cells(space, time)
        if self._own:
            return Physics(space, self._own, moduli, derive=partial(self._own_fields, space))
        dx, materials = stiffness_measure(space), (self._young, self._poisson)
        lam, mu = self._lame(*(each.coefficient(space, dx, time) for each in materials))
        if all(each.value.is_piecewise_constant for each in materials):
            dx = piecewise_measure(space)
        nodal = self._lame(*(each.at_nodes(space, time)[..., None, None] for each in materials))
        normal = np.diag([1.0, 1.0, 0.0 if self._plane_stress else 1.0])

        def stiffness(u: ufl.Argument, v: ufl.Argument) -> ufl.Form:
            shear = 2 * mu * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v))
            return (shear + lam * ufl.div(u) * ufl.div(v)) * dx

        def fields(u: Array) -> dict[str, Array]:
            strain = _tensors(space, lambda field: ufl.sym(ufl.grad(field)), u)
            volume = np.trace(strain, axis1=2, axis2=3)[..., None, None]
            return _stress_field(nodal[0] * volume * normal + 2 * nodal[1] * strain)

        return Physics(space, stiffness, moduli, derive=lambda u: partial(fields, u))

    def _own_fields(self, space: NodalSpace, u: Array) -> Fields:
        """Computed at once, since the user's function may depend on anything."""
        if self._own_stress is None:
            return dict
        return _stress_field(_tensors(space, self._own_stress, u)).copy

    def _modes(self, space: NodalSpace, points: Array) -> Array:
        domain = space.given_domain
        return self._own.modes(points) if self._own else rigid_modes(points, domain)


def _tensors(space: NodalSpace, of_field: Callable[[Any], Any], u: Array) -> Array:
    """A UFL tensor of the field at the nodes of each owned cell, filled up to 3 × 3."""
    tensor = of_field(space.function(u, "u", on_given_mesh=False))
    cells = np.arange(space.domain.cell_count)
    compiled = compiled_expression(space.comm, "The stress", tensor, space.reference_points)
    values = compiled.eval(space.domain.mesh, cells)
    return np.pad(values, [(0, 0)] * 2 + [(0, 3 - values.shape[2])] * 2)


def _stress_field(stress: Array) -> dict[str, Array]:
    return {"stress": stress[:, :, [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]}
