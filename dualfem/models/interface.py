"""Gaps, pressures, slip and states, from the forces of a condition's rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from dualfem.discretization.coupling import Coupling
from dualfem.discretization.facing import View
from dualfem.discretization.roundness import fitted
from dualfem.discretization.skins import Facets, Skin
from dualfem.discretization.traces import Trace
from dualfem.dualization.primal import Law
from dualfem.errors import warn
from dualfem.geometries.domain import describe
from dualfem.models.conditions import Side
from dualfem.solvers.vectors import Array, gathered, largest, ratio, row_norms, total

STATES = np.array(["none", "open", "closed", "stick", "slip"])
_OPEN, _CLOSED, _STICK, _SLIP = 1, 2, 3, 4
# The measured gap includes the faceting, so this share of it is about half of the true gap.
_TOLERABLE_FACETING = 0.3
_DIGITS_OF_A_FILE = 1e-6


@dataclass(frozen=True)
class Interface:
    """One contact, obstacle or slip condition, at each of its nodes that `fix` has left free.

    The arrays are the same on every rank, and sorted by the nodes' coordinates.

    Attributes:
        points: the undeformed coordinates, shape (nodes, dimension).
        gap: the remaining distance; zero on a slip wall.
        pressure: the normal stress, positive in compression.
        shear: the size of the tangential stress.
        slip: the size of the tangential motion: within the step for a solid, a speed for a flow.
        state: "open", "closed" (without friction), "stick" or "slip".
        force: the resultant that acts on the region; a number for a membrane.
        shear_vector: the tangential stress that acts on the region, shape (nodes, components).
        slip_vector: the region's tangential motion relative to what it touches.
    """

    points: Array
    gap: Array
    pressure: Array
    shear: Array
    slip: Array
    state: Array
    force: Array | float
    shear_vector: Array
    slip_vector: Array


@dataclass(frozen=True)
class NodalState:
    """The same at the owned nodes of a trace. A state of 0 marks a node without rows."""

    initial_gap: Array
    gap: Array
    pressure: Array
    shear: Array
    slip: Array
    state: Array
    forces: Array

    @classmethod
    def of(cls, make: Callable[[str], Array]) -> NodalState:
        """The record whose arrays a function makes from their names."""
        return cls(*(make(each.name) for each in fields(cls)))

    def __getitem__(self, chosen: Array) -> NodalState:
        return NodalState.of(lambda name: getattr(self, name)[chosen])


@dataclass(frozen=True)
class InterfaceState:
    """A condition's part of a solution.

    Attributes:
        u: the field on which the rows hold, before any free motion was taken out.
        motion: the field whose tangential part is the slip.
        gauge_forces: what holds the free motions, at each unknown of the trace.
    """

    sides: list[Side]
    coupling: Coupling
    row_forces: Array
    at_bound: Array
    u: Array
    motion: Array
    gauge_forces: Array | None

    @cached_property
    def nodal(self) -> NodalState:
        """The values at this rank's nodes. Collective."""
        coupling, trace = self.coupling, self.coupling.trace
        rows, nodes, directions = coupling.rows, coupling.nodes, coupling.directions
        count, width = len(trace.nodes), trace.space.width
        unilateral, wall = rows.law == Law.UNILATERAL, rows.law == Law.EQUALITY
        friction = np.isin(rows.law, (Law.TRESCA, Law.COULOMB))

        def by_node(values: Array) -> Array:
            return np.bincount(nodes, values, count).astype(float)  # whole numbers if empty

        def resultant(chosen: Array) -> Array:
            return np.column_stack(
                [by_node(-self.row_forces * chosen * axis) for axis in directions.T]
            )

        def least(values: Array) -> Array:
            result = np.full(count, np.inf)
            np.minimum.at(result, nodes[unilateral], values[unilateral])
            return np.where(np.isinf(result), 0.0, result)

        state = np.where(by_node(np.ones(len(nodes))) > 0, _CLOSED, 0)
        slip = np.zeros((count, width))
        pressure = by_node(self.row_forces * unilateral)
        if coupling.tangents is not None:
            motion = trace.space.apply(trace.operator, self.motion)
            slip = np.einsum("nij,nj->ni", coupling.tangents, motion)
            pressure -= np.einsum("ij,ij->i", resultant(wall), trace.normals)
            if coupling.has_friction:
                can_slide = np.einsum("nii->n", coupling.tangents) > 0.5
                slides = can_slide & (by_node(friction & ~self.at_bound) == 0)
                state = np.where(state > 0, np.where(slides, _SLIP, _STICK), 0)
        state[(by_node(unilateral) > 0) & (by_node(unilateral & ~self.at_bound) == 0)] = _OPEN
        pressure = pressure / trace.weights
        if coupling.is_nodal and trace.averaging is not None:
            pressure = trace.of_nodal(pressure, trace.averaging) * (state != _OPEN)
        gaps = rows.offset - trace.space.apply_to_unknowns(rows.matrix, self.u)
        shear = resultant(~unilateral & ~wall) / trace.weights[:, None]
        everything = resultant(np.ones(len(nodes)))
        if self.gauge_forces is not None:
            everything += self.gauge_forces.reshape(everything.shape)
        return NodalState(least(rows.offset), least(gaps), pressure, shear, slip, state, everything)

    def shown(self, side: Side) -> tuple[Array, NodalState, Array]:
        """Owned nodes of the surface named first, their values, and the resultant. Collective."""
        trace, nodal, facing = self.coupling.trace, self.nodal, self.coupling.facing
        share = np.ones(len(trace.nodes))
        if side.within is not None:
            share = trace.lump(side.within[:, None]) / trace.weights
        force = total(trace.space.comm, share @ nodal.forces)
        chosen = (nodal.state > 0) & (share > 0)
        if facing is None or facing.view is None:
            return trace.nodes[chosen], nodal[chosen], force
        return *_seen_from(facing.view, trace, chosen, nodal), -force

    def warn_of_sliding(self) -> None:
        """Warn if nodes in contact have left the place where their constraint was set up."""
        coupling, trace = self.coupling, self.coupling.trace
        if not coupling.assumes_small_sliding or coupling.tangents is None:
            return
        motion = trace.space.apply(trace.operator, self.u)
        sliding = row_norms(np.einsum("nij,nj->ni", coupling.tangents, motion))
        cell = trace.lump(2 * Facets.of(trace.patches.surface).radii[:, None]) / trace.weights
        worst = largest(trace.space.comm, ratio(sliding, cell)[self.nodal.state > _OPEN])
        if worst > 1:
            warn(
                f"The contact on {describe(self.sides[0].region)} slides by {worst:.3g} times the "
                "size of a cell. Contact is set up once, on the undeformed mesh, and is accurate "
                "only for sliding of less than a cell.",
            )

    def warn_of_faceting(self) -> None:
        """Warn if the gaps where the surfaces touch are mostly the corners of their cells."""
        coupling, trace, nodal = self.coupling, self.coupling.trace, self.nodal
        space, facing = trace.space, coupling.facing
        if not coupling.assumes_small_sliding or (facing is None and space.degree == 1):
            return  # nodes that lie on the true surface meet a rigid obstacle exactly
        if facing is None:
            skin = Skin.of(trace.patches)
            of_patches = fitted(skin, skin.start + np.arange(len(trace.patches))).faceting
        elif facing.is_matching:
            return
        else:
            of_patches = facing.faceting
        faceting = trace.lump(of_patches[:, None]) / trace.weights
        close = (nodal.state > _OPEN) | ((nodal.state == _OPEN) & (nodal.gap < faceting))
        if not len(faceting := gathered(space.comm, faceting[close])):
            return
        error, gap = np.median(faceting), largest(space.comm, np.abs(nodal.initial_gap[close]))
        size = np.abs(space.given_domain.bounding_box).max()
        if error > max(_TOLERABLE_FACETING * gap, _DIGITS_OF_A_FILE * size):
            cure = "a mesh of order 2 with degree=2, or " if space.domain.order == 1 else ""
            warn(
                f"The cells of the contact on {describe(self.sides[0].region)} depart from its "
                f"curved shape by about {error:.2g}, and its gap or interference is at most "
                f"{gap:.2g}. The pressure therefore shows the corners of the cells. Use {cure}a "
                "finer mesh along the contact, or nodes that match on both sides.",
            )


def merged(parts: list[tuple[Array, NodalState]]) -> tuple[Array, NodalState]:
    """Several conditions' nodes, once each. The one that presses hardest, or is nearest, counts."""
    nodes = np.concatenate([nodes for nodes, _ in parts])
    values = NodalState.of(lambda name: np.concatenate([getattr(each, name) for _, each in parts]))
    order = np.lexsort((values.gap, -values.pressure, values.state == _OPEN))
    distinct, first = np.unique(nodes[order], return_index=True)
    return distinct, values[order[first]]


def interface_of(sheets: list[tuple[InterfaceState, Side]]) -> Interface:
    """The interface of one side, over all sheets of its condition, on every rank."""
    space, sign = sheets[0][0].coupling.trace.space, sheets[0][1].sign
    shown = [state.shown(side) for state, side in sheets]
    nodes, local = merged([(nodes, values) for nodes, values, _ in shown])
    points = gathered(space.comm, space.points[nodes, : space.domain.dim])
    order = np.lexsort(np.round(points / (np.abs(points).max(initial=0) or 1), 10).T[::-1])
    values = NodalState.of(lambda name: gathered(space.comm, getattr(local, name)))[order]
    force = sign * np.sum([force for *_, force in shown], axis=0)
    return Interface(
        points=points[order],
        gap=values.gap,
        pressure=values.pressure,
        shear=row_norms(values.shear),
        slip=row_norms(values.slip),
        state=STATES[values.state],
        force=force if len(force) > 1 else force[0],
        shear_vector=sign * values.shear,
        slip_vector=sign * values.slip,
    )


def _seen_from(
    view: View, trace: Trace, chosen: Array, nodal: NodalState
) -> tuple[Array, NodalState]:
    """The carrier's values at the nodes opposite it.

    Only nodes in one state are mixed, so that the contact laws still hold. The node nearest to
    the peak pressure shows that peak, which a coarser mesh would otherwise miss.
    """
    space, comm = trace.space, trace.space.comm
    numbers = gathered(comm, space.numbers[trace.nodes[chosen]])
    known = NodalState.of(lambda name: gathered(comm, getattr(nodal, name)[chosen]))
    if not len(numbers):
        return numbers, known
    sources = np.minimum(np.searchsorted(numbers, view.sources), len(numbers) - 1)
    # A trace of weight lets any node of the patch stand in for those without rows.
    weights = (view.weights + 1e-12) * (numbers[sources] == view.sources) * view.is_inside[:, None]
    peak = known.pressure.argmax()
    distances = row_norms(view.feet - gathered(comm, trace.points[chosen])[peak])
    nearest = np.argmin(comm.allgather(distances.min(initial=np.inf)))
    if nearest == comm.rank and known.pressure[peak] > 0:
        sources[distances.argmin()], weights[distances.argmin()] = peak, 1.0
    has_values = weights.any(axis=1)
    sources, weights = sources[has_values], weights[has_values]
    state = known.state[sources[np.arange(len(sources)), weights.argmax(axis=1)]]
    weights *= known.state[sources] == state[:, None]
    weights /= weights.sum(axis=1, keepdims=True)
    mean = NodalState.of(
        lambda name: np.einsum("nk,nk...->n...", weights, getattr(known, name)[sources])
    )
    return view.nodes[has_values], replace(mean, state=state, shear=-mean.shear, slip=-mean.slip)
