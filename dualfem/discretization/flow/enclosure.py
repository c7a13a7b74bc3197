"""Incompressible bodies that are closed: their flux must balance, and their pressure floats."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dualfem.algebra.matrices import ParallelMatrix
from dualfem.algebra.vectors import Array, anywhere, ratio, row_norms, total
from dualfem.discretization.contact.coupling import Coupling
from dualfem.discretization.flow.fluxes import covered_by
from dualfem.discretization.patches import Patches
from dualfem.discretization.pressures import PressureField
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.supports import Fix
from dualfem.dualization.primal import Law, PrimalSolution
from dualfem.errors import InputError
from dualfem.geometries.bodies import bodies_of

# The imbalance of the prescribed flux, relative to the flux itself, that counts as data error.
_FLUX_TOLERANCE = 1e-3
# Fixed values whose fluxes cancel to this share need no closer look.
_BALANCED = 1e-10
# The share of a velocity along a wall that the error of its normals may turn into a flux.
_GRAZING = 1e-6
# A node is an opening if this share of the area around it lets fluid pass. Less is faceting.
_OPENING = 0.02


class Enclosure:
    """Which bodies are closed, given what is fixed and where the walls are."""

    def __init__(
        self,
        velocity: NodalSpace,
        pressure: PressureField,
        fixed: Array,
        couplings: list[Coupling],
        is_incompressible: Array | None = None,
    ) -> None:
        """A solid flags its incompressible cells. It is closed only by supports and periods."""
        self._is_solid = is_incompressible is not None
        self._velocity, self._pressure = velocity, pressure
        self._comm = velocity.comm
        self._bodies = bodies_of(velocity.given_domain)
        self._boundary = boundary = Patches.boundary(velocity)
        self._points, weights = boundary.rule(8)
        areas = boundary.areas(self._points)
        self._areas = np.moveaxis(areas, 2, 0) * weights
        self._node_areas = boundary.moments(self._points, self._areas)
        cell_nodes = velocity.cell_nodes[boundary.cells]
        sizes = (row_norms(areas) @ weights)[:, None] * np.ones(cell_nodes.shape[1])
        nearby_area = velocity.accumulate(cell_nodes, sizes)
        self._surface_nodes = nodes = np.flatnonzero(nearby_area)
        self._node_body = velocity.of_nodes(self._bodies.of_cell)[nodes]
        self._fixed = fixed
        for each in couplings:
            if each.border_areas is not None:
                self._node_areas -= each.border_areas
            elif _is_periodic(each):  # what leaves by one face enters by the other
                rows = ParallelMatrix.from_rows(self._comm, each.rows.matrix, fixed.size)
                self._node_areas -= rows.apply_transpose(_row_areas(each)).reshape(fixed.shape)
        passing = self._node_areas * ~fixed
        for each in couplings:
            # A roller that moves may change the volume. It is then left to the solver to balance.
            is_wall = each.is_nodal and not anywhere(self._comm, each.rows.offset)
            if is_wall and each.tangents is not None:
                own = each.trace.nodes
                passing[own] = np.einsum("nij,nj->ni", each.tangents, passing[own])
        openings = row_norms(passing[nodes]) > _OPENING * nearby_area[nodes]
        self.closed = self._by_body(self._node_body, openings) == 0
        can_leak = np.zeros(velocity.owned, bool)
        for each in couplings:
            can_leak[each.trace.nodes[each.nodes[_are_valves(each)]]] = True
            if each.leaks is not None:
                can_leak[each.trace.nodes[~each.leaks]] = True
        # Closed for as long as no wall leaks.
        self._sealed = self._by_body(self._node_body, openings & ~can_leak[nodes]) == 0
        self._is_balanced = np.zeros_like(self.closed)
        if is_incompressible is not None:
            self._sealed[:] = False
            self.closed &= self._by_body(self._bodies.of_cell, ~is_incompressible) == 0

    @property
    def volumes(self) -> Array:
        """∫q for each owned pressure."""
        return self._pressure.volumes

    def redundant(self) -> Array:
        """Flags one owned pressure near the middle of each closed body, whatever the partition."""
        flags = np.zeros(len(self.volumes), bool)
        for body in np.flatnonzero(self.closed):
            nodes = np.flatnonzero((self._pressure.bodies == body) & (self.volumes > 0))
            points, volumes = self._pressure.points[nodes], self.volumes[nodes]
            *moments, volume = total(self._comm, np.r_[volumes @ points, volumes.sum()])
            offsets = points - np.array(moments) / volume
            # The uneven weights and the tilt break the ties of a symmetric mesh.
            distances = row_norms(offsets * [1.0, 1.1, 1.2]) + offsets @ [1e-3, 2e-4, 4e-5]
            nearest = self._comm.allgather(distances.min(initial=np.inf))
            if np.argmin(nearest) == self._comm.rank:
                flags[nodes[distances.argmin()]] = True
        return flags

    def balanced(self, fixes: Sequence[Fix], values: Array, time: float) -> Array:
        """The fixed values, with inflow and outflow scaled to make up what interpolation loses."""
        if not (self.closed | self._sealed).any():
            return values
        nodes = self._surface_nodes
        areas = (self._node_areas * self._fixed)[nodes]
        fluxes = np.vecdot(areas, values[nodes])
        net, gross = (self._by_body(self._node_body, each) for each in (fluxes, np.abs(fluxes)))
        self._is_balanced = self.closed | self._sealed
        if (self._is_balanced * np.abs(net) > _BALANCED * gross).any():
            self._is_balanced &= self._checked_flux(fixes, time)
        changes = -ratio(self._is_balanced * net, gross)[self._node_body] * np.abs(fluxes)
        values = values.copy()
        values[nodes] += ratio(changes, np.vecdot(areas, areas))[:, None] * areas
        return values

    def check_source(self, source: Array | None) -> None:
        """Raise if a free strain would change the volume of a closed solid."""
        if source is not None:
            net, gross = (self._by_body(self._pressure.bodies, e) for e in (source, np.abs(source)))
            for body in np.flatnonzero(self.closed & (np.abs(net) > _BALANCED * gross)):
                raise self._squeezed(int(body))

    def levelled(self, solution: PrimalSolution, couplings: list[Coupling]) -> PrimalSolution:
        """The solution with a pressure of mean zero in each closed body, on its walls too.

        Where walls that could leak are tight, the mean is as near to zero as keeps them so.
        """
        if not self._is_balanced.any() or solution.p is None:
            return solution
        sums, volumes = (
            self._by_body(self._pressure.bodies, each)
            for each in (self.volumes * solution.p, self.volumes)
        )
        means = np.clip(ratio(sums, volumes), *self._leeway(solution, couplings))
        of_nodes = np.zeros(self._velocity.owned)
        of_nodes[self._surface_nodes] = means[self._node_body]
        changes = [np.empty(0)]
        for each in couplings:
            nodes = each.trace.nodes[each.nodes]
            areas = np.vecdot(each.directions, self._node_areas[nodes])
            areas = _row_areas(each) if _is_periodic(each) else areas * each.is_nodal
            areas = (
                areas * (each.rows.law == Law.EQUALITY)
                + _are_valves(each) * each.trace.weights[each.nodes]
            )
            changes.append(of_nodes[nodes] * areas)
        change = np.concatenate(changes)
        return replace(
            solution,
            p=solution.p - means[self._pressure.bodies],
            forces=solution.forces - np.pad(change, (0, len(solution.forces) - len(change))),
            reactions=solution.reactions
            + (of_nodes[:, None] * self._node_areas * self._fixed).ravel(),
        )

    def _leeway(self, solution: PrimalSolution, couplings: list[Coupling]) -> tuple[Array, Array]:
        """For each body, the least and the most by which its pressure can be lowered."""
        high = np.where(self._is_balanced, np.inf, 0.0)
        limits, bodies, first = np.array([high, high]), np.zeros(self._velocity.owned, int), 0
        bodies[self._surface_nodes] = self._node_body
        for each in couplings:
            valves = np.flatnonzero(_are_valves(each))
            rows, nodes, first = first + valves, each.nodes[valves], first + len(each.nodes)
            for limit, sign in zip(limits, (-1, 1), strict=True):
                room = (
                    each.rows.parameter[valves] + sign * solution.forces[rows]
                ) / each.trace.weights[nodes]
                np.minimum.at(limit, bodies[each.trace.nodes[nodes]], room)
        low, high = np.maximum(np.min(self._comm.allgather(limits), axis=0), 0)
        return -low, high

    def _checked_flux(self, fixes: Sequence[Fix], time: float) -> Array:
        """Flags the bodies in which the given velocities themselves balance. Closed ones must."""
        boundary = self._boundary
        velocity = np.zeros_like(self._areas)
        for fix in fixes:
            covered = np.flatnonzero(covered_by(fix, boundary))
            sites = boundary.only(covered).sites(self._points)
            given = fix.sign * fix.value.at(sites, time).reshape(
                len(fix.components), len(covered), len(self._points)
            )
            velocity[np.ix_(fix.components, covered)] = given
        fluxes = (velocity * self._areas).sum(axis=0)
        passing = np.linalg.norm(velocity, axis=0) * np.linalg.norm(self._areas, axis=0)
        outflow, inflow, speed = (
            self._by_body(boundary.bodies, each.sum(axis=1))
            for each in (np.maximum(fluxes, 0), np.maximum(-fluxes, 0), passing)
        )
        allowed = _FLUX_TOLERANCE * np.maximum(inflow, outflow) + _GRAZING * speed
        balances = np.abs(inflow - outflow) <= allowed
        for body in np.flatnonzero(self.closed & ~balances):
            if self._is_solid:
                raise self._squeezed(int(body))
            cause = (
                "inflow with no way out"
                if inflow[body] > outflow[body]
                else "outflow with no way in"
            )
            raise InputError(
                f"The flow has {cause}: the fixed velocities bring in {inflow[body]:.6g} and take "
                f"out {outflow[body]:.6g}, and the whole boundary is fixed, periodic or a wall. "
                "Leave an outlet free, give it a traction, or balance inflow and outflow."
            )
        return balances

    def _squeezed(self, body: int) -> InputError:
        return InputError(
            f"With poisson=0.5 {self._bodies.names[body]} cannot change its volume, but supports "
            "enclose it and demand that. Leave a face free, or use a ratio below 0.5."
        )

    def _by_body(self, bodies: Array, values: Array) -> Array:
        return total(self._comm, np.bincount(bodies, values, len(self._bodies.names)))


def _are_valves(coupling: Coupling) -> Array:
    """Flags the rows that keep a wall tight up to its threshold."""
    return (coupling.rows.law == Law.TRESCA) & (coupling.leaks is not None)


def _is_periodic(coupling: Coupling) -> bool:
    """Whether it is a bond of one body with itself."""
    facing = coupling.facing
    return coupling.handover is not None and facing is not None and len(facing.bodies) == 1


def _row_areas(bond: Coupling) -> Array:
    """The forces of a bond's rows under a unit pressure."""
    trace = bond.trace
    return np.vecdot(bond.directions, (trace.weights[:, None] * trace.normals)[bond.nodes])
