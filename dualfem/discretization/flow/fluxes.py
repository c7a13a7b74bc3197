"""Keeping each boundary's flux where two conditions claim the same nodes.

A node on the border takes one condition's velocity, and so changes the flux through the other's
facets by about one cell's worth. The nodes next to it make up for that.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.matrices import Sparse, scaled
from dualfem.algebra.vectors import (
    Array,
    anywhere,
    first_index,
    gathered,
    largest,
    ratio,
    row_norms,
    total,
    unit_vectors,
)
from dualfem.discretization.contact.roundness import CORNER_ANGLE
from dualfem.discretization.patches import Patches, shape_functions
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.supports import Fix, Supports
from dualfem.errors import warn
from dualfem.geometries.regions import describe

# A flux below this share of the flow along or through a boundary is rounding.
_NO_FLUX = 1e-9
# A facet looks this many facets far for nodes that can make up its flux.
_REACH = 3


class Handover:
    """From a surplus of flux through some facets to the normal speeds that cancel it.

    Attributes:
        areas: ∫φᵢn over each of this rank's facets, for each of its nodes.
        vectors: the same for each owned node, in the components that may change.
        is_helped: flags the facets that have found nodes.
    """

    def __init__(self, patches: Patches, able: Array, components: Array | float = 1.0) -> None:
        """`able` flags the owned nodes that may change, in the flagged `components`."""
        self.patches, space, comm = patches, patches.space, patches.space.comm
        points, weights = patches.rule(space.degree + 2 * space.domain.order)
        tests = weights[:, None] * shape_functions(patches.shape, space.degree, points)[0]
        surface = patches.surface
        self.areas = tests.T @ surface.areas(surface.at(points)[1])[..., : space.width]
        self.vectors = space.accumulate(patches.nodes, self.areas * components)
        local = (
            space.numbers[patches.nodes],
            unit_vectors(self.areas.sum(axis=1)),
            row_norms(self.areas * components) * space.spread(able)[patches.nodes],
            space.spread(row_norms(self.vectors))[patches.nodes],
            row_norms(self.areas).max(axis=1),
        )
        nodes, normals, sizes, totals, scale = (gathered(comm, each) for each in local)

        def by_node(values: Array) -> Sparse:
            entries = (values.ravel(), nodes.ravel(), np.arange(len(nodes) + 1) * nodes.shape[1])
            return sp.csr_array(entries, (len(nodes), space.total))

        # The heavier nodes suffice: at degree 2 they leave the next facet alone.
        links = by_node(1.0 * (sizes > np.maximum(sizes.max(axis=1) / 2, scale / 20)[:, None]))
        incidence = by_node(np.ones(nodes.shape))
        neighbours = (incidence @ incidence.T).tocoo()
        cosines = np.vecdot(normals[neighbours.row], normals[neighbours.col])
        neighbours.data = 1.0 * (cosines > np.cos(CORNER_ANGLE))
        for _ in range(_REACH):
            links = links + scaled(sp.csr_array(neighbours @ links), links.sum(axis=1) == 0)
        links = links.sign()
        weights = np.zeros(space.total)
        weights[nodes] = totals
        start, (low, high) = first_index(comm, len(patches)), space.index_map.local_range
        self.is_helped = (links.sum(axis=1) > 0)[start : start + len(patches)]
        self._speeds = sp.csr_array(scaled(links, -ratio(1.0, links @ weights)).T)[low:high]

    def speeds(self, surplus: Array) -> Array:
        """For each owned node, given the surplus of each of this rank's facets."""
        return self._speeds @ gathered(self.patches.space.comm, surplus)

    def speed_rows(self, surplus: Sparse) -> Sparse:
        """The same for a surplus that depends on the unknowns through these rows."""
        return self._speeds @ sp.vstack(self.patches.space.comm.allgather(surplus), format="csr")

    def warn_of_the_rest(self, surplus: Array, most: Any, where: str) -> None:
        """Say how much no node makes up, if that is more than the rounding of `most`."""
        space, rest = self.patches.space, np.abs(surplus) * ~self.is_helped
        amount, most = total(space.comm, [rest.sum(), most])
        if amount > _NO_FLUX * most:
            middles = gathered(space.comm, self.patches.surface.coordinates.mean(axis=1))
            place = space.domain.position(middles[gathered(space.comm, rest).argmax()])
            warn(
                f"The flux through {where} is off by {amount:.3g} near x = {place}, where its "
                "neighbours' fixed velocities hold at all its nodes. Refine the mesh there."
            )


def covered_by(fix: Fix, patches: Patches) -> Array:
    """Flags the facets on which a fix states the velocity."""
    if fix.facets is not None:
        return np.isin(patches.entities, fix.facets)
    return patches.within(fix.nodes)


def wall_corrections(
    patches: Patches, has_row: Array, is_smooth: Array, supports: Supports
) -> tuple[Sparse, Array]:
    """How a slip wall stays tight although some of its nodes are fixed and have no row.

    Returns the normal speed that each owned node must have instead of zero, as rows on all
    unknowns, and the part of each owned node's area vector whose flux is thus cancelled.
    """
    space, width = patches.space, patches.space.width
    is_wall = np.ones(len(patches), bool)
    for fix in supports.fixes:
        is_wall &= ~covered_by(fix, patches) | (space.spread(has_row) > 0)[patches.nodes].any(
            axis=1
        )
    patches = patches.only(is_wall)
    handover = Handover(patches, has_row & is_smooth)
    areas = handover.areas * (space.spread(has_row) == 0)[patches.nodes, None]
    fixed = space.spread(supports.values)[patches.nodes]
    surplus, most = np.vecdot(areas, fixed).sum(axis=1), np.vdot(row_norms(areas), row_norms(fixed))
    handover.warn_of_the_rest(surplus, most, "the slip wall")
    areas *= handover.is_helped[:, None, None]
    columns = space.numbers[patches.nodes, None] * width + np.arange(width)
    pointers = np.arange(len(patches) + 1) * areas.shape[1] * width
    rows = sp.csr_array(
        (areas.ravel(), columns.ravel(), pointers), (len(patches), space.total * width)
    )
    cancelled = space.accumulate(patches.nodes, areas)
    rows.eliminate_zeros()
    return handover.speed_rows(rows), cancelled


def with_given_fluxes(space: NodalSpace, fixes: Sequence[Fix], values: Array, time: float) -> Array:
    """The fixed values, changed next to where two disagree, so that each keeps its own flux."""
    claims, result = np.zeros(values.shape, int), values.copy()
    for fix in fixes:
        claims[np.ix_(fix.nodes, fix.components)] += 1
    for fix in fixes if anywhere(space.comm, claims > 1) else ():
        where, excess = np.ix_(fix.nodes, fix.components), np.zeros_like(values)
        given = fix.value.at(space.node_sites(np.flatnonzero(fix.nodes)), time).T
        excess[where] = values[where] - given
        if largest(space.comm, np.abs(excess)) <= _NO_FLUX * largest(space.comm, np.abs(values)):
            continue
        boundary = Patches.boundary(space)
        patches = boundary.only(covered_by(fix, boundary))
        alone = fix.nodes & (claims[:, fix.components] == 1).all(axis=1)
        handover = Handover(patches, alone, np.isin(np.arange(space.width), fix.components))
        excess = space.spread(excess)[patches.nodes]
        surplus = np.vecdot(handover.areas, excess).sum(axis=1)
        most = np.vdot(row_norms(handover.areas), row_norms(excess))
        handover.warn_of_the_rest(surplus, most, describe(fix.region))
        result += handover.speeds(surplus)[:, None] * unit_vectors(handover.vectors)
    return result
