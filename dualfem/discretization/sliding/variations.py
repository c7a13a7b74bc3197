"""The derivatives of a mortar trace by the displacement, which Newton's method needs.

A point of the carrier sees another point of the opposite surface as the two slide, by δη. Its
weight changes by δw, since the carrier stretches and the edges of the opposite patches sweep over
it. With the test functions B, and the coefficients c of the projection Πf onto them,

    δ∫ψₐf = ∫ψₐ δf + ∫(ψₐ (f − Πf) + Bₐ cₐ) δw.

Terms that hold a gap as a factor are left out, since only closed nodes have forces.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from dualfem.algebra.matrices import Sparse, by_component, from_blocks, scaled
from dualfem.algebra.vectors import Array, ratio, unit_vectors
from dualfem.discretization.contact.clipping import simplex_sizes
from dualfem.discretization.contact.facing import Facing
from dualfem.discretization.contact.mortar import Mortar
from dualfem.discretization.contact.overlaps import Overlap, overlaps, simplex_of
from dualfem.discretization.patches import quadrature, reference_nodes, shape_functions

# A reference coordinate this near to its limit lies on the edge of its patch.
_ON_EDGE = 1e-9


@dataclass(frozen=True)
class Variations:
    """Derivatives with a column for each global unknown.

    Attributes:
        normals: of each node's normal, but for its part along itself.
        gaps: of its gap, beyond what the trace's operator gives.
        weights: of the logarithm of its weight.
        stiffness: this rank's terms of that of the forces, at fixed tractions.
    """

    normals: Sparse
    gaps: Sparse
    weights: Sparse
    stiffness: Sparse


def variations(facing: Facing, mortar: Mortar, own_weights: Array, forces: Array) -> Variations:
    """Around the nodes of the trace that have a force."""
    trace, carrier, pairs = mortar.trace, facing.carrier, facing.pairs
    space, own, sheet = trace.space, trace.patches, _Sheet(facing, mortar, forces)
    dim, size, mine = space.width, space.total * space.width, carrier.is_mine(pairs.first)
    loaded = sheet.tractions.any(axis=(1, 2))[mortar.patch_of_pair]
    pairs, patches = pairs[mine][loaded], mortar.patch_of_pair[loaded]
    weights, parts = own_weights[mine][loaded], []
    for some in overlaps(carrier, facing.other, pairs, _rule(simplex_of(carrier), space.degree)[0]):
        ends = (pairs.first[some.pair], pairs.second[some.pair])
        blocks = sheet.blocks(some, *ends, patches[some.pair], weights[some.pair])
        starts = np.flatnonzero(np.diff(some.pair, prepend=-1))
        parts.append([some.pair[starts], *(np.add.reduceat(each, starts) for each in blocks)])
    pair, nodal, direct, shifted = map(np.concatenate, zip(*parts, strict=True))
    patch, count = patches[pair], own.nodes.shape[1]
    columns = space.unknowns(
        np.c_[carrier.nodes[pairs.first[pair]], facing.other.nodes[pairs.second[pair]]]
    )

    # The normal's components, the gap and the weight stand side by side, and are summed at once.
    wide = (np.arange(dim + 2)[:, None] * size + columns[:, None]).reshape(
        len(pair), (dim + 2) * columns.shape[1]
    )
    nodal = nodal.reshape(len(pair), count, wide.shape[1])
    rows = mortar.merging.times(
        space.accumulate_rows(own.nodes[patch], wide, nodal, (dim + 2) * size)
    )
    rows = scaled(rows[trace.nodes], 1 / trace.weights)
    normals = rows[:, : dim * size].reshape((len(trace.nodes) * dim, size)).tocsr()

    places = np.arange(own.nodes.size).reshape(own.nodes.shape)
    shape, (across, opposite, means) = (places.size, space.total), mortar.opposite
    jumps = from_blocks(places, space.numbers[own.nodes], mortar.blocks, shape)
    jumps = scaled(
        jumps - from_blocks(places[across], opposite, means, shape),
        ratio(1.0, trace.shares.ravel()),
    )
    moved = from_blocks(space.unknowns(places[patch]), columns, shifted, (places.size * dim, size))
    stiffness = (
        from_blocks(columns, columns, direct, (size, size))
        + by_component(jumps, dim).T.tocsr() @ moved
    )
    return Variations(
        normals, rows[:, dim * size : (dim + 1) * size], rows[:, (dim + 1) * size :], stiffness
    )


class _Sheet:
    """The nodal values at the nodes of each of this rank's patches."""

    def __init__(self, facing: Facing, mortar: Mortar, forces: Array) -> None:
        self._facing, self._mortar, trace = facing, mortar, mortar.trace
        space, dim = trace.space, trace.space.width
        assert trace.distance is not None
        nodal = np.zeros((space.owned, 2 * dim + 1))
        gaps = np.vecdot(trace.distance, trace.normals)
        nodal[trace.nodes] = np.c_[forces / trace.weights[:, None], trace.normals, gaps]
        local = space.spread(mortar.merging.apply_transpose(nodal))[trace.patches.nodes]
        self.tractions, self._normals, self._gaps = (
            local[..., :dim],
            unit_vectors(local[..., dim:-1]),
            local[..., -1],
        )
        self._distances, self._mean_normals = (
            ratio(each, trace.shares[..., None]) for each in (mortar.distances, mortar.normals)
        )

    def blocks(
        self, some: Overlap, first: Array, second: Array, patch: Array, own_weights: Array
    ) -> tuple[Array, Array, Array]:
        """For each simplex, with a column for each unknown of its two patches: the nodal
        quantities, the forces on both patches, and the tractions that the projection shifts.
        """
        facing, mortar, space = self._facing, self._mortar, self._mortar.trace.space
        dim, shape, other = space.width, facing.carrier.surface.shape, facing.other.surface
        phi, theta = (shape_functions(shape, space.degree, e.xi) for e in (some.own, some.other))
        on_own, on_other = (
            np.concatenate([phi, 0 * theta], -1),
            np.concatenate([0 * phi, theta], -1),
        )
        jump, rays = on_own[0] - on_other[0], facing.carrier.facets.normals[first, None]
        seen = some.other.tangents - np.vecdot(some.other.tangents, rays)[..., None] * rays
        own_duals, other_duals, seen_duals = (
            _duals(e)[..., :dim] for e in (some.own.tangents, some.other.tangents, seen)
        )
        w, sweep = self._weights(some, first)
        sliding = _outer(jump, seen_duals)
        stretch = _outer(on_own[1:], own_duals).sum(axis=0)
        if space.is_revolved:
            stretch[..., ::dim] += ratio(on_own[0], some.own.x[..., :1])
        # Patches are clipped by their corners alone.
        corners = [shape_functions(shape, 1, each.xi)[0] for each in (some.own, some.other)]
        padding = np.zeros((*w.shape, phi.shape[-1] - corners[0].shape[-1]))
        chords = np.concatenate([corners[0], padding, -corners[1], padding], -1)
        dw = w[..., None] * stretch - _outer(chords, sweep[..., :dim])

        tests, psi = phi[0] @ mortar.basis, phi[0] @ mortar.dual[patch].mT
        traction = psi @ self.tractions[patch]
        direct = _outer(jump, traction).mT @ dw
        direct -= (_outer(on_other[1:], w[..., None] * traction).mT @ sliding).sum(axis=0)
        shifts = tests[..., None] * (self.tractions[patch][:, None] - traction[:, :, None])
        shifted = shifts.reshape(*w.shape, tests.shape[2] * dim).mT @ dw

        normals, means = self._normals[patch], self._distances[patch]
        rest = (some.other.x - some.own.x)[..., :dim] - tests @ means
        gaps = (
            psi * (rest @ normals.mT)
            + tests * (np.vecdot(means, normals) - self._gaps[patch])[:, None]
        )
        slopes = (w[..., None] * psi) * (some.other.tangents[..., :dim] @ normals.mT)
        gaps = gaps.mT @ dw + (slopes.mT @ sliding).sum(axis=0)

        own, opposite, part = (
            some.own.normals[..., :dim],
            some.other.normals[..., :dim],
            own_weights[:, None, None],
        )
        at_nodes = other.at(reference_nodes(shape, space.degree), second)[1]
        bending = theta[1:] @ unit_vectors(other.areas(at_nodes, second))[..., :dim]
        weighted = w[..., None] * (psi if space.domain.order > 1 else tests)
        common, means = part * own - (1 - part) * opposite, self._mean_normals[patch]
        turns = _outer(tests, common)
        if space.domain.order > 1:
            turns = _outer(psi, common - tests @ means) + (
                tests[..., None] * means[:, None]
            ).reshape(turns.shape)
        turns = turns.mT @ dw
        for vectors, changes in (
            (-part * own_duals, _outer(on_own[1:], own)),
            ((1 - part) * other_duals, _outer(on_other[1:], opposite)),
            ((part - 1) * bending, sliding),
        ):
            turns += (_outer(weighted, vectors).mT @ changes).sum(axis=0)
        turns = turns.reshape(*gaps.shape[:2], dim, gaps.shape[2])
        return (
            np.concatenate([turns, gaps[:, :, None], (tests.mT @ dw)[:, :, None]], 2),
            direct,
            shifted,
        )

    def _weights(self, some: Overlap, first: Array) -> tuple[Array, Array]:
        """Those of the inner points; and for points on edges that move, an outward vector."""
        carrier, corners = self._facing.carrier, some.simplices
        _, inner, of_sides = _rule(simplex_of(carrier), carrier.patches.space.degree)
        if corners.shape[2] == 1:
            outward = np.sign(corners - corners.mean(axis=1, keepdims=True))
        else:
            sides = np.roll(corners, -1, axis=1) - corners
            outward = sides[..., ::-1] * [1, -1]
            outward *= np.sign(np.vecdot(outward, corners - corners.mean(axis=1, keepdims=True)))[
                ..., None
            ]
        xi = some.own.xi
        limit = xi.sum(axis=2) if carrier.surface.shape == "triangle" else xi.max(axis=2)
        moves = (xi.min(axis=2) > _ON_EDGE) & (limit < 1 - _ON_EDGE)
        sweep = of_sides @ outward @ carrier.facets.axes(first).mT
        weights = simplex_sizes(corners)[:, None] * inner
        return weights * some.density, sweep * (moves * some.density)[..., None]


@cache
def _rule(simplex: str, degree: int) -> tuple[Array, Array, Array]:
    """Points within a simplex and on its sides; their shares of it, and of each side."""
    points, weights = quadrature(simplex, 2 * degree + 1)
    corners = reference_nodes(simplex, 1)
    along, shares = (
        (np.zeros((1, 1)), np.ones(1))
        if simplex == "interval"
        else quadrature("interval", 2 * degree + 1)
    )
    sides = corners[:, None] + along * (np.roll(corners, -1, axis=0) - corners)[:, None]
    of_sides = np.kron(np.eye(len(corners)), shares[:, None])
    return (
        np.r_[points, sides.reshape(-1, points.shape[1])],
        np.r_[weights / weights.sum(), np.zeros(len(of_sides))],
        np.r_[np.zeros((len(points), len(corners))), of_sides],
    )


def _duals(tangents: Array) -> Array:
    """The reciprocal vectors of one or two tangents, within their span."""
    if len(tangents) == 1:
        return ratio(tangents, np.vecdot(tangents, tangents)[..., None])
    normal = np.cross(*tangents)
    duals = np.stack([np.cross(tangents[1], normal), np.cross(normal, tangents[0])])
    return ratio(duals, np.vecdot(normal, normal)[..., None])


def _outer(nodal: Array, vectors: Array) -> Array:
    """A number for each node times a vector, as a number for each unknown."""
    products = nodal[..., :, None] * vectors[..., None, :]
    return products.reshape(*products.shape[:-2], nodal.shape[-1] * vectors.shape[-1])
