"""The analysis of a sparse Cholesky factorization: its tree of dense fronts, and who owns them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse import csgraph

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.metis import nested_dissection
from dualfem.algebra.vectors import Array

# A subtree with so few unknowns is one front to begin with.
_LEAF = 48
# Visiting a front takes as long as reading so many entries, so as many zeros are worth a merger.
_VISIT = 10_000
# In the balance of the ranks an entry weighs as many operations, or the second number if many
# solves read it.
_ENTRY_WEIGHT, _BUSY_WEIGHT = 600, 5000
# Each rank gets about so many subtrees, which evens out their sizes.
_SUBTREES_PER_RANK = 6


@dataclass(frozen=True)
class Fronts:
    """The same on every rank. Unknowns are counted in their order of elimination.

    Attributes:
        order: the matrix's number of each unknown.
        starts: front f eliminates the unknowns from starts[f] up to starts[f + 1].
        below: for each front, the later unknowns that it updates.
        parents: the front that takes that update, or −1.
    """

    order: Array
    starts: Array
    below: list[Array]
    parents: Array

    @cached_property
    def entries(self) -> Array:
        """The size of each front's part of the factor."""
        pivots, below = self._sizes
        return pivots * (pivots / 2 + below)

    @cached_property
    def operations(self) -> Array:
        """The floating-point operations that factor each front."""
        pivots, below = self._sizes
        return pivots * (pivots**2 / 3 + pivots * below + below**2)

    @cached_property
    def children(self) -> list[list[int]]:
        """The fronts whose updates each one takes."""
        return _children(self.parents.tolist())[:-1]

    @cached_property
    def places(self) -> Array:
        """The inverse of `order`."""
        return _inverse(self.order).astype(np.int32)

    def renumbered(self, numbers: Array) -> Fronts:
        """The same for the matrix in which unknown i has the number `numbers[i]`."""
        return Fronts(numbers[self.order], self.starts, self.below, self.parents)

    def reached_from(self, unknowns: Array) -> Array:
        """Flags the fronts that a load on these unknowns of the matrix passes through."""
        flags = np.zeros(len(self.parents) + 1, bool)
        flags[np.searchsorted(self.starts, self.places[unknowns], side="right") - 1] = True
        for front, parent in enumerate(self.parents):
            flags[parent] |= flags[front]
        return flags[:-1]

    def schedule(self, ranks: int, busy: Array) -> tuple[Array, Array]:
        """Each front's rank, and a sequence in which all ranks can work without a deadlock."""
        count, parents = len(self.parents), self.parents.tolist()
        owners = np.zeros(count, int)
        if ranks == 1:
            return owners, np.arange(count)
        own = self.operations + np.where(busy, _BUSY_WEIGHT, _ENTRY_WEIGHT) * (
            self.entries + _VISIT
        )
        subtree = np.r_[own, 0.0]
        for front, parent in enumerate(parents):
            subtree[parent] += subtree[front]
        is_top = subtree > subtree[-1] / (_SUBTREES_PER_RANK * ranks)
        # A task is a top front or a subtree below one. The furthest from the end goes first.
        cost = np.where(is_top, np.r_[own, 0.0], subtree)
        task, remaining = np.arange(count), np.zeros(count + 1)
        for front in reversed(range(count)):
            remaining[front] = remaining[parents[front]] + cost[front]
            if not is_top[parents[front]]:
                task[front] = task[parents[front]]
        free, ready = np.zeros(ranks), np.zeros(count + 1)
        for front in sorted(np.unique(task), key=lambda each: -remaining[each]):
            rank = owners[front] = np.lexsort((-free, np.maximum(free, ready[front])))[0]
            free[rank] = max(free[rank], ready[front]) + cost[front]
            ready[parents[front]] = max(ready[parents[front]], free[rank])
        return owners[task], np.lexsort((task, -remaining[task]))

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        return np.diff(self.starts).astype(float), np.array([len(each) for each in self.below])


def node_graph(rows: Sparse, width: int) -> Sparse:
    """Which nodes of `width` unknowns are coupled by these rows."""
    blocks = rows.tobsr((width, width)) if width > 1 else rows
    shape = (rows.shape[0] // width, rows.shape[1] // width)
    return sp.csr_array((np.ones(len(blocks.indices), bool), blocks.indices, blocks.indptr), shape)


def analyse(comm: MPI.Intracomm, rows: Sparse, width: int) -> Fronts:
    """The fronts for a symmetric matrix, from this rank's rows of its `node_graph`."""
    graph = sp.vstack(comm.allgather(rows), format="csr") if comm.size > 1 else rows
    graph = sp.csr_array(graph > sp.eye_array(graph.shape[0], dtype=bool))
    labels = csgraph.connected_components(graph, connection="strong")[1]
    pieces = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    loads, mine = np.zeros(comm.size), []
    for piece in sorted(pieces, key=len, reverse=True):
        mine += [piece] if loads.argmin() == comm.rank else []
        loads[loads.argmin()] += len(piece)
    nodes = np.concatenate([np.empty(0, int), *mine])
    ends = np.cumsum([0, *map(len, mine)])
    graph = graph[nodes][:, nodes]
    orders = [low + nested_dissection(graph[low:high, low:high]) for low, high in pairwise(ends)]
    order = np.concatenate([nodes[:0], *orders])
    forest = _forest(graph[order][:, order], width)
    forest = Fronts(nodes[order][forest.order], forest.starts, forest.below, forest.parents)
    return _joined(comm.allgather(forest) if comm.size > 1 else [forest], width)


def _joined(forests: list[Fronts], width: int) -> Fronts:
    """Forests of nodes side by side, as one of unknowns."""

    def unknowns(nodes: Array) -> Array:
        return (nodes[:, None] * width + np.arange(width)).ravel()

    starts, parents = [0], []
    below: list[Array] = []
    for each in forests:
        parents += np.where(each.parents < 0, -1, each.parents + len(below)).tolist()
        below += [unknowns(nodes + starts[-1]) for nodes in each.below]
        starts += (each.starts[1:] + starts[-1]).tolist()
    order = unknowns(np.concatenate([each.order for each in forests]))
    return Fronts(order, np.array(starts) * width, below, np.array(parents, int))


def _forest(graph: Sparse, width: int) -> Fronts:
    """The fronts of nodes that are numbered for elimination."""
    front_of, parents = _chains(_elimination_tree(graph), max(_LEAF // width, 1))
    count, size = len(parents), graph.shape[0]
    members = sp.csr_array((np.ones(size, bool), (front_of, np.arange(size))), (count, size))
    touched = members @ graph
    children, pivots = _children(parents), np.bincount(front_of, minlength=count).tolist()
    below: list[Array] = []
    merged_into = list(range(count))
    for front, (low, high) in enumerate(pairwise(touched.indptr.tolist())):
        parts = [touched.indices[low:high], *(below[child] for child in children[front])]
        nodes = np.sort(np.concatenate(parts))
        nodes = nodes[front_of[nodes] > front]
        below.append(nodes[np.diff(nodes, prepend=-1) > 0])
        kept = []
        for child in sorted(children[front], key=lambda each: -len(below[each])):
            zeros = pivots[child] * (pivots[front] + len(below[front]) - len(below[child]))
            # A merger also saves writing and adding the child's update.
            if zeros * width**2 <= _VISIT + (width * len(below[child])) ** 2 / 50:
                merged_into[child], pivots[front] = front, pivots[front] + pivots[child]
                kept += children[child]
            else:
                kept.append(child)
        children[front] = kept

    sequence, stack = [], list(children[-1])
    while stack:
        sequence.append(stack.pop())
        stack += children[sequence[-1]]
    sequence.reverse()
    number = np.full(count + 1, -1)
    number[sequence] = np.arange(len(sequence))
    for front in reversed(range(count)):
        number[front] = number[merged_into[front]]
    # Nodes that the same subtree updates come together, so that updates add in long runs.
    first_update = np.full(size, count)
    for front in reversed(sequence):
        first_update[below[front]] = number[front]
    order = np.lexsort((first_update, number[front_of]))
    places = _inverse(order)
    return Fronts(
        order,
        np.cumsum([0, *(pivots[front] for front in sequence)]),
        [np.sort(places[below[front]]) for front in sequence],
        number[[parents[front] for front in sequence]],
    )


def _elimination_tree(graph: Sparse) -> list[int]:
    """Each node's parent, from the least spanning tree when edges weigh as their later end."""
    lower = sp.tril(graph, -1, format="coo")
    ends = tuple(each.astype(np.int32) for each in lower.coords)  # all that older SciPy takes
    weighted = sp.csr_array((lower.row.astype(float), ends), graph.shape)
    tree = csgraph.minimum_spanning_tree(weighted).tocoo()
    later, earlier = np.maximum(*tree.coords), np.minimum(*tree.coords)
    by_later = np.argsort(later)
    parents, above = [-1] * graph.shape[0], list(range(graph.shape[0]))
    for node, root in zip(later[by_later].tolist(), earlier[by_later].tolist(), strict=True):
        while above[root] != root:
            above[root], root = node, above[root]
        parents[root] = above[root] = node
    return parents


def _chains(parents: list[int], leaf: int) -> tuple[Array, list[int]]:
    """Group nodes into small subtrees and unbranched chains: each node's group, and their tree."""
    sizes, large_children = [1] * (len(parents) + 1), [0] * (len(parents) + 1)
    for node, parent in enumerate(parents):
        sizes[parent] += sizes[node]
        large_children[parent] += sizes[node] > leaf
    top = list(range(len(parents)))
    for node, parent in reversed(list(enumerate(parents))):
        continues = large_children[parent] == (1 if sizes[node] > leaf else 0)
        if parent >= 0 and continues:
            top[node] = top[parent]
    tops, group = np.unique(np.array(top, int), return_inverse=True)
    return group, np.r_[group, -1][np.array(parents, int)[tops]].tolist()


def _children(parents: list[int]) -> list[list[int]]:
    """The children of each vertex of a forest, and lastly its roots."""
    children: list[list[int]] = [[] for _ in range(len(parents) + 1)]
    for child, parent in enumerate(parents):
        children[parent].append(child)
    return children


def _inverse(order: Array) -> Array:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places
