"""Points and integrals on the simplices in which pairs of patches overlap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dualfem.algebra.vectors import Array, row_norms, unit_vectors
from dualfem.discretization.contact.clipping import intersections, simplex_sizes
from dualfem.discretization.contact.pairing import Pairs
from dualfem.discretization.contact.skins import Skin
from dualfem.discretization.patches import (
    quadrature,
    reference_nodes,
    shape_functions,
    unmapped,
)

_POINTS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Sighting:
    """Points on one surface: reference coordinates, positions, tangents and outward normals."""

    xi: Array
    x: Array
    tangents: Array
    normals: Array


@dataclass(frozen=True)
class Overlap:
    """Some simplices, each with its pair and its corners in the plane of the carrier's patch.

    `density` is the carrier's measure for a unit of that plane's, at each point.
    """

    pair: Array
    simplices: Array
    own: Sighting
    other: Sighting
    density: Array


@dataclass(frozen=True)
class Integrals:
    """Over each simplex of the overlap: Lagrange functions φ of its first patch, times …"""

    pair: Array
    own: Array  # … themselves
    opposite: Array  # … those of the second patch
    distance: Array  # … the vector to the second surface
    normal: Array  # … the common normal
    least_gap: Array  # no integral, but the narrowest point


def simplex_of(skin: Skin) -> str:
    """The shape that overlaps are cut into."""
    return "interval" if skin.patches.dim == 1 else "triangle"


def overlaps(carrier: Skin, other: Skin, pairs: Pairs, points: Array) -> Iterator[Overlap]:
    """The reference points in each simplex, in the order of the pairs."""
    surface, target = carrier.surface, other.surface
    first, second, facets = pairs.first, pairs.second, carrier.facets
    # Each patch of the carrier has a plane of its own, onto which both are projected.
    own_flat = facets.flatten(first, facets.corners[first])
    other_flat = facets.flatten(first, target.coordinates[second])
    simplices, pair_of = intersections(own_flat, other_flat[:, : own_flat.shape[1]])
    count = len(pair_of) * len(points) // _POINTS_AT_ONCE + 1
    for some in np.array_split(np.arange(len(pair_of)), count):
        pair = pair_of[some]
        flat = shape_functions(simplex_of(carrier), 1, points)[0] @ simplices[some]
        xi, stretch = unmapped(surface.shape, 1, own_flat[pair], flat)
        x, tangents = surface.at(xi, first[pair])
        seen = facets.flatten(first[pair], x)
        eta, _ = unmapped(target.shape, target.order, other_flat[pair], seen)
        y, other_tangents = target.at(eta, second[pair])
        areas = surface.areas(tangents, first[pair])
        opposite = unit_vectors(target.areas(other_tangents, second[pair]))
        yield Overlap(
            pair,
            simplices[some],
            Sighting(xi, x, tangents, unit_vectors(areas)),
            Sighting(eta, y, other_tangents, opposite),
            row_norms(areas) / stretch * carrier.patches.space.girths(x),
        )


def integrals(carrier: Skin, other: Skin, pairs: Pairs, own_weights: Array) -> Integrals:
    """`own_weights` says how much the carrier's normal counts in each pair."""
    surface, space, simplex = carrier.surface, carrier.patches.space, simplex_of(carrier)
    exactness = (
        2 * space.degree * (2 if surface.shape == "quadrilateral" else 1) + space.is_revolved
    )
    exactness += 0 if surface.order == 1 and surface.shape != "quadrilateral" else 6
    points, weights = quadrature(simplex, exactness)
    corners = reference_nodes(simplex, 1)  # only for the least gap
    points, weights = np.r_[points, corners], np.r_[weights, np.zeros(len(corners))]
    chunks = []
    for some in overlaps(carrier, other, pairs, points):
        measure = simplex_sizes(some.simplices)[:, None] * weights / weights.sum() * some.density
        phi, theirs = (
            shape_functions(surface.shape, space.degree, each.xi)[0]
            for each in (some.own, some.other)
        )
        tests, weight = (measure[..., None] * phi).mT, own_weights[some.pair, None, None]
        normals = weight * some.own.normals - (1 - weight) * some.other.normals
        distances = some.other.x - some.own.x
        least = np.vecdot(distances, unit_vectors(normals)).min(axis=1)
        products = (tests @ each for each in (phi, theirs, distances, normals))
        chunks.append([some.pair, *products, least])
    return Integrals(*map(np.concatenate, zip(*chunks, strict=True)))
