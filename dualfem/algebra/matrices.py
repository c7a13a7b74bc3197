"""Sparse matrices spread over the ranks by rows: PETSc inside, NumPy and SciPy outside."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from dualfem.algebra.vectors import Array

type Sparse = sp.csr_array

# With more entries than this, PETSc's products are faster than SciPy's.
_FEW_ENTRIES = 1_000_000

_shared_comms: list[MPI.Intracomm] = []


def csr_arrays(matrix: Sparse) -> tuple[Array, Array, Array]:
    """Row pointers, columns and values in the types that PETSc takes."""
    return (
        matrix.indptr.astype(PETSc.IntType, copy=False),
        matrix.indices.astype(PETSc.IntType, copy=False),
        matrix.data.astype(float, copy=False),
    )


def selection(columns: Array, width: int, values: Array | None = None) -> Sparse:
    """The matrix whose row i has its only entry in `columns[i]`."""
    data = np.ones(len(columns)) if values is None else values
    pointers = np.arange(len(columns) + 1, dtype=np.int32)
    return sp.csr_array((data, columns.astype(np.int32), pointers), shape=(len(columns), width))


def scaled(matrix: Sparse, rows: Array | None = None, columns: Array | None = None) -> Sparse:
    """diag(rows) · matrix · diag(columns)."""
    data = matrix.data.copy() if columns is None else columns[matrix.indices] * matrix.data
    if rows is not None:
        data *= np.repeat(rows, np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def sum_over_ranks(comm: MPI.Intracomm, matrix: Sparse) -> Sparse:
    """The sum of one small matrix from each rank, the same everywhere."""
    parts = comm.allgather(matrix) if comm.size > 1 else [matrix]
    return sp.csr_array(sum(parts[1:], parts[0]))


def petsc_comm(comm: MPI.Intracomm) -> MPI.Intracomm:
    """The communicator for PETSc's objects, on which `free_unused` finds them. Collective.

    Each mesh has a copy of its own. What was dropped on that would never be freed once the mesh
    is out of use, so all meshes of the same ranks share one.
    """
    if comm.size == 1:
        return comm
    for each in _shared_comms:
        if comm.Compare(each) in (MPI.IDENT, MPI.CONGRUENT):
            return each
    _shared_comms.append(shared := comm.Dup())
    # PETSc frees its inner copy with the last object, which one rank may keep longer than the
    # others. The next collective call would then hang, so one object lives for ever.
    PETSc.Vec().create(shared).incRef()
    return shared


def free_unused(comm: MPI.Intracomm) -> None:
    """Free parallel PETSc objects that Python has dropped, which petsc4py only sets aside."""
    if comm.size > 1:
        PETSc.garbage_cleanup(petsc_comm(comm))


def from_blocks(rows: Array, columns: Array, blocks: Array, shape: tuple[int, int]) -> Sparse:
    """The sum of the `blocks[e, i, j]` at `rows[e, i]` and `columns[e, j]`."""
    places = np.broadcast_arrays(rows[:, :, None], columns[:, None])
    return sp.csr_array((blocks.ravel(), tuple(each.ravel() for each in places)), shape)


def by_component(rows: Sparse, width: int) -> Sparse:
    """The matrix that acts on each of `width` components as this one does on a scalar."""
    blocks = rows.data[:, None, None] * np.eye(width)
    matrix = sp.bsr_array(
        (blocks, rows.indices, rows.indptr), np.multiply(rows.shape, width).tolist()
    )
    matrix = matrix.tocsr()
    matrix.eliminate_zeros()
    return matrix


def block_diagonal(blocks: Array) -> Sparse:
    """The matrix with these blocks along its diagonal."""
    count, height, width = blocks.shape
    columns = np.repeat(np.arange(count * width).reshape(count, width), height, axis=0)
    entries = (blocks.ravel(), columns.ravel(), np.arange(count * height + 1) * width)
    return sp.csr_array(entries, (count * height, count * width))


class ParallelMatrix:
    """A matrix of which each rank owns some rows, and some entries of the vectors it acts on."""

    def __init__(self, petsc: PETSc.Mat) -> None:
        self.petsc = petsc

    @classmethod
    def from_rows(
        cls, comm: MPI.Intracomm, rows: Sparse, owned_columns: int, block_size: int = 1
    ) -> ParallelMatrix:
        """Build from this rank's rows, whose column numbers are global."""
        rows = rows if isinstance(rows, sp.csr_array) else sp.csr_array(rows)
        rows.sum_duplicates()
        if comm.size == 1 and block_size == 1 and rows.nnz < _FEW_ENTRIES:
            return _SerialMatrix(comm, rows)
        return cls(_to_petsc(comm, rows, owned_columns, block_size))

    def rows(self) -> Sparse:
        """This rank's rows, with global column numbers."""
        pointers, columns, values = self.petsc.getValuesCSR()
        shape = (len(pointers) - 1, self.petsc.getSize()[1])
        return sp.csr_array((values, columns, pointers), shape=shape)

    def apply(self, vector: Array) -> Array:
        """The product with a vector, or with each column of a matrix."""
        if vector.ndim == 2:
            return np.column_stack([self.apply(each) for each in vector.T])
        right, left = self._vectors
        right.array[:] = vector
        self.petsc.mult(right, left)
        return left.array_r.copy()

    def apply_transpose(self, vector: Array) -> Array:
        """The product of the transpose with a vector, or with each column of a matrix."""
        if vector.ndim == 2:
            return np.column_stack([self.apply_transpose(each) for each in vector.T])
        right, left = self._vectors
        left.array[:] = vector
        self.petsc.multTranspose(left, right)
        return right.array_r.copy()

    def transpose(self) -> ParallelMatrix:
        """The transpose, as a matrix of its own."""
        return ParallelMatrix(self.petsc.transpose(PETSc.Mat()))

    def times(self, rows: Sparse) -> Sparse:
        """This rank's rows of the product with the matrix whose local rows are given."""
        comm = self.petsc.comm.tompi4py()
        width = rows.shape[1]
        share = width // comm.size + (comm.rank < width % comm.size)
        right = ParallelMatrix.from_rows(comm, rows, share)
        return ParallelMatrix(self.petsc.matMult(right.petsc)).rows()

    def plus(self, rows: Sparse) -> Sparse:
        """This rank's rows of the sum."""
        return self.rows() + rows

    def scaled(self, rows: Array, columns: Array) -> ParallelMatrix:
        """diag(rows) · matrix · diag(columns), from this rank's parts of the two."""
        (right, left), matrix = self._vectors, self.petsc.copy()
        left.array[:], right.array[:] = rows, columns
        matrix.diagonalScale(left, right)
        return ParallelMatrix(matrix)

    @cached_property
    def _vectors(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self.petsc.createVecs()


class _SerialMatrix(ParallelMatrix):
    """A small one on one rank, for which the way to PETSc would cost more than the work."""

    def __init__(self, comm: MPI.Intracomm, rows: Sparse) -> None:
        self._comm, self._rows = comm, rows

    @cached_property
    def petsc(self) -> PETSc.Mat:  # type: ignore[override]
        return _to_petsc(self._comm, self._rows, self._rows.shape[1], 1)

    def rows(self) -> Sparse:
        return self._rows.astype(float)

    def apply(self, vector: Array) -> Array:
        return self._rows @ np.asarray(vector, float)

    def apply_transpose(self, vector: Array) -> Array:
        return self._columns @ np.asarray(vector, float)

    def transpose(self) -> ParallelMatrix:
        return _SerialMatrix(self._comm, self._columns.tocsr())

    def times(self, rows: Sparse) -> Sparse:
        product = self._rows @ rows
        product.sort_indices()
        return product

    def plus(self, rows: Sparse) -> Sparse:
        return self._rows + rows

    def scaled(self, rows: Array, columns: Array) -> ParallelMatrix:
        return _SerialMatrix(self._comm, scaled(self._rows, rows, columns))

    @cached_property
    def _columns(self) -> sp.csc_array:
        return self._rows.T


def _to_petsc(comm: MPI.Intracomm, rows: Sparse, owned_columns: int, block_size: int) -> PETSc.Mat:
    size = ((rows.shape[0], None), (owned_columns, rows.shape[1]))
    return PETSc.Mat().createAIJ(size, block_size, csr=csr_arrays(rows), comm=petsc_comm(comm))
