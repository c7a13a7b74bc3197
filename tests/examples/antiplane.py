"""A whole new model: antiplane shear, with faults that slip at a given stress."""

from dataclasses import dataclass

import numpy as np
import ufl

from dualfem.discretization.contact.conditions import Side
from dualfem.discretization.contact.coupling import sliding_coupling
from dualfem.discretization.contact.traces import Trace, boundary_trace
from dualfem.discretization.materials import constant_modes, stiffness_measure
from dualfem.discretization.physics import Physics
from dualfem.discretization.values import Value
from dualfem.dualization.primal import Law
from dualfem.geometries.geometry import domain_of
from dualfem.models.model import Model
from dualfem.models.spaces import lagrange_space


class Antiplane(Model):
    """The displacement along the axis of a long body."""

    _field_name = "warping"

    def __init__(self, geometry, shear_modulus, degree=None):
        super().__init__(lagrange_space(domain_of(geometry), degree, width=1))
        self._modulus = self._material("The shear modulus", shear_modulus)

    def fault(self, region, strength):
        """Hold a boundary until its shear stress reaches `strength`."""
        facets, value = self._facets(region, "fault"), self._value("The strength", strength)

        def build(space):
            trace = boundary_trace(facets.on(space))
            return [Fault([Side(region)], trace, value)]

        self._add_contact(build)

    def _physics(self, space, time):
        dx = stiffness_measure(space)
        modulus = self._modulus.coefficient(space, dx, time)
        return Physics(
            space,
            stiffness=lambda u, v: modulus * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx,
            moduli=self._modulus.of_cells(space, time),
        )

    def _modes(self, space, points):
        return constant_modes(points, 1)


@dataclass(frozen=True)
class Fault:
    sides: list[Side]
    trace: Trace
    strength: Value

    def coupling(self, moment):
        trace = self.trace
        coupling = sliding_coupling(trace, moment.supports, has_friction=True)
        bounds = trace.lump(trace.coefficients(self.strength, moment.time))
        origin = trace.space.apply(trace.operator, moment.previous)
        coupling.add_tangential(Law.TRESCA, bounds, np.ones(len(bounds), bool), origin)
        return coupling
