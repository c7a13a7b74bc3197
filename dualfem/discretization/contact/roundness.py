"""The smooth surface that a mesh stands for, fitted to the nodes around each facet.

A mesher puts its nodes on the true surface, but the facets' normals are off by up to half the
angle between them. The fit is exact for circles, cylinders and spheres, however they are meshed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.vectors import Array, anywhere, gathered, row_norms, unit_vectors
from dualfem.discretization.contact.skins import Facets, Skin
from dualfem.discretization.contact.traces import Trace
from dualfem.discretization.patches import Patches
from dualfem.discretization.space import NodalSpace
from dualfem.layouts import lagrange_element

# Facets that meet at more than this angle form a corner, and not a curve.
CORNER_ANGLE = np.radians(40)
_FACETS_AT_ONCE = 5000
# Each term's damping. Where the nodes leave a choice, a sphere goes before a cylinder or a cone.
_SPHERE, _SLOPE, _CYLINDER, _CONE = 1e-12, 1e-9, 1e-9, 1e-5
# This keeps the fit regular where a term vanishes at all nodes, as on a plane.
_ABSENT = 1e-20
# Coordinates with few digits scatter by up to this share of a facet.
_FILE_NOISE = 1e-3
# A node that refinement has made lies within this share of a facet of its parent's plane.
_IN_PLANE = 1e-6


@dataclass(frozen=True)
class Fit:
    """The fitted surface at some facets.

    Attributes:
        points: the facet's corners, shape (facets, corners, 3).
        normals: the outward unit normals there.
        bending: the angle between the facet and its neighbours.
        error: the standard error of those normals, as an angle.
        faceting: how far the facet lies from the fitted surface.
        shape_error: the same, relative to the radius of curvature.
    """

    points: Array
    normals: Array
    bending: Array
    error: Array
    faceting: Array
    shape_error: Array

    def nearest_to(self, other: Fit) -> Fit:
        """With the nearest corner in place of each of the other fit's."""
        nearest = row_norms(other.points[:, :, None] - self.points[:, None]).argmin(axis=2)
        points, normals = (
            np.take_along_axis(each, nearest[..., None], axis=1)
            for each in (self.points, self.normals)
        )
        return replace(self, points=points, normals=normals)


def fitted(skin: Skin, which: Array) -> Fit:
    """The fit at the listed facets. Collective."""
    if (unrefined := _unrefined(skin)) is not None:
        skin, which = unrefined[0], unrefined[1][which]
    distinct, place = np.unique(which, return_inverse=True)
    coordinates, normals = skin.surface.coordinates, skin.facets.normals
    points, node = np.unique(coordinates.reshape(-1, 3), axis=0, return_inverse=True)
    pointers = np.arange(0, node.size + 1, coordinates.shape[1])
    nodes_of = sp.csr_array((np.ones(node.size), node.ravel(), pointers))
    # Surfaces of two bodies may have points in common, but then face opposite ways.
    neighbours = (nodes_of @ nodes_of.T).tocoo()
    turns = row_norms(normals[neighbours.row] - normals[neighbours.col])
    neighbours.data = 1.0 * (turns < 2 * np.sin(CORNER_ANGLE / 2))
    bending = np.zeros(len(normals))
    np.maximum.at(bending, neighbours.row, turns * neighbours.data)
    neighbours = neighbours.tocsr()
    around = neighbours[distinct]
    if skin.surface.order == 1 and skin.patches.dim == 2:  # one ring has too few nodes
        around = around @ neighbours
    around = around @ nodes_of
    around.eliminate_zeros()
    chunks = np.array_split(np.arange(len(distinct)), len(distinct) // _FACETS_AT_ONCE + 1)
    fits = [_fit(skin, distinct[some], points, around[some], bending) for some in chunks]
    values = (np.concatenate(each)[place] for each in zip(*fits, strict=True))
    return Fit(skin.facets.corners[which], *values)


def _fit(
    skin: Skin, which: Array, points: Array, around: sp.csr_array, bending: Array
) -> tuple[Array, ...]:
    """The fields of `Fit`, from a quadric in each facet's frame, whose last axis is z."""
    facets = skin.facets
    frames = np.concatenate([facets.axes(which), facets.normals[which, :, None]], axis=2)
    centres, radii = facets.centres[which, None], facets.radii[which, None, None]
    dim, counts = frames.shape[2], np.diff(around.indptr)
    # Rows are padded with their last node, which then counts for nothing.
    slots = np.arange(counts.max(initial=1))
    listed = around.indices[around.indptr[:-1, None] + np.minimum(slots, counts[:, None] - 1)]

    def terms(local: Array) -> Array:
        """The functions that are fitted to z, and last z itself."""
        *along, z = np.moveaxis(local, -1, 0)
        columns = [np.ones_like(z), *along, np.vecdot(local, local)]
        if dim == 3:
            x, y = along
            columns += [x * x, x * y, y * y, x * z, y * z]
        return np.stack([*columns, z], axis=-1)

    def local(x: Array) -> Array:
        return (x - centres) @ frames / radii

    table = terms(local(points[listed])) * (slots < counts[:, None])[:, :, None]
    gram, size = table.mT @ table, table.shape[2] - 1
    damping = np.r_[0.0, [_SLOPE] * (dim - 1), _SPHERE, [_CYLINDER] * 3, [_CONE] * 2][:size]
    inverse = np.linalg.inv(gram[:, :size, :size] * (1 + np.diag(damping)) + _ABSENT * np.eye(size))
    level = np.concatenate([-inverse @ gram[:, :size, size:], np.ones((len(which), 1, 1))], axis=1)

    # Central differences are exact for a quadric.
    corners = local(facets.corners[which])
    slopes = np.stack([(terms(corners + e) - terms(corners - e)) / 2 for e in np.eye(dim)], axis=2)
    normals = unit_vectors((slopes @ level[:, None])[..., 0] @ frames.mT)
    tilts = row_norms(normals - facets.normals[which, None]).max(axis=1)
    bending = np.maximum(bending[which], tilts)

    # The scatter of the nodes about the fit, with one more that stands for the cubic terms. A
    # smooth surface, even to the few digits of a file, scatters only so much: more is real shape.
    squares = ((table @ level) ** 2).sum(axis=(1, 2)) + (dim - 2) * (bending**2 / 10) ** 2
    scatter = np.sqrt(squares / np.maximum(counts - size + 1, 1))
    scatter = np.minimum(scatter, bending / 10 + bending**2 / 4 + np.minimum(bending, _FILE_NOISE))
    across = slopes[:, :, :-1, :size]
    leverage = np.sqrt(np.abs(np.vecdot(across @ inverse[:, None], across)).sum(axis=2).max(axis=1))
    error = np.minimum(scatter * np.maximum(leverage, 0.5), bending / 2)

    between = skin.surface.at(np.full((1, dim - 1), 0.25), which)[0]
    height = np.abs(terms(local(between)) @ level)[:, 0, 0]
    return normals, bending, error, height * facets.radii[which], height * bending / 2


def _unrefined(skin: Skin) -> tuple[Skin, Array] | None:
    """Before `refine` cut a polygon's sides: its facets, and the one that holds each of today's."""
    patches, space = skin.patches, skin.patches.space
    domain, cells = space.given_domain, patches.cells
    if domain.order > 1 or domain.coarser is None:
        return None
    while domain.coarser is not None:
        assert domain.parents is not None
        cells, domain = domain.parents[0][cells], domain.coarser
    coarse = NodalSpace(domain, lagrange_element(domain.mesh.topology.cell_name(), 1), 1)
    sides = domain.cell_entities(patches.dim)[cells]
    every, own = (
        Facets.of(Patches(coarse, patches.dim, sides.ravel()).surface),
        Facets.of(patches.surface),
    )
    offsets = np.repeat(own.centres, sides.shape[1], axis=0) - every.centres
    heights = np.abs(np.vecdot(offsets, every.normals)).reshape(sides.shape)
    if anywhere(space.comm, heights.min(axis=1) > _IN_PLANE * own.radii):
        return None  # the new nodes have been moved since
    hosts = sides[np.arange(len(sides)), heights.argmin(axis=1)]
    distinct, place = np.unique(hosts, return_inverse=True)
    parents = Skin.of(Patches(coarse, patches.dim, distinct))
    return parents, gathered(space.comm, parents.start + place)


def corner_normals(trace: Trace) -> list[Array]:
    """Each direction in which the normals of the facets at a node differ sharply, or zero."""
    patches, space = trace.patches, trace.space
    normals = patches.node_normals()
    # Weighting a facet by its angle at a vertex makes the result independent of how it is cut.
    weights = np.ones(normals.shape[:2])
    if patches.shape == "triangle":
        corners = patches.surface.coordinates[:, :3]
        sides = unit_vectors(np.roll(corners, 1, axis=1) - corners)
        cosines = -np.einsum("pij,pij->pi", sides, np.roll(sides, -1, axis=1))
        weights[:, :3] = np.arccos(np.clip(cosines, -1, 1))
    outer = weights[..., None, None] * normals[..., :, None] * normals[..., None, :]
    values, vectors = np.linalg.eigh(space.accumulate(patches.nodes, outer)[trace.nodes])
    sharp = values > np.tan(CORNER_ANGLE / 2) ** 2 * values[:, -1:]
    sharp &= sharp.sum(axis=1, keepdims=True) > 1
    return [vectors[:, :, axis] * sharp[:, axis, None] for axis in reversed(range(space.width))]
