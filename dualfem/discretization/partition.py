"""Cutting a rank's cells into subdomains, each of which hangs together through facets."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.metis import parts_of
from dualfem.algebra.vectors import Array, first_index, gathered, row_norms
from dualfem.errors import InputError, check_count
from dualfem.geometries.bodies import bodies_of, components
from dualfem.geometries.domain import Domain

type Subdomains = str | int | Sequence[int]

_CELLS_PER_CUBE = {"quadrilateral": 1, "hexahedron": 1, "triangle": 2, "tetrahedron": 6}
# A cell whose middle lies on a line of the grid goes to the upper side, whatever the rounding.
_TIE = 1e-9
# Coordinates that agree to one part in this many lie on the same line of a regular grid.
GRID_RESOLUTION = 1e7


@dataclass(frozen=True)
class About:
    """About `count` blocks of a regular grid; on other meshes, parts `ragged` times as large."""

    count: int
    ragged: int


@dataclass(frozen=True)
class Partition:
    """The local subdomain of each owned cell, and the body of each local subdomain."""

    of_cell: Array
    bodies: Array
    first: int
    total: int


def check_subdomains(request: object, dim: int) -> None:
    """Raise unless this is a valid `subdomains=` argument."""
    if isinstance(request, tuple | list) and len(request) == dim:
        for each in request:
            check_count("Each entry of subdomains", each)
    elif isinstance(request, numbers.Integral):
        check_count("subdomains", request)
    elif not (isinstance(request, str) and request == "auto"):
        raise InputError(
            f"subdomains must be 'auto', a count or a grid of {dim} counts such as {(4,) * dim}, "
            f"not {request!r}."
        )


def partition(domain: Domain, request: Subdomains | About, materials: Array) -> Partition:
    """Partition by a grid over each body, or into a count of parts.

    Where the count allows, no subdomain spans two of the `materials`, which label the cells.
    """
    bodies, comm = bodies_of(domain), domain.comm
    edges = bodies.neighbours
    if isinstance(request, Sequence) and not isinstance(request, str):
        labels = _grid_labels(domain, np.array(request))
    else:
        labels = _pieces(bodies.of_cell, edges) if comm.size > 1 else bodies.of_cell
        about = request if isinstance(request, About) else None
        count = request.count if isinstance(request, About) else int(request)
        wanted = min(count, comm.allreduce(domain.cell_count))
        if wanted > comm.allreduce(_count(labels)):
            by_material = _pieces(materials, edges)
            if comm.allreduce(_count(by_material)) <= wanted:
                labels = by_material
            labels = _split(domain, labels, edges, wanted, about)
        elif comm.size == 1:
            return _numbered(domain, labels)
    return _numbered(domain, _pieces(labels, edges))


def whole_bodies(domain: Domain) -> Partition:
    """A subdomain for each body, whichever ranks have its cells."""
    bodies = bodies_of(domain)
    return Partition(bodies.of_cell, np.arange(len(bodies.names)), 0, len(bodies.names))


def _numbered(domain: Domain, of_cell: Array) -> Partition:
    bodies, comm = bodies_of(domain), domain.comm
    count = _count(of_cell)
    body = np.zeros(count, int)
    body[of_cell] = bodies.of_cell
    return Partition(of_cell, body, first_index(comm, count), comm.allreduce(count))


def _count(labels: Array) -> int:
    return int(labels.max(initial=-1)) + 1


def _pieces(labels: Array, edges: Array) -> Array:
    """Number the connected pieces of each label."""
    return components(len(labels), edges[labels[edges[:, 0]] == labels[edges[:, 1]]])[1]


def _extents(domain: Domain) -> tuple[Array, Array]:
    """The lowest and the highest coordinates of each owned cell."""
    x = domain.mesh.geometry.x[:, : domain.dim]
    corners = [x[each] for each in domain.corners[: domain.cell_count].T]
    return np.minimum.reduce(corners), np.maximum.reduce(corners)


def _grid_labels(domain: Domain, grid: Array) -> Array:
    bodies = bodies_of(domain)
    low, high = _extents(domain)
    ends = np.full((2, len(bodies.names), domain.dim), np.inf)
    np.minimum.at(ends[0], bodies.of_cell, low)
    np.minimum.at(ends[1], bodies.of_cell, -high)
    start, end = np.min(domain.comm.allgather(ends), axis=0)[:, bodies.of_cell]
    index = np.floor(((low + high) / 2 - start) / (-end - start) * grid + _TIE).astype(int)
    return np.ravel_multi_index(tuple(index.T), grid, mode="clip")


def _split(domain: Domain, groups: Array, edges: Array, wanted: int, about: About | None) -> Array:
    """Cut each group of cells into its share of `wanted` parts."""
    comm = domain.comm
    sizes = gathered(comm, np.bincount(groups))
    # Each group is sure of this share, which spares most rounds.
    shares = np.maximum((wanted - len(sizes)) * sizes // sizes.sum(), 1)
    for _ in range(wanted - shares.sum()):
        shares[np.argmax(sizes / shares)] += 1
    shares = shares[first_index(comm, _count(groups)) :]
    both_ways = np.r_[edges, edges[:, ::-1]]
    graph = sp.csr_array(
        (np.tile(_couplings(domain, edges), 2), both_ways.T), (len(groups), len(groups))
    )
    low = _extents(domain)[0] if about else None
    per_cube = _CELLS_PER_CUBE[domain.mesh.topology.cell_name()]
    labels = np.zeros(len(groups), int)
    order = np.argsort(groups, kind="stable")
    for group, cells in enumerate(np.split(order, np.cumsum(np.bincount(groups))[:-1])):
        if len(cells) and shares[group] > 1:
            parts = None if low is None else _blocks(low[cells], per_cube, shares[group])
            if parts is None:
                count = -(-shares[group] // about.ragged) if about else shares[group]
                parts = parts_of(graph[cells][:, cells], count)
            labels[cells] = parts
    return labels * len(sizes) + groups


def _couplings(domain: Domain, edges: Array) -> Array:
    """Edge weights that keep close cells together, so that stretched cells give compact parts."""
    distances = row_norms(domain.midpoints[edges[:, 0]] - domain.midpoints[edges[:, 1]])
    nearest = np.full(domain.cell_count, np.inf)
    np.minimum.at(nearest, edges.ravel(), np.repeat(distances, 2))
    closeness = nearest[edges].mean(axis=1) / distances
    return np.ceil(100 * np.minimum(1.5 * closeness, 1) ** 2).astype(np.int64)


def _blocks(low: Array, per_cube: int, count: int) -> Array | None:
    """About `count` cube-like blocks if the cells form a regular grid, whose cuts are flat."""
    steps = np.rint((low - low.min(axis=0)) / (np.ptp(low, axis=0).max() or 1) * GRID_RESOLUTION)
    index = np.array([np.unique(axis, return_inverse=True)[1] for axis in steps.T])
    shape = index.max(axis=1) + 1
    if np.prod(shape.astype(float)) * per_cube != len(low):
        return None
    lengths = np.array(
        [np.ptp(axis) * n / max(n - 1, 1) for axis, n in zip(low.T, shape, strict=True)]
    )
    grid = np.ones_like(shape)
    while True:
        axis = np.argmax(np.where(grid < shape, lengths / grid, 0))
        if grid[axis] >= shape[axis] or np.prod(grid) * np.sqrt(1 + 1 / grid[axis]) > count:
            return np.ravel_multi_index(tuple(index * grid[:, None] // shape[:, None]), grid)
        grid[axis] += 1
