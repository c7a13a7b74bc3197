"""Linear elasticity with contact and friction."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dolfinx
import numpy as np
import ufl

from dualfem.discretization.facing import opposite_facings
from dualfem.discretization.loads import PointLoad
from dualfem.discretization.materials import Material, rigid_modes, stiffness_measure
from dualfem.discretization.traces import boundary_trace
from dualfem.discretization.values import ValueLike
from dualfem.dualization.primal import Law
from dualfem.errors import InputError, check_choice, check_point
from dualfem.geometries.domain import RegionLike
from dualfem.geometries.geometry import Geometry, domain_of
from dualfem.models.conditions import Side, paired_sheets
from dualfem.models.contact import (
    Contact,
    Coulomb,
    Plane,
    SignedDistance,
    Sphere,
    Tresca,
)
from dualfem.models.model import Model, lagrange_space
from dualfem.models.own_form import Form, Kernel, OwnForm
from dualfem.solvers.vectors import Array, gathered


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
        self._young = Material(self._space, "Young's modulus (young)", young)
        self._poisson = Material(
            self._space,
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
        self._loads.append(
            PointLoad(
                self._space,
                check_point("The point", point, (dim,)),
                self._value("The force", value, dim),
            )
        )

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
        facets = self._facets(region, "contact")
        if (obstacle := self._obstacle(against)) is not None:
            contact = Contact([Side(region)], boundary_trace(facets), obstacle, law, coefficient)
            if not isinstance(obstacle, SignedDistance):
                contact.gaps(0.0)  # a wrong dimension or side shows at once
            self._conditions.append(contact)
            return
        other: Any = against
        surfaces = (facets, self._facets(other, "contact"))
        young = self._domain.with_ghosts(self._young.of_cells)
        moduli = [gathered(self._domain.comm, young[each.cells]) for each in surfaces]
        pair_up = partial(opposite_facings, stiffness=moduli)
        self._conditions += [
            Contact(sides, facing.trace, None, law, coefficient, facing)
            for facing, sides in paired_sheets(
                surfaces, (region, other), pair_up, "never face each other"
            )
        ]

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
            self._value("The signed distance", against), 1e-6 * float((upper - lower).max())
        )

    def _lame(self, young: Any, poisson: Any) -> tuple[Any, Any]:
        shear = young / (2 * (1 + poisson))
        return 2 * shear * poisson / (1 - (1 if self._plane_stress else 2) * poisson), shear

    def _form(self, u: ufl.Argument, v: ufl.Argument) -> ufl.Form:
        if self._own:
            return self._own(u, v)
        dx = stiffness_measure(self._space)
        lam, mu = self._lame(self._young.coefficient(dx), self._poisson.coefficient(dx))
        return (
            2 * mu * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + lam * ufl.div(u) * ufl.div(v)
        ) * dx

    def _modes(self, points: Array) -> Array:
        return self._own.modes(points) if self._own else rigid_modes(points, self._domain)

    def _material_classes(self) -> Array:
        return self._young.classes()

    def _cell_fields(self, u: Array, points: Array) -> dict[str, Array]:
        if self._own and self._own_stress is None:
            return {}
        domain = self._space.domain
        function = self._space.function(u, "u", on_given_mesh=False)
        tensor = self._own_stress(function) if self._own_stress else ufl.sym(ufl.grad(function))
        values = dolfinx.fem.Expression(tensor, points).eval(
            domain.mesh, np.arange(domain.cell_count)
        )
        stress = np.zeros((*values.shape[:2], 3, 3))
        stress[:, :, : values.shape[2], : values.shape[2]] = values
        if not self._own:
            # Just inside the cell, a material that jumps along its boundary has the cell's value.
            inner = points + 1e-6 * (points.mean(axis=0) - points)
            lam, mu = (
                each[..., None, None]
                for each in self._lame(self._young.at(inner), self._poisson.at(inner))
            )
            normal = np.diag([1.0, 1.0, 0.0 if self._plane_stress else 1.0])
            stress = (
                2 * mu * stress + lam * np.trace(stress, axis1=2, axis2=3)[..., None, None] * normal
            )
        return {"stress": stress[:, :, [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]}
