"""Moving rows of sparse matrices, and entries of vectors, to the ranks that need them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from dualfem.algebra.matrices import ParallelMatrix, Sparse, selection
from dualfem.algebra.vectors import Array, first_index


class Move:
    """Sends each item to its entry of `ranks`. Items arrive in their global order."""

    def __init__(self, comm: MPI.Intracomm, ranks: Array) -> None:
        self._comm, self._order = comm, np.argsort(ranks, kind="stable")
        counts = np.bincount(ranks, minlength=comm.size)
        self._parcels = np.split(self._order, np.cumsum(counts)[:-1])
        self._arrivals = np.cumsum(comm.alltoall(counts.tolist()))[:-1]

    def forth(self, values: Array) -> Array:
        """The values of the items that arrive here."""
        return np.concatenate(self._comm.alltoall([values[each] for each in self._parcels]))

    def rows_forth(self, rows: Sparse) -> Sparse:
        """The same for the rows of a matrix."""
        comm = self._comm
        parcels = [rows[each] if len(each) else None for each in self._parcels]
        kept, parcels[comm.rank] = parcels[comm.rank], None
        arrived = comm.alltoall(parcels)
        arrived[comm.rank] = kept
        return sp.vstack([rows[:0], *(each for each in arrived if each is not None)], format="csr")

    def back(self, values: Array) -> Array:
        """The inverse of `forth`."""
        result = np.empty(len(self._order), values.dtype)
        result[self._order] = np.concatenate(self._comm.alltoall(np.split(values, self._arrivals)))
        return result


def summed_at_owners(comm: MPI.Intracomm, rows: Sparse, numbers: Array, owned: int) -> Sparse:
    """This rank's `owned` rows of the matrix to which each given row adds, at its global number."""
    ends = np.cumsum(comm.allgather(owned))
    move = Move(comm, np.searchsorted(ends, numbers, side="right"))
    places = selection(move.forth(numbers) - (ends[comm.rank] - owned), owned)
    return sp.csr_array(places.T) @ move.rows_forth(rows)


def with_columns(rows: Sparse, numbers: Array, count: int) -> Sparse:
    """The matrix whose column j has moved to `numbers[j]`, among `count` columns."""
    indices = numbers.astype(rows.indices.dtype)[rows.indices]
    return sp.csr_array((rows.data, indices, rows.indptr), (rows.shape[0], count))


class Halo:
    """A rank's own entries of a vector, followed by the other ranks' that some rows act on.

    Attributes:
        numbers: the global number of each.
        size: the length of the whole vector.
    """

    def __init__(self, comm: MPI.Intracomm, rows: Sparse, owned: int) -> None:
        own, self.size = first_index(comm, owned) + np.arange(owned), rows.shape[1]
        is_ghost = np.zeros(self.size, bool)
        is_ghost[rows.indices] = True
        is_ghost[own] = False
        ghosts = np.flatnonzero(is_ghost)
        self.numbers, self._owned = np.r_[own, ghosts], owned
        self._picks = ParallelMatrix.from_rows(comm, selection(ghosts, self.size), owned)

    def localized(self, rows: Sparse) -> Sparse:
        """Rows with global columns, as they act on extended vectors."""
        places = np.zeros(self.size, np.int32)
        places[self.numbers] = np.arange(len(self.numbers))
        return with_columns(rows, places, len(self.numbers))

    def globalized(self, rows: Sparse) -> Sparse:
        """The inverse of `localized`."""
        return with_columns(rows, self.numbers, self.size)

    def extend(self, owned: Array) -> Array:
        """Append the other ranks' entries to a vector, or to each column of a matrix."""
        return np.concatenate([owned, self._picks.apply(owned)])

    def collect(self, extended: Array) -> Array:
        """The transpose of `extend`."""
        return extended[: self._owned] + self._picks.apply_transpose(extended[self._owned :])
