"""Coupling of two surfaces whose meshes do not match, by the dual mortar method.

The multipliers live on the first surface. Their basis ψ is biorthogonal to that surface's test
functions on the part of each patch that faces the second, so that a node's constraint holds its
own value less a weighted mean of the opposite ones. Matching meshes give node-to-node contact.
"""

from dataclasses import dataclass

import basix
import numpy as np

from dualfem.discretization.clipping import intersections
from dualfem.discretization.pairing import Facets, opposite_pairs
from dualfem.discretization.patches import (
    Patches,
    Surface,
    area_vectors,
    reference_nodes,
    shape_functions,
)
from dualfem.discretization.traces import (
    Trace,
    change_of_basis,
    needs_bernstein,
    own_rows,
    unit_vectors,
)
from dualfem.solvers.matrices import Sparse, scaled
from dualfem.solvers.vectors import Array, anywhere, largest, row_norms

# A patch takes part if at least this share of it faces the other surface.
_LEAST_COVER = 1e-3
_SIMPLICES_AT_ONCE = 20_000


@dataclass(frozen=True)
class _Integrals:
    """Over each simplex of the overlap: Lagrange functions φ of its first patch, times …"""

    first: Array
    second: Array
    own: Array  # … themselves
    opposite: Array  # … those of the second patch
    distance: Array  # … the vector to the second surface
    normal: Array  # … the difference of the two normals


def mortar_trace(own: Patches, other: Patches, coincident: bool) -> Trace:
    """The trace of the relative value on `own`. See `opposite_pairs` for `coincident`."""
    space, comm = own.space, own.space.comm

    def gathered(array: Array) -> Array:
        return np.concatenate(comm.allgather(array))

    surface = other.surface
    target = Surface(
        surface.shape, surface.order, gathered(surface.coordinates), gathered(surface.sign)
    )
    target_nodes = gathered(space.numbers[other.nodes])
    parts = _integrals(own, target, coincident)

    def by_patch(values: Array) -> Array:
        sums = np.zeros((len(own), *values.shape[1:]))
        np.add.at(sums, parts.first, values)
        return sums

    mass = by_patch(parts.own)
    points, weights = own.rule(2 * space.domain.order + 2)
    cover = mass.sum(axis=(1, 2)) / (own.measures(points) * weights).sum(axis=1)
    active = cover > _LEAST_COVER ** (1 / space.degree)
    # On part of a patch even Simpson's weights can turn negative.
    partial = space.degree == 2 and anywhere(comm, active & (cover < 0.999))
    basis = change_of_basis(own, partial or needs_bernstein(own))
    shares = active[:, None] * mass.sum(axis=1) @ basis
    dual = np.zeros_like(mass)  # ψ = dual · φ
    dual[active] = shares[active, :, None] * np.linalg.inv(mass[active] @ basis)

    totals = space.accumulate(own.nodes, shares)
    inverse_totals = np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)
    blocks = dual[parts.first] @ parts.opposite
    opposite = space.accumulate_rows(own.nodes[parts.first], target_nodes[parts.second], blocks)
    opposite = _pruned(scaled(opposite, inverse_totals))
    operator = _pruned(scaled(own_rows(own, shares, basis), inverse_totals) - opposite)
    # A node that both surfaces share, such as a crack's tip, has nothing to constrain.
    nodes = np.flatnonzero((totals > 0) & (abs(operator).sum(axis=1) > 1e-6))
    dim = space.domain.dim
    distance = (
        space.accumulate(own.nodes, dual @ by_patch(parts.distance)) * inverse_totals[:, None]
    )
    # On curved patches ψ gives the normal at the node itself; an average would tilt it.
    weighting = dual if space.domain.order > 1 else active[:, None, None] * basis.T
    normals = space.accumulate(own.nodes, weighting @ by_patch(parts.normal))
    return Trace(
        own,
        shares,
        nodes,
        totals[nodes],
        operator[nodes],
        unit_vectors(normals[nodes, :dim]),
        opposite[nodes],
        distance[nodes, :dim],
    )


def _pruned(matrix: Sparse) -> Sparse:
    matrix.data[np.abs(matrix.data) < 1e-11] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _integrals(own: Patches, target: Surface, coincident: bool) -> _Integrals:
    surface, comm = own.surface, own.space.comm
    facets = Facets.of(surface)
    spread = largest(comm, row_norms(facets.centres - target.coordinates.mean(axis=(0, 1))))
    first, second = opposite_pairs(facets, Facets.of(target), 0.1 * spread, coincident)

    # Each patch of the first surface has a plane of its own, onto which both are projected.
    vertices = reference_nodes(surface.shape, 1)
    along = unit_vectors(surface.at(vertices.mean(axis=0)[None])[1][0, :, 0])
    axes = np.stack([along, np.cross(facets.normals, along)][: own.dim], axis=2)[first]
    origin = facets.centres[first, None]
    own_flat = (surface.coordinates[first, : len(vertices)] - origin) @ axes
    other_flat = (target.coordinates[second] - origin) @ axes
    simplices, pairs = intersections(own_flat, other_flat[:, : len(vertices)])

    simplex = "interval" if own.dim == 1 else "triangle"
    exactness = 2 * own.space.degree * (2 if surface.shape == "quadrilateral" else 1)
    exactness += 0 if surface.order == 1 and surface.shape != "quadrilateral" else 6
    points, weights = basix.make_quadrature(basix.CellType[simplex], exactness)
    chunks = []
    for some in np.array_split(np.arange(len(pairs)), len(pairs) // _SIMPLICES_AT_ONCE + 1):
        pair = pairs[some]
        flat = shape_functions(simplex, 1, points)[0] @ simplices[some]
        xi, stretch = _invert(surface.shape, 1, own_flat[pair], flat)
        x, tangents = surface.at(xi, first[pair])
        eta, _ = _invert(
            target.shape, target.order, other_flat[pair], (x - origin[pair]) @ axes[pair]
        )
        y, other_tangents = target.at(eta, second[pair])
        sizes = np.abs(np.linalg.det(simplices[some, 1:] - simplices[some, :1]))
        measure = weights * sizes[:, None] * row_norms(area_vectors(tangents)) / stretch
        phi = shape_functions(surface.shape, own.space.degree, xi)[0]
        tests = (measure[..., None] * phi).transpose(0, 2, 1)
        normals = unit_vectors(surface.areas(tangents, first[pair]))
        normals -= unit_vectors(target.areas(other_tangents, second[pair]))
        theirs = shape_functions(target.shape, own.space.degree, eta)[0]
        chunks.append([tests @ each for each in (phi, theirs, y - x, normals)])
    return _Integrals(first[pairs], second[pairs], *map(np.concatenate, zip(*chunks, strict=True)))


def _invert(shape: str, order: int, nodes: Array, points: Array) -> tuple[Array, Array]:
    """The reference points that flat patches map to `points`, and the map's determinant there."""
    xi = np.zeros_like(points) + reference_nodes(shape, 1).mean(axis=0)
    for _ in range(12):
        mapped = shape_functions(shape, order, xi) @ nodes[None]
        jacobian = np.moveaxis(mapped[1:], 0, -1)
        step = np.linalg.solve(jacobian, (points - mapped[0])[..., None])[..., 0]
        xi = np.clip(xi + step, -0.5, 1.5)
        if not np.abs(step).max(initial=0) > 1e-13:
            break
    return xi, np.abs(np.linalg.det(jacobian))
