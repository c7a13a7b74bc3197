"""Coupling of two surfaces whose meshes do not match, by the dual mortar method.

The multipliers live on one surface, the carrier. Their basis ψ is biorthogonal to that surface's
test functions on the part of each patch that faces the other, so that a node's constraint holds
its own value less a weighted mean of the opposite ones. Matching meshes give node-to-node contact.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualfem.algebra.matrices import ParallelMatrix, Sparse, scaled, selection
from dualfem.algebra.vectors import Array, anywhere, gathered, ratio, unit_vectors
from dualfem.discretization.contact.overlaps import integrals
from dualfem.discretization.contact.pairing import Pairs
from dualfem.discretization.contact.skins import FLAT, Skin
from dualfem.discretization.contact.traces import Trace, change_of_basis, needs_bernstein
from dualfem.discretization.patches import (
    Patches,
    shape_functions,
)

# On less than this share of a patch (its root for degree 2) ψ is constant: it cannot be inverted.
_LEAST_COVER = 1e-3
# From this share on, Lagrange weights stay positive.
_COVERED = 0.999
# A node that is covered less than this much as well as a neighbour hands its multiplier on.
_WEAK = 0.5
# A patch is partly covered from this share on. Less is two outlines that meet.
_TOUCHED = 1e-6
# A row whose entries add up to less than this in size has cancelled.
_NO_ROW = 1e-6
# Entries below this are the rounding of those that biorthogonality makes zero.
_NO_ENTRY = 1e-11


@dataclass(frozen=True)
class Choices:
    """What jumps as two surfaces slide, and so must be kept while an iteration converges.

    Attributes:
        is_partial: whether some quadratic patch is only partly covered.
        cover: how well each owned node is covered.
        lifts: by how much its gap is raised to the least one around it.
    """

    is_partial: bool
    cover: Array
    lifts: Array


@dataclass(frozen=True)
class Mortar:
    """A trace, with the bases that it was made from. Arrays are by this rank's patches of it.

    Attributes:
        patch_of_pair: for those of the pairs that are this rank's.
        basis: the test functions in terms of Lagrange's, in columns.
        dual: the same for ψ, in rows.
        blocks: ∫ψφ for the patch's own functions φ.
        opposite: for each simplex its patch, the global nodes opposite, and ∫ψφ for theirs.
        distances: ∫ψ times the vector to the other surface …
        normals: … and times the common normal.
        merging: adds the ψ of barely covered nodes to their neighbours'.
    """

    trace: Trace
    choices: Choices
    patch_of_pair: Array
    basis: Array
    dual: Array
    blocks: Array
    opposite: tuple[Array, Array, Array]
    distances: Array
    normals: Array
    merging: ParallelMatrix


def mortar_trace(carrier: Skin, other: Skin, pairs: Pairs, yielding: Array | None = None) -> Trace:
    """The trace of the relative value on the carrier's patches that are among the pairs.

    The flagged owned nodes in `yielding` hand their multipliers on, as barely covered ones do.
    """
    return mortar(carrier, other, pairs, normal_weights(carrier, other, pairs), yielding).trace


def mortar(
    carrier: Skin,
    other: Skin,
    pairs: Pairs,
    own_weights: Array,
    yielding: Array | None,
    kept: Choices | None = None,
) -> Mortar:
    """The same with given `normal_weights`, and perhaps with earlier choices."""
    space, dim = carrier.patches.space, carrier.patches.space.domain.dim
    mine = carrier.is_mine(pairs.first)
    parts = integrals(carrier, other, pairs[mine], own_weights[mine])
    distinct, patch_of_pair = np.unique(pairs.first[mine], return_inverse=True)
    own, patch = carrier.patches.only(distinct - carrier.start), patch_of_pair[parts.pair]

    def by_patch(values: Array) -> Array:
        sums = np.zeros((len(own), *values.shape[1:]))
        np.add.at(sums, patch, values)
        return sums

    mass = by_patch(parts.own)
    points, weights = own.rule(2 * space.domain.order + 2)
    whole = (own.measures(points) * weights) @ shape_functions(own.shape, space.degree, points)[0]
    covered = mass.sum(axis=(1, 2))
    cover = covered / whole.sum(axis=1)
    regular = cover > _LEAST_COVER ** (1 / space.degree)
    # On part of a patch even Simpson's weights can turn negative.
    partial = space.degree == 2 and anywhere(space.comm, (cover > _TOUCHED) & (cover < _COVERED))
    partial = partial or (kept is not None and kept.is_partial)
    basis = change_of_basis(own, partial or needs_bernstein(own))
    shares = np.maximum(mass.sum(axis=1) @ basis, 0.0)
    dual = ratio(shares, shares.sum(axis=1)[:, None])[:, :, None] * np.ones_like(mass)  # ψ = dual·φ
    own_blocks = dual @ mass
    dual[regular] = shares[regular, :, None] * np.linalg.inv(mass[regular] @ basis)
    own_blocks[regular] = shares[regular, :, None] * np.round(np.linalg.inv(basis), 12)

    covers = kept.cover if kept else _cover(own, shares, whole @ basis, yielding)
    merging = _merging(own, shares, covers)

    def mean_rows(patches: Array, columns: Array, blocks: Array) -> Sparse:
        rows = merging.times(space.accumulate_rows(own.nodes[patches], columns, blocks))
        return _pruned(scaled(rows, ratio(1.0, totals)))

    def sums(values: Array) -> Array:
        return merging.apply(space.accumulate(own.nodes, values))

    totals = sums(shares[:, :, None])[:, 0]
    facing = other.nodes[pairs.second[mine][parts.pair]]
    across = (patch, facing, dual[patch] @ parts.opposite)
    opposite = mean_rows(*across)
    operator = _pruned(
        mean_rows(np.arange(len(own)), space.numbers[own.nodes], own_blocks) - opposite
    )
    # A node that both surfaces share, such as a crack's tip, has nothing to constrain.
    nodes = np.flatnonzero((totals > 0) & (abs(operator).sum(axis=1) > _NO_ROW))
    distance, mean_distance = (
        sums(each @ by_patch(parts.distance))[nodes] / totals[nodes, None]
        for each in (dual, basis.T)
    )
    # On curved patches ψ gives the normal at the node itself; an average would tilt it.
    normals = sums((dual if space.domain.order > 1 else basis.T) @ by_patch(parts.normal))
    normals = unit_vectors(normals[nodes])
    gaps = np.vecdot(distance, normals)
    # ψ is negative in places, so beside an edge it can make up an overlap. On a smooth curve it
    # lowers all gaps alike, by less than they differ from their means, and that must stay.
    girths = np.maximum(space.girths(space.points[nodes]), np.sqrt(totals[nodes]))
    squares = (totals[nodes] / (girths if space.is_revolved else 1)) ** (2 / own.dim)
    bending = gathered(space.comm, np.abs(np.vecdot(mean_distance, normals) - gaps) / squares)
    is_inner = space.accumulate(own.nodes, shares * (cover < _COVERED)[:, None])[nodes] == 0
    slack = 4 * np.median(bending) * squares * is_inner if len(bending) else 0.0
    floor = _least_at_nodes(own, patch, parts.least_gap)[nodes] - slack
    lifts = np.zeros(space.owned)
    lifts[nodes] = np.maximum(floor - gaps, 0)
    choices = Choices(partial, covers, kept.lifts if kept else lifts)
    distance += choices.lifts[nodes, None] * normals
    trace = Trace(
        own,
        shares,
        nodes,
        totals[nodes],
        operator[nodes],
        normals[:, :dim],
        opposite[nodes],
        distance[:, :dim],
        merging=merging.rows()[nodes],
    )
    moments = [(dual @ by_patch(each))[..., :dim] for each in (parts.distance, parts.normal)]
    return Mortar(
        trace,
        choices,
        patch_of_pair,
        basis,
        dual,
        own_blocks,
        across,
        moments[0],
        moments[1],
        merging,
    )


def _least_at_nodes(own: Patches, patch: Array, values: Array) -> Array:
    """For each owned node, the least of the values on its patches."""
    space, of_patches = own.space, np.full(len(own), np.inf)
    np.minimum.at(of_patches, patch, values)
    nodes = gathered(space.comm, space.numbers[own.nodes]) - space.index_map.local_range[0]
    least = np.full(space.owned + 1, np.inf)
    others = (nodes < 0) | (nodes >= space.owned)
    np.minimum.at(least, np.where(others, -1, nodes), gathered(space.comm, of_patches)[:, None])
    return least[:-1]


def _cover(own: Patches, shares: Array, whole: Array, yielding: Array | None) -> Array:
    space = own.space
    totals = space.accumulate(own.nodes, shares)
    cover = ratio(space.accumulate(own.nodes, shares**2 / whole), totals)
    if yielding is not None:
        # Nodes that border on no other kind hand on to those that do.
        borders = ~own.within(yielding)[:, None] * np.ones(shares.shape)
        cover[yielding] *= _LEAST_COVER
        cover[space.accumulate(own.nodes, borders) == 0] *= _LEAST_COVER
    return cover


def _merging(own: Patches, shares: Array, cover: Array) -> ParallelMatrix:
    """The matrix that adds the ψ of each barely covered node to those of its neighbours.

    Such a node lies beyond the edge of the contact. A multiplier of its own would extrapolate
    the pressure to it, from a sliver. The sum of all ψ stays one, and so the patch test holds.
    """
    space = own.space
    totals = space.accumulate(own.nodes, shares)
    cover = space.spread(cover)[own.nodes]
    heirs = (_WEAK * cover[:, None] > cover[:, :, None]) * (shares[:, :, None] * shares[:, None])
    bequests = space.accumulate_rows(own.nodes, space.numbers[own.nodes], heirs)
    amounts = bequests.sum(axis=1)
    keeps = selection(space.numbers[: space.owned], space.total, (totals > 0) * (amounts == 0.0))
    step = ParallelMatrix.from_rows(
        space.comm, scaled(bequests, ratio(1.0, amounts)) + keeps, space.owned
    ).transpose()
    merging = step.rows()
    while anywhere(space.comm, merging.sum(axis=1)[amounts > 0] > 0):  # an heir may be weak too
        merging = step.times(merging)
    return ParallelMatrix.from_rows(space.comm, merging, space.owned)


def normal_weights(
    carrier: Skin, other: Skin, pairs: Pairs, sharpness: Sequence[Array | float] = (0.0, 0.0)
) -> Array:
    """How much the carrier's normal counts in each pair. The flatter surface knows it better.

    `sharpness` adds to the two curvatures.
    """
    flat = FLAT / carrier.facets.radii[pairs.first]
    own = carrier.curvatures(pairs.first) + sharpness[0]
    theirs = other.curvatures(pairs.second) + sharpness[1]
    return (theirs**2 + flat**2) / (own**2 + theirs**2 + 2 * flat**2)


def _pruned(matrix: Sparse) -> Sparse:
    matrix.data[np.abs(matrix.data) < _NO_ENTRY] = 0.0
    matrix.eliminate_zeros()
    return matrix
