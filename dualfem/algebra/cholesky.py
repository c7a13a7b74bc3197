"""Multifrontal Cholesky factorization on dense BLAS, with the fronts shared among the ranks.

For solids in 3D it replaces MUMPS, which on OpenBLAS factors at the speed of matrix-vector
products and copies the factor in every solve. It can also leave out the fronts that a load on a
few unknowns never reaches.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from mpi4py import MPI
from scipy.linalg.blas import dgemm, dgemv, dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from dualfem.algebra.exchange import Halo, Move
from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.fronts import Fronts
from dualfem.algebra.matrices import Sparse, selection
from dualfem.algebra.threads import threads_for
from dualfem.algebra.vectors import Array, Operator, anywhere, first_index, gathered

# Above this mean length of its runs, an update is added block by block.
_LONG_RUN = 45


class Cholesky:
    """LLᵀ of a positive definite matrix, given by this rank's rows with global columns.

    If most solves will load only some of those rows, `loaded` lists them for the ranks' balance.
    """

    def __init__(
        self, comm: MPI.Intracomm, fronts: Fronts, rows: Sparse, loaded: Array | None = None
    ) -> None:
        self.comm, self.fronts, self.size = comm, fronts, rows.shape[0]
        busy = np.zeros(len(fronts.parents), bool) if loaded is None else self.reached_from(loaded)
        self.owners, sequence = fronts.schedule(comm.size, busy)
        self.mine: list[int] = sequence[self.owners[sequence] == comm.rank].tolist()
        self.panels: dict[int, tuple[Array, Array]] = {}
        pivots = np.diff(fronts.starts)
        # One allocation gets large pages from the system, and is much faster to touch.
        sizes = [pivots[front] * (pivots[front] + len(fronts.below[front])) for front in self.mine]
        self._storage = np.empty(sum(sizes))
        for front, end, size in zip(self.mine, np.cumsum(sizes), sizes, strict=True):
            count, panel = pivots[front], self._storage[end - size : end]
            self.panels[front] = (
                panel[: count**2].reshape((count, count), order="F"),
                panel[count**2 :].reshape((-1, count), order="F"),
            )
        self.refactor(rows)

    def refactor(self, rows: Sparse) -> None:
        """Factor another matrix whose entries lie in the analysed pattern."""
        comm, fronts = self.comm, self.fronts
        rows = self._rows_at(self.pivots_of(self.mine), rows)
        columns = fronts.places[rows.indices]
        position = np.zeros(len(fronts.order), np.int32)
        updates: dict[int, Array] = {}
        sending, first_row, failed = [], 0, False
        for front in self.mine:
            (diagonal, lower), below = self.panels[front], fronts.below[front]
            start, count = fronts.starts[front], len(diagonal)
            position[start : start + count] = np.arange(count)
            position[below] = np.arange(count, count + len(below))
            pointers = rows.indptr[first_row : first_row + count + 1]
            first_row += count
            entries = slice(pointers[0], pointers[-1])
            _fill(diagonal, lower, pointers, columns[entries], rows.data[entries], start, position)
            update = np.zeros((len(below), len(below)), order="F")
            for child in fronts.children[front]:
                if self.owners[child] != comm.rank:
                    updates[child] = np.empty((len(fronts.below[child]),) * 2, order="F")
                    comm.Recv(updates[child].T, self.owners[child], child)
                _extend_add(
                    updates.pop(child), position[fronts.below[child]], diagonal, lower, update
                )
            with threads_for(fronts.operations[front]):
                failed |= dpotrf(diagonal, lower=1, clean=0, overwrite_a=1)[1] != 0
                if not len(below):
                    continue
                dtrsm(1.0, diagonal, lower, side=1, lower=1, trans_a=1, overwrite_b=1)
                dsyrk(-1.0, lower, 1.0, update, lower=1, overwrite_c=1)
            if (target := self.owners[fronts.parents[front]]) == comm.rank:
                updates[front] = update
            else:
                sending.append(comm.Isend(update.T, target, front))
        MPI.Request.Waitall(sending)
        if anywhere(comm, failed):
            raise SingularMatrixError("The matrix is not positive definite.")

    def solve(self, rhs: Array) -> Array:
        """Solve for this rank's rows of a vector, or of each column of a matrix."""
        return self._whole(rhs)

    def between(self, columns: Sparse, owned: int) -> Operator:
        """x ↦ MᵀA⁻¹Mx, from this rank's rows of a matrix M, and its count of the entries of x."""
        sweeps = _Sweeps(self, self.reached_from(np.flatnonzero(np.diff(columns.indptr))))
        rows = self._rows_at(sweeps.pivots, columns)
        rows.resize((sweeps.size, rows.shape[1]))
        if self.comm.size == 1:
            transposed = rows.T
            return lambda x: transposed @ sweeps.solved(rows @ x)
        halo = Halo(self.comm, rows, owned)
        rows = halo.localized(rows)
        transposed = rows.T
        return lambda x: halo.collect(transposed @ sweeps.solved(rows @ halo.extend(x)))

    def reached_from(self, loaded: Array) -> Array:
        """Flags the fronts that a load passes through, from this rank's rows that it acts on."""
        numbers = first_index(self.comm, self.size) + loaded
        return self.fronts.reached_from(gathered(self.comm, numbers))

    def pivots_of(self, some: list[int]) -> Array:
        """The unknowns that these fronts eliminate."""
        starts = self.fronts.starts
        return np.concatenate([starts[:0], *(np.arange(*starts[each : each + 2]) for each in some)])

    def _rows_at(self, pivots: Array, rows: Sparse) -> Sparse:
        """The rows of a matrix at these pivots of this rank, from whichever rank has them."""
        comm, fronts = self.comm, self.fronts
        if comm.size == 1:
            return rows[fronts.order[pivots]]
        places = fronts.places[first_index(comm, self.size) + np.arange(self.size)]
        owners = self.owners[np.searchsorted(fronts.starts, places, side="right") - 1]
        move = Move(comm, owners)
        rows, places = move.rows_forth(rows), move.forth(places)
        order = np.argsort(places)
        return rows[order[np.searchsorted(places[order], pivots)]]

    @cached_property
    def _whole(self) -> Operator:
        own = first_index(self.comm, self.size) + np.arange(self.size)
        return self.between(selection(own, len(self.fronts.order)), self.size)


def _fill(
    diagonal: Array,
    lower: Array,
    pointers: Array,
    columns: Array,
    values: Array,
    start: int,
    position: Array,
) -> None:
    """Write the matrix's own entries into a front."""
    count, later = len(diagonal), np.flatnonzero(columns >= start)
    pivot = np.repeat(np.arange(count, dtype=np.int32), np.diff(pointers))[later]
    place, values = position[columns[later]], values[later]
    inner = place < count
    diagonal[:], lower[:] = 0.0, 0.0
    diagonal[place[inner], pivot[inner]] = values[inner]
    lower[place[~inner] - count, pivot[~inner]] = values[~inner]


def _extend_add(child: Array, places: Array, diagonal: Array, lower: Array, update: Array) -> None:
    """Add the lower triangle of a child's update at these places of a front."""
    count = len(diagonal)
    breaks = np.flatnonzero((np.diff(places) != 1) | (places[1:] == count)) + 1
    runs = [
        (low, high, int(places[low])) for low, high in pairwise([0, *breaks.tolist(), len(places)])
    ]
    if len(places) >= _LONG_RUN * len(runs):
        for number, (left, right, column) in enumerate(runs):
            for low, high, row in runs[number:]:
                target = diagonal if row < count else lower if column < count else update
                top, side = row - count * (row >= count), column - count * (column >= count)
                target[top : top + high - low, side : side + right - left] += child[
                    low:high, left:right
                ]
        return
    split = int(np.searchsorted(places, count))
    later = places[split:] - count
    for low, high, row in runs:
        if row < count:
            diagonal.T[places[:high], row : row + high - low] += child.T[:high, low:high]
        else:
            some = slice(row - count, row - count + high - low)
            lower.T[places[:split], some] += child.T[:split, low:high]
            update.T[later[: high - split], some] += child.T[split:high, low:high]


class _Sweeps:
    """Forward and back substitution through the flagged fronts.

    Vectors have `size` entries: this rank's `pivots`, then those of others that its fronts update.
    """

    def __init__(self, factor: Cholesky, flags: Array) -> None:
        self._comm, fronts, owners = factor.comm, factor.fronts, factor.owners
        mine, rank = [front for front in factor.mine if flags[front]], factor.comm.rank
        pivots = factor.pivots_of(mine)
        position = np.full(len(fronts.order), -1)
        position[np.concatenate([pivots, *(fronts.below[front] for front in mine)])] = 0
        position[pivots] = -1
        unknowns = np.r_[pivots, np.flatnonzero(position == 0)]
        self.pivots, self.size = pivots, len(unknowns)
        position[unknowns] = np.arange(self.size)
        self._steps = []
        for front in mine:
            diagonal, lower = factor.panels[front]
            first, parent = position[fronts.starts[front]], fronts.parents[front]
            remote_children = [
                (position[fronts.below[child]], owners[child], child)
                for child in fronts.children[front]
                if flags[child] and owners[child] != rank
            ]
            remote_parent = (
                (owners[parent], front) if parent >= 0 and owners[parent] != rank else None
            )
            own, below = slice(first, first + len(diagonal)), position[fronts.below[front]]
            self._steps.append((diagonal, lower, own, below, remote_children, remote_parent))

    def solved(self, x: Array) -> Array:
        """Overwrite a vector, or the columns of a matrix, with the solution."""
        x, comm, sending = np.ascontiguousarray(x), self._comm, []
        forward, backward = (_forward, _backward) if x.ndim == 1 else (_forward_all, _backward_all)

        def received(places: Array, source: int, tag: int) -> Array:
            values = np.empty((len(places), *x.shape[1:]))
            comm.Recv(values, source, tag)
            return values

        for diagonal, lower, own, below, children, parent in self._steps:
            for child in children:
                x[child[0]] += received(*child)
            forward(diagonal, lower, x, own, below)
            if parent:
                sending.append(comm.Isend(x[below], *parent))
                x[below] = 0.0
        for diagonal, lower, own, below, children, parent in reversed(self._steps):
            if parent:
                x[below] = received(below, *parent)
            backward(diagonal, lower, x, own, below)
            for places, *address in children:
                sending.append(comm.Isend(x[places], *address))
        MPI.Request.Waitall(sending)
        return x


# Arguments go by position here, since parsing names would take as long as a small front.
def _forward(diagonal: Array, lower: Array, x: Array, own: slice, below: Array) -> None:
    solved = dtrsv(diagonal, x[own], 1, 0, 1, 0, 0, 1)
    if len(below):
        x[below] = dgemv(-1.0, lower, solved, 1.0, x[below], 0, 1, 0, 1, 0, 1)


def _backward(diagonal: Array, lower: Array, x: Array, own: slice, below: Array) -> None:
    values = x[own]
    if len(below):
        dgemv(-1.0, lower, x[below], 1.0, values, 0, 1, 0, 1, 1, 1)
    dtrsv(diagonal, values, 1, 0, 1, 1, 0, 1)


def _forward_all(diagonal: Array, lower: Array, x: Array, own: slice, below: Array) -> None:
    if not x[own].any():
        return
    with threads_for((diagonal.size + 2 * lower.size) * x.shape[1]):
        solved = dtrsm(1.0, diagonal, x[own].T, side=1, lower=1, trans_a=1, overwrite_b=1)
        if len(below):
            x[below] = dgemm(-1.0, solved, lower, 1.0, x[below].T, trans_b=1, overwrite_c=1).T


def _backward_all(diagonal: Array, lower: Array, x: Array, own: slice, below: Array) -> None:
    values = x[own].T
    with threads_for((diagonal.size + 2 * lower.size) * x.shape[1]):
        if len(below):
            dgemm(-1.0, x[below].T, lower, 1.0, values, overwrite_c=1)
        dtrsm(1.0, diagonal, values, side=1, lower=1, overwrite_b=1)
