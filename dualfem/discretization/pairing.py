"""Which patches of one surface lie opposite which of another, found with spatial trees."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dualfem.discretization.patches import Surface, reference_nodes
from dualfem.discretization.traces import unit_vectors
from dualfem.solvers.vectors import Array, ratio, row_norms

# Patches face each other if their normals are opposed to within about 73°.
_FACING = 0.3


@dataclass(frozen=True)
class Facets:
    """The centre, unit normal and radius of each patch."""

    centres: Array
    normals: Array
    radii: Array

    @classmethod
    def of(cls, surface: Surface) -> "Facets":
        """Measure a surface."""
        centres, tangents = surface.at(reference_nodes(surface.shape, 1).mean(axis=0)[None])
        radii = row_norms(surface.coordinates - centres).max(axis=1)
        return cls(centres[:, 0], unit_vectors(surface.areas(tangents)[:, 0]), radii)


def opposite_pairs(
    own: Facets, other: Facets, overlap: float, coincident: bool
) -> tuple[Array, Array]:
    """Pairs of patches that may overlap when seen along the first one's normal.

    Patches must face each other, and interpenetrate by no more than `overlap` or their own size.
    With `coincident` they must instead lie on each other, whichever way they face.
    """
    if not len(own.radii):
        return np.empty(0, int), np.empty(0, int)
    aims = own.centres if coincident else _aims(own, other)
    found = []
    # One tree for each size class keeps the search local on graded meshes.
    classes = np.floor(np.log2(other.radii))
    for members in (np.flatnonzero(classes == each) for each in np.unique(classes)):
        reach = (1.0 if coincident else 2.0) * own.radii + 1.1 * other.radii[members].max()
        hits = KDTree(other.centres[members]).query_ball_point(aims, reach)
        first = np.repeat(np.arange(len(hits)), np.fromiter(map(len, hits), int))
        found.append((first, members[np.concatenate(hits).astype(int)]))
    first, second = (np.concatenate(each) for each in zip(*found, strict=True))
    offset = other.centres[second] - own.centres[first]
    height = np.einsum("ij,ij->i", offset, own.normals[first])
    alignment = np.einsum("ij,ij->i", own.normals[first], other.normals[second])
    size = own.radii[first] + other.radii[second]
    if coincident:
        suitable = (np.abs(alignment) > _FACING) & (np.abs(height) < 0.5 * size)
    else:
        suitable = (alignment < -_FACING) & (height > -np.maximum(overlap, size))
    suitable &= row_norms(offset - height[:, None] * own.normals[first]) < size
    return first[suitable], second[suitable]


def _aims(own: Facets, other: Facets) -> Array:
    """Roughly where each patch's normal meets the other surface, however wide the gap."""
    tree, aims = KDTree(other.centres), own.centres
    for _ in range(3):
        # Of the nearest patches take the first that faces this one.
        near = tree.query(aims, k=list(range(1, min(8, len(other.radii)) + 1)))[1]
        opposition = -np.einsum("ij,ikj->ik", own.normals, other.normals[near])
        rows, choice = np.arange(len(near)), (opposition > _FACING).argmax(axis=1)
        hit, cosine = near[rows, choice], opposition[rows, choice]
        depth = np.einsum("ij,ij->i", own.centres - other.centres[hit], other.normals[hit])
        aims = (
            own.centres
            + ratio(depth, np.where(cosine > _FACING, cosine, 0.0))[:, None] * own.normals
        )
    return aims
