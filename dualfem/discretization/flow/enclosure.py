"""Flow domains with no traction boundary: their flux must balance, and their pressure floats."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dualfem.algebra.vectors import Array, ratio, row_norms, total
from dualfem.discretization.contact.coupling import Coupling
from dualfem.discretization.flow.fluxes import covered_by
from dualfem.discretization.patches import Patches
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
        self, velocity: NodalSpace, pressure: NodalSpace, fixed: Array, wall: Coupling | None
    ) -> None:
        self._velocity, self._pressure = velocity, pressure
        domain, self._comm = velocity.domain, velocity.comm
        self._bodies = bodies_of(velocity.given_domain)
        self._boundary = boundary = Patches.boundary(velocity)
        self._points, weights = boundary.rule(8)
        areas = boundary.surface.areas(boundary.surface.at(self._points)[1])[..., : domain.dim]
        self._areas = np.moveaxis(areas, 2, 0) * weights
        self._node_areas = boundary.moments(self._points, self._areas)
        cell_nodes = velocity.cell_nodes[boundary.cells]
        sizes = (row_norms(areas) @ weights)[:, None] * np.ones(cell_nodes.shape[1])
        nearby_area = velocity.accumulate(cell_nodes, sizes)
        self._surface_nodes = nodes = np.flatnonzero(nearby_area)
        self._node_body = velocity.of_nodes(self._bodies.of_cell)[nodes]
        self._fixed = fixed
        if wall is not None:
            self._node_areas -= wall.border_areas
        passing = self._node_areas * ~fixed
        if wall is not None and wall.tangents is not None:
            passing[wall.trace.nodes] = np.einsum(
                "nij,nj->ni", wall.tangents, passing[wall.trace.nodes]
            )
        openings = row_norms(passing[nodes]) > _OPENING * nearby_area[nodes]
        self.closed = self._by_body(self._node_body, openings) == 0

    @cached_property
    def volumes(self) -> Array:
        """∫q for each owned pressure."""
        cells = Patches.of(self._pressure, None, self._pressure.domain.dim, "pressure")
        points, weights = cells.rule(
            self._pressure.element.embedded_superdegree + 3 * (cells.space.domain.order - 1)
        )
        return cells.moments(points, (cells.measures(points) * weights)[None])[:, 0]

    def redundant(self) -> Array:
        """Flags one owned pressure near the middle of each closed body, whatever the partition."""
        flags = np.zeros(self._pressure.owned, bool)
        for body in np.flatnonzero(self.closed):
            nodes = np.flatnonzero(self._pressure_body == body)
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
        if not self.closed.any():
            return values
        nodes = self._surface_nodes
        areas = (self._node_areas * self._fixed)[nodes]
        fluxes = np.vecdot(areas, values[nodes])
        net, gross = (self._by_body(self._node_body, each) for each in (fluxes, np.abs(fluxes)))
        if (self.closed * np.abs(net) > _BALANCED * gross).any():
            self._check_flux(fixes, time)
        changes = -ratio(self.closed * net, gross)[self._node_body] * np.abs(fluxes)
        values = values.copy()
        values[nodes] += ratio(changes, np.vecdot(areas, areas))[:, None] * areas
        return values

    def levelled(self, solution: PrimalSolution, walls: list[Coupling]) -> PrimalSolution:
        """The solution with a pressure of mean zero in each closed body, on its walls too."""
        if not self.closed.any() or solution.p is None:
            return solution
        sums, volumes = (
            self._by_body(self._pressure_body, each)
            for each in (self.volumes * solution.p, self.volumes)
        )
        means = self.closed * ratio(sums, volumes)
        forces = solution.forces.copy()
        for wall in walls:
            nodes = wall.trace.nodes[wall.nodes]
            areas = np.einsum("ij,ij->i", wall.directions, self._node_areas[nodes])
            bodies = self._node_body[np.searchsorted(self._surface_nodes, nodes)]
            forces[: len(nodes)] -= means[bodies] * areas * (wall.rows.law == Law.EQUALITY)
        return replace(solution, p=solution.p - means[self._pressure_body], forces=forces)

    def _check_flux(self, fixes: Sequence[Fix], time: float) -> None:
        """Integrate the given velocities themselves, whose flux must balance on any mesh."""
        boundary = self._boundary
        velocity = np.zeros_like(self._areas)
        for fix in fixes:
            covered = np.flatnonzero(covered_by(fix, boundary))
            sites = boundary.only(covered).sites(self._points)
            given = fix.value.at(sites, time).reshape(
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
        for body in np.flatnonzero(self.closed & (np.abs(inflow - outflow) > allowed)):
            cause = (
                "inflow with no way out"
                if inflow[body] > outflow[body]
                else "outflow with no way in"
            )
            raise InputError(
                f"The flow has {cause}: the fixed velocities bring in {inflow[body]:.6g} and take "
                f"out {outflow[body]:.6g}, and the whole boundary is fixed or a slip wall. Leave "
                "an outlet free, give it a traction, or balance inflow and outflow."
            )

    @cached_property
    def _pressure_body(self) -> Array:
        return self._pressure.of_nodes(self._bodies.of_cell)

    def _by_body(self, bodies: Array, values: Array) -> Array:
        return total(self._comm, np.bincount(bodies, values, len(self._bodies.names)))
