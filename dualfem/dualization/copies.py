"""The copies of the nodes: moving values between them and the owners, and gluing them."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from dualfem.algebra.matrices import ParallelMatrix, Sparse, selection
from dualfem.algebra.vectors import Array
from dualfem.dualization.primal import Tearing


class Copies:
    """The 0/1 matrix L that gives each torn unknown the value of its assembled one."""

    def __init__(self, comm: MPI.Intracomm, tearing: Tearing) -> None:
        self.comm, self.tearing = comm, tearing
        width = tearing.block_size
        columns = (tearing.nodes[:, None] * width + np.arange(width)).ravel()
        rows = selection(columns, tearing.global_nodes * width)
        self._matrix = ParallelMatrix.from_rows(comm, rows, tearing.owned_nodes * width)
        self.size = len(columns)
        self.global_size = comm.allreduce(self.size)
        self.multiplicity = self.add_up(np.ones(self.size))

    def spread(self, owned: Array) -> Array:
        """Lu: the owner's value on every copy."""
        return self._matrix.apply(owned)

    def add_up(self, torn: Array) -> Array:
        """Lᵀf: the sum over the copies, at the owner."""
        return self._matrix.apply_transpose(torn)

    def spread_rows(self, rows: Sparse) -> Sparse:
        """LA, for a matrix with a row for each owned unknown."""
        return self._matrix.times(rows)

    def add_up_rows(self, rows: Sparse) -> Sparse:
        """LᵀA, for a matrix with a row for each copy."""
        return self._transpose.times(rows)

    @cached_property
    def _transpose(self) -> ParallelMatrix:
        return self._matrix.transpose()


def gluing_rows(means: Sparse) -> Sparse:
    """Orthonormal rows that vanish when all copies agree.

    Each row of `means` is a unit vector a over the copies of one unknown. A Householder
    reflection that takes a to the first axis has the complement of a in its other rows.
    """
    counts = np.diff(means.indptr)
    blocks = [sp.csr_array((0, means.shape[1]))]
    for count in np.unique(counts[counts > 1]):
        entries = means.indptr[:-1][counts == count, None] + np.arange(count)
        mirror = means.data[entries] + np.eye(count)[0]
        rows = np.eye(count)[1:] - mirror[:, 1:, None] * mirror[:, None, :] / mirror[:, :1, None]
        columns = np.repeat(means.indices[entries], count - 1, axis=0)
        pointers = np.arange(0, rows.size + 1, count)
        shape = (len(columns), means.shape[1])
        blocks.append(sp.csr_array((rows.ravel(), columns.ravel(), pointers), shape))
    return sp.vstack(blocks, format="csr")
