"""What lies along straight lines: the facets near each, and the bodies that hold its origin."""

import numpy as np
from scipy.spatial import KDTree

from dualfem.algebra.vectors import Array, gathered, row_norms
from dualfem.discretization.contact.skins import Facets
from dualfem.discretization.patches import Patches
from dualfem.discretization.space import NodalSpace

# A line this close to a facet's edge, relative to its size, still crosses it.
_GRAZING = 1e-9
_LINES_AT_ONCE = 5000
# This stands in for a direction's zero components, which are divided by.
_NO_SLOPE = 1e-30


def near_lines(
    corners: Array, origins: Array, directions: Array, reach: Array
) -> tuple[Array, Array]:
    """Pairs (line, facet) such that the whole line comes within its `reach` of the facet's box.

    The lines descend together through a binary tree of boxes.
    """
    if not len(corners) or not len(origins):
        return np.empty(0, int), np.empty(0, int)
    order = KDTree(corners.mean(axis=1), leafsize=1).indices
    low, high = corners.min(axis=1)[order], corners.max(axis=1)[order]
    cuts = np.array([0, len(order)])
    levels: list[tuple[Array, Array, Array]] = []
    while len(cuts) <= len(order) or not levels:
        finer = np.unique(np.r_[cuts, (cuts[:-1] + cuts[1:]) // 2])
        boxes = np.minimum.reduceat(low, finer[:-1]), np.maximum.reduceat(high, finer[:-1])
        levels.append((np.searchsorted(finer, cuts), *boxes))
        cuts = finer
    slopes = 1 / np.where(np.abs(directions) < _NO_SLOPE, _NO_SLOPE, directions)
    found = []
    for line in np.array_split(np.arange(len(origins)), len(origins) // _LINES_AT_ONCE + 1):
        box = np.zeros(len(line), int)
        for children, lows, highs in levels:
            has_two = children[box + 1] - children[box] == 2
            line, box = np.r_[line, line[has_two]], np.r_[children[box], children[box[has_two]] + 1]
            start, margin, slope = origins[line], reach[line, None], slopes[line]
            ends = (lows[box] - margin - start) * slope, (highs[box] + margin - start) * slope
            passes = np.minimum(*ends).max(axis=1) <= np.maximum(*ends).min(axis=1)
            line, box = line[passes], box[passes]
        found.append((line, order[box]))
    lines, facets = zip(*found, strict=True)
    return np.concatenate(lines), np.concatenate(facets)


def buried_depths(space: NodalSpace, facets: Facets, which: Array, bodies: Array) -> Array:
    """How deep the centres of some facets lie in some bodies, against their normals; or zero.

    All arguments are the same on every rank. A point is inside a body if its line next meets
    that body's boundary from within, both ahead and behind.
    """
    distinct, line_of_query = np.unique(which, return_inverse=True)
    boundary = Patches.boundary(space)
    line, facet, distance, outward = _crossings(Facets.of(boundary.surface), facets, distinct)
    line, body, distance, outward = (
        gathered(space.comm, each) for each in (line, boundary.bodies[facet], distance, outward)
    )
    count = max(body.max(initial=0), bodies.max(initial=0)) + 1
    depths = []
    for sign in (1, -1):
        side = np.flatnonzero(sign * distance > _GRAZING * facets.radii[distinct[line]])
        side = side[np.argsort(np.abs(distance[side]))]
        keys, nearest = np.unique((line * count + body)[side], return_index=True)
        leaving = np.r_[(np.abs(distance) * (sign * outward > 0))[side[nearest]], 0.0]
        wanted = line_of_query * count + bodies
        depths.append(np.where(np.isin(wanted, keys), leaving[np.searchsorted(keys, wanted)], 0.0))
    return depths[1] * (depths[0] > 0)


def _crossings(walls: Facets, facets: Facets, which: Array) -> tuple[Array, Array, Array, Array]:
    """Where the normals of some facets cross the walls: line, wall, distance, and their cosine."""
    origins, directions = facets.centres[which], facets.normals[which]
    line, wall = near_lines(walls.corners, origins, directions, _GRAZING * facets.radii[which])
    cosine = np.vecdot(directions[line], walls.normals[wall])
    line, wall, cosine = (each[np.abs(cosine) > _GRAZING] for each in (line, wall, cosine))
    distance = np.vecdot(walls.centres[wall] - origins[line], walls.normals[wall]) / cosine
    arms = walls.corners[wall] - (origins[line] + distance[:, None] * directions[line])[:, None]
    if arms.shape[1] == 2:
        margins = -np.vecdot(arms[:, 0], arms[:, 1])
    else:
        ring = arms[:, [0, 1, 2] if arms.shape[1] == 3 else [0, 1, 3, 2]]
        turns = np.vecdot(np.cross(ring, np.roll(ring, 1, axis=1)), directions[line, None])
        margins = np.maximum(turns.min(axis=1), -turns.max(axis=1))
    hits = margins >= -_GRAZING * row_norms(np.ptp(arms, axis=1)) ** 2
    return line[hits], wall[hits], distance[hits], cosine[hits]
