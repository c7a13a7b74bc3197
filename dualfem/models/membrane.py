"""Membranes: −div(tension · grad u) = f, with obstacles and with contact between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import ufl

from dualfem.algebra.vectors import Array, largest
from dualfem.discretization.contact.conditions import Condition, Moment, Side, paired_sheets
from dualfem.discretization.contact.coupling import Coupling, free_components
from dualfem.discretization.contact.facing import coincident_facings
from dualfem.discretization.contact.traces import Trace, boundary_trace
from dualfem.discretization.materials import cell_function, constant_modes, stiffness_measure
from dualfem.discretization.patches import Patches
from dualfem.discretization.physics import Form, Physics
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.values import Value, ValueLike
from dualfem.dualization.primal import Law
from dualfem.errors import LAST_DIGIT, TOUCHING, InputError, collectively
from dualfem.geometries.geometry import Geometry, domain_of
from dualfem.geometries.regions import RegionLike
from dualfem.geometries.selection import names_in, natural_dim
from dualfem.models.model import Tieable
from dualfem.models.own_form import Kernel, OwnForm
from dualfem.models.spaces import lagrange_space
from dualfem.models.statements import statement


class Membrane(Tieable):
    """A scalar field u, the deflection, that minimises ½∫tension |∇u|² − ∫fu.

    Args:
        geometry: a 2D or 3D geometry, with one or more bodies.
        tension: a positive value.
        degree: 1 or 2; by default the order of the mesh.
    """

    _field_name = "u"

    def __init__(
        self, geometry: Geometry, tension: ValueLike = 1, degree: int | None = None
    ) -> None:
        super().__init__(lagrange_space(domain_of(geometry), degree, 1))
        self._tension = self._material("tension", tension)
        self._obstacles: list[_Bounds] = []
        self._own: OwnForm | None = None

    @classmethod
    def from_form(
        cls, geometry: Geometry, form: Form, kernel: Kernel = "constant", degree: int | None = None
    ) -> Membrane:
        """A scalar model with a form of your own.

        Args:
            geometry: as for `Membrane`.
            form: a function of the trial and test function that returns a symmetric, positive
                semidefinite UFL form.
            kernel: "constant", None, or a list of values that span the fields without energy.
            degree: as for `Membrane`.
        """
        model = cls(geometry, degree=degree)
        model._own = OwnForm(model._space, form, kernel)
        return model

    @statement
    def load(self, value: ValueLike, region: RegionLike | None = None) -> None:
        """Add a force per area, everywhere or in a region; on a boundary region, per length."""
        domain = self._domain
        dim = domain.dim if region is None else natural_dim(domain, region, prefer_cells=True)
        self._add_load("load", value, region, dim)

    @statement
    def obstacle(
        self,
        lower: ValueLike | None = None,
        upper: ValueLike | None = None,
        region: RegionLike | None = None,
    ) -> None:
        """Keep lower ≤ u ≤ upper at the nodes of the domain, of a part of it, or of a boundary."""
        if lower is None and upper is None:
            raise InputError("obstacle needs a lower bound, an upper bound or both.")
        bounds = {
            sign: self._value(f"The {name} obstacle", given, elsewhere=sign * np.inf)
            for sign, name, given in ((-1.0, "lower", lower), (1.0, "upper", upper))
            if given is not None
        }
        patches = self._patches(region, "obstacle")
        for other in self._obstacles:
            # A lower and an upper bound on one region make one condition, however they are given.
            is_same = names_in(self._domain, other.region) == names_in(self._domain, region)
            if is_same and not other.values.keys() & bounds.keys():
                bounds |= other.values
                self._obstacles.remove(other)
                break
        self._obstacles.append(_Bounds(region, patches, bounds))

    @statement
    def contact(self, above: RegionLike, below: RegionLike, gap: ValueLike = 0) -> None:
        """Keep u on `above`, plus `gap`, from sinking under u on `below`.

        The two regions lie on each other: two edges that meet, or two overlapping membranes.
        Their meshes need not match.
        """
        first, second = self._patches(above, "contact"), self._patches(below, "contact")
        if first.dim != second.dim or first.dim == 3:
            raise InputError("contact needs two boundaries, or in 2D two overlapping areas.")
        value = self._value("The gap", gap)

        def build(space: NodalSpace) -> list[_Stacking]:
            surfaces = [first.on(space), second.on(space)]
            problem = "lie on each other nowhere, so they cannot come into contact"
            sheets = paired_sheets(surfaces, (above, below), coincident_facings, problem)
            return [_Stacking(sides, facing.trace, value) for facing, sides in sheets]

        self._add_contact(build)

    def _conditions(self, space: NodalSpace) -> list[Condition]:
        obstacles: list[_Obstacle] = []
        for each in self._obstacles:
            trace = boundary_trace(each.patches.on(space))
            obstacles.append(_Obstacle([Side(each.region)], trace, each.values, list(obstacles)))
        return [*obstacles, *super()._conditions(space)]

    def _moduli(self, space: NodalSpace) -> Array:
        return self._tension.at_start(space)

    def _patches(self, region: RegionLike | None, purpose: str) -> Patches:
        dim = self._domain.dim if region is None else natural_dim(self._domain, region)
        return Patches.of(self._space, region, dim, purpose)

    def _physics(self, space: NodalSpace, time: float) -> Physics:
        dx = stiffness_measure(space)
        tension = self._tension.coefficient(space, dx, time)
        moduli = self._tension.of_cells(space, time)
        if self._own:
            return Physics(space, self._own, moduli)
        return Physics(
            space,
            lambda u, v: tension * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx,
            moduli,
            flux=lambda u, _: cell_function(space.domain.mesh, moduli) * ufl.grad(u),
        )

    def _modes(self, space: NodalSpace, points: Array) -> Array:
        return self._own.modes(points) if self._own else constant_modes(points, 1)


@dataclass(frozen=True, eq=False)
class _Bounds:
    """One call of `obstacle`: its cells or facets, and the bound for each sign."""

    region: RegionLike | None
    patches: Patches
    values: dict[float, Value]


@dataclass(frozen=True, eq=False)
class _Obstacle:
    """sign · u ≤ sign · bound at each node, for the sign of each bound.

    It must leave room beside the `earlier` obstacles.
    """

    sides: list[Side]
    trace: Trace
    bounds: dict[float, Value]
    earlier: list[_Obstacle]

    def coupling(self, moment: Moment) -> Coupling:
        trace = self.trace
        limits = self._uncrossed(moment.time)
        coupling = Coupling(trace, is_nodal=True)
        free = free_components(trace, moment.supports.flags)[:, 0]
        for sign, limit in zip((-1.0, 1.0), limits[:, trace.nodes], strict=True):
            where = np.flatnonzero(free & np.isfinite(limit))
            signs, picks = np.full((len(where), 1), sign), trace.nodal_operator()
            coupling.add(Law.UNILATERAL, where, signs, limit[where], operator=picks)
        return coupling

    def _limits(self, time: float) -> Array:
        """−lower and upper at all owned nodes, infinite where there is none."""
        space, nodes = self.trace.space, self.trace.nodes
        limits = np.full((2, space.owned), np.inf)
        for sign, bound in self.bounds.items():
            limits[int(sign > 0), nodes] = sign * bound.at(space.node_sites(nodes), time)[0]
        return limits

    def _uncrossed(self, time: float) -> Array:
        """The limits, moved apart where rounding has let them cross another obstacle's."""
        space, own = self.trace.space, self._limits(time)
        limits = np.minimum.reduce([own, *(each._limits(time) for each in self.earlier)])
        size = largest(space.comm, np.abs(limits[np.isfinite(limits)]))
        rounding = TOUCHING * size + LAST_DIGIT * np.abs(space.domain.bounding_box).max()
        with collectively(space.comm):
            if (crossed := limits.sum(axis=0) < -rounding).any():
                node = crossed.argmax()
                where = space.domain.position(space.points[node])
                raise InputError(
                    f"The lower obstacle ({-limits[0, node]:.12g}) lies above the upper one "
                    f"({limits[1, node]:.12g}) at x = {where}."
                )
        lower = np.maximum(own[0], -limits[1])
        floor = np.where(own[0] == limits[0], lower, limits[0])
        return np.array([lower, np.maximum(own[1], -floor)])


@dataclass(frozen=True)
class _Stacking:
    """u_below − u_above ≤ gap."""

    sides: list[Side]
    trace: Trace
    gap: Value

    def coupling(self, moment: Moment) -> Coupling:
        trace = self.trace
        where = np.flatnonzero(free_components(trace, moment.supports.flags)[:, 0])
        coupling, gaps = Coupling(trace), trace.own_mean(self.gap, moment.time)
        coupling.add(Law.UNILATERAL, where, -np.ones((len(where), 1)), gaps[where])
        return coupling
