"""Which cells hang together through facets."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from dualfem.algebra.vectors import Array
from dualfem.geometries.domain import Domain


@dataclass(frozen=True)
class Bodies:
    """The body of each owned cell, the bodies' names for messages, and the pairs of owned cells
    that share a facet.
    """

    of_cell: Array
    names: tuple[str, ...]
    neighbours: Array


_known: WeakKeyDictionary[Domain, Bodies] = WeakKeyDictionary()


def components(count: int, pairs: Array) -> tuple[int, Array]:
    """The connected components of a graph with the given edges."""
    graph = sp.coo_array((np.ones(len(pairs), np.int8), pairs.T), shape=(count, count))
    return connected_components(graph, directed=False)


def bodies_of(domain: Domain) -> Bodies:
    """The bodies of a mesh, in the order of their centres."""
    if domain not in _known:
        _known[domain] = _find_bodies(domain)
    return _known[domain]


def _find_bodies(domain: Domain) -> Bodies:
    comm, count = domain.comm, domain.cell_count
    up = domain.connectivity(domain.dim - 1, domain.dim)
    first, last = up.array[up.offsets[:-1]], up.array[up.offsets[1:] - 1]
    low, high = np.minimum(first, last), np.maximum(first, last)
    inner = (low < high) & (high < count)
    neighbours = np.column_stack([low[inner], high[inner]])
    pieces, piece = components(count, neighbours)
    piece = piece + comm.scan(pieces) - pieces

    # Pieces on different ranks belong together if they name the same facet.
    border = np.flatnonzero(~inner & (low < count)).astype(np.int32)
    border = np.setdiff1d(border, domain.exterior_facets)
    numbers = domain.mesh.topology.index_map(domain.dim - 1).local_to_global(border)
    sides = np.concatenate(comm.allgather(np.column_stack([numbers, piece[low[border]]])))
    sides = sides[np.argsort(sides[:, 0])]
    meeting = np.flatnonzero(sides[1:, 0] == sides[:-1, 0])
    links = np.column_stack([sides[meeting, 1], sides[meeting + 1, 1]])
    total, body_of_piece = components(comm.allreduce(pieces), links)
    body = body_of_piece[piece]

    sizes = comm.allreduce(np.bincount(body, minlength=total))
    if total > 1:
        sums = [np.bincount(body, each, total) for each in domain.midpoints.T]
        centres = comm.allreduce(np.array(sums)) / sizes
        order = np.lexsort(np.round(centres / (np.abs(centres).max() or 1), 9)[::-1])
        body, sizes = np.argsort(order)[body], sizes[order]
    return Bodies(body, _names(domain, body, sizes), neighbours)


def _names(domain: Domain, body: Array, sizes: Array) -> tuple[str, ...]:
    if len(sizes) == 1:
        return ("the body",)
    names = [f"body {number + 1} of {len(sizes)}" for number in range(len(sizes))]
    for region in reversed([each for each in domain.regions if each.dim == domain.dim]):
        cells = domain.owned(domain.dim, region.entities[domain.dim])
        counts = domain.comm.allreduce(np.bincount(body[cells], minlength=len(sizes)))
        if counts.max() == counts.sum() == sizes[counts.argmax()]:
            names[counts.argmax()] = f"the body {region.name!r}"
    return tuple(names)
