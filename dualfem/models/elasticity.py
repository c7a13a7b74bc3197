"""Linear elasticity with contact and friction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl

from dualfem.algebra.vectors import Array
from dualfem.analysis.problem import Problem
from dualfem.discretization.physics import Fields, Form, Physics
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.values import ValueLike
from dualfem.errors import InputError
from dualfem.geometries.geometry import Geometry
from dualfem.geometries.regions import RegionLike
from dualfem.models.deformable import Deformable, poisson_rule
from dualfem.models.own_form import Kernel, OwnForm
from dualfem.models.small_strain import SmallStrain, at_cell_nodes, six_components


class Elasticity(Deformable):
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

    def __init__(
        self,
        geometry: Geometry,
        young: ValueLike,
        poisson: ValueLike,
        degree: int | None = None,
        plane: str = "strain",
        mixed: bool = False,
    ) -> None:
        super().__init__(geometry, degree, plane, mixed)
        self._law = SmallStrain(
            self._material("Young's modulus (young)", young),
            self._material("Poisson's ratio (poisson)", poisson, *poisson_rule(mixed)),
            plane == "stress",
            bool(mixed),
        )
        self._law.warn_of_locking(self._space)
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

    def _cells(self, region: RegionLike | None, purpose: str) -> Array:
        if self._own:
            raise InputError(f"{purpose} needs the material, which a form of your own hides.")
        return super()._cells(region, purpose)

    def _moduli(self, space: NodalSpace) -> Array:
        return self._law.young.at_start(space)

    def _problem(self) -> Problem:
        problem = super()._problem()
        if self._own:
            return replace(problem, physics=partial(self._own_physics, problem.space, self._own))
        law = replace(self._law, heats=tuple(self._heats), shanks=tuple(self._shanks))
        pressure = law.pressure_field(problem.space)
        physics = partial(law.physics, problem.space, pressure)
        return replace(problem, physics=physics, pressure=pressure, is_mixed=law.is_mixed)

    def _own_physics(self, space: NodalSpace, form: Form, time: float) -> Physics:
        domain = space.given_domain
        # The form may tell any regions apart.
        signature = np.zeros((domain.cell_count, 1))
        for number, region in enumerate(domain.regions):
            if region.dim == domain.dim:
                signature[domain.owned(domain.dim, region.entities[domain.dim])] += np.log(
                    number + 2
                )
        derive = partial(self._own_fields, space)
        return Physics(space, form, np.ones(domain.cell_count), derive=derive, signature=signature)

    def _own_fields(self, space: NodalSpace, u: Array, *_: object) -> Fields:
        """Computed at once, since the user's function may depend on anything."""
        if self._own_stress is None:
            return dict
        return {"stress": six_components(at_cell_nodes(space, self._own_stress, u))}.copy

    def _modes(self, space: NodalSpace, points: Array) -> Array:
        return self._own.modes(points) if self._own else super()._modes(space, points)
