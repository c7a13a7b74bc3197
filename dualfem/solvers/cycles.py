"""Multigrid V-cycles. Vectors have a row for each of a matrix's rows, and any number of columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from dualfem.solvers import relaxation
from dualfem.solvers.matrices import ParallelMatrix, Sparse
from dualfem.solvers.vectors import Array, Operator, first_index, largest

_ZERO = np.empty(0)


def _lanes(x: Array) -> tuple[int, ...]:
    return (0,) * x.shape[1]


class SplitMatrix:
    """A parallel matrix as the block that acts on this rank's entries, and the rest."""

    def __init__(self, comm: MPI.Comm, rows: Sparse, owned_columns: int) -> None:
        self.comm, self.rows, self._owned_columns = comm, rows, owned_columns
        self.block, self._remote = rows, None
        if comm.size > 1:
            first = first_index(comm, owned_columns)
            self.block = rows[:, first : first + owned_columns]
            remote = rows.copy()
            remote.data[(rows.indices >= first) & (rows.indices < first + owned_columns)] = 0
            remote.eliminate_zeros()
            self._remote = ParallelMatrix.from_rows(comm, remote, owned_columns)
        # Unsigned indices spare the compiled loops a test for negative ones.
        self.arrays = (self.block.indptr.astype(np.uint32), self.block.indices.astype(np.uint32), self.block.data)

    def parallel(self) -> ParallelMatrix:
        """The same as a PETSc matrix."""
        return ParallelMatrix.from_rows(self.comm, self.rows, self._owned_columns)

    def transpose(self) -> SplitMatrix:
        """The transpose."""
        rows = sp.csr_array(self.rows.T) if self.comm.size == 1 else self.parallel().transpose().rows()
        return SplitMatrix(self.comm, rows, self.rows.shape[0])

    def apply(self, x: Array, sign: float = 1.0, start: Array = _ZERO, out: Array | None = None) -> Array:
        """start + sign · Ax."""
        y = np.empty((self.rows.shape[0], x.shape[1])) if out is None else out
        relaxation.add_product(*self.arrays, x.ravel(), sign, start.ravel(), y.ravel(), _lanes(x))
        if self._remote is not None:
            y += sign * self._remote_product(x)
        return y

    def local_rhs(self, rhs: Array, x: Array) -> Array:
        """The right-hand side for this rank's block, with the other ranks' values held."""
        return rhs if self._remote is None else rhs - self._remote_product(x)

    def _remote_product(self, x: Array) -> Array:
        assert self._remote is not None
        return np.column_stack([self._remote.apply(column) for column in x.T])


# Improves x in place, given the right-hand side, in the forward or the backward order.
type Smoother = Callable[[Array, Array, bool], None]


def gauss_seidel_smoother(matrix: SplitMatrix) -> Smoother:
    """Gauss-Seidel within a rank, and Jacobi between ranks."""
    inverse_diagonal = 1 / matrix.block.diagonal()

    def smooth(rhs: Array, x: Array, forward: bool) -> None:
        relaxation.gauss_seidel(*matrix.arrays, inverse_diagonal, matrix.local_rhs(rhs, x).ravel(), x.ravel(), forward, _lanes(x))

    return smooth


def point_smoother(matrix: SplitMatrix) -> Smoother:
    """Jacobi, damped by the reciprocal of Gershgorin's bound."""
    diagonal = matrix.block.diagonal()
    weights = 1 / (diagonal * largest(matrix.comm, abs(matrix.rows).sum(axis=1) / diagonal))

    def smooth(rhs: Array, x: Array, forward: bool) -> None:
        x += weights[:, None] * matrix.apply(x, -1.0, rhs)

    return smooth


def block_smoother(matrix: SplitMatrix, patches: Array) -> Smoother:
    """Exact solves on one patch of unknowns after another; −1 pads the rows of `patches`."""
    inverses = np.linalg.inv(relaxation.patch_matrices(*matrix.arrays, patches))

    def smooth(rhs: Array, x: Array, forward: bool) -> None:
        local = matrix.local_rhs(rhs, x).ravel()
        relaxation.patch_sweep(*matrix.arrays, patches, inverses, local, x.ravel(), forward)

    return smooth


@dataclass(frozen=True)
class Level:
    """A grid's matrix and smoother, and the transfers from and to the next coarser grid."""

    matrix: SplitMatrix
    smooth: Smoother
    prolongation: SplitMatrix
    restriction: SplitMatrix


def v_cycle(levels: Sequence[Level], coarsest: SplitMatrix, sweeps: int) -> Operator:
    """A symmetric cycle over the levels, finest first, with a direct solve below them."""
    direct = petsc_preconditioner(coarsest.parallel(), "cholesky")

    def cycle(rhs: Array, depth: int = 0) -> Array:
        if depth == len(levels):
            return np.column_stack([direct(column) for column in rhs.T])
        level, x = levels[depth], np.zeros_like(rhs)
        for _ in range(sweeps):
            level.smooth(rhs, x, True)
        residual = level.matrix.apply(x, -1.0, rhs)
        level.prolongation.apply(cycle(level.restriction.apply(residual), depth + 1), start=x, out=x)
        for _ in range(sweeps):
            level.smooth(rhs, x, False)
        return x

    return cycle


def algebraic_cycle(matrix: SplitMatrix, free: Array, modes: Array) -> Operator:
    """PETSc's GAMG, which needs no coarser grids but the modes of little energy.

    `free` flags the unknowns that are not fixed, with a row for each node.
    """
    parallel = ParallelMatrix.from_rows(matrix.comm, matrix.rows, free.size, free.shape[1])
    vectors = [parallel.petsc.createVecRight() for _ in modes.T]
    for number, (vector, mode) in enumerate(zip(vectors, modes.T, strict=True)):
        vector.array[:] = mode
        for earlier in vectors[:number] * 2:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    parallel.petsc.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm))
    apply = petsc_preconditioner(parallel, "gamg")
    return lambda rhs: np.column_stack([apply(column) * free.ravel() for column in rhs.T])


def petsc_preconditioner(matrix: ParallelMatrix, kind: str) -> Operator:
    """One of PETSc's preconditioners for a positive definite matrix."""
    matrix.petsc.setOption(PETSc.Mat.Option.SPD, True)
    solver = PETSc.PC().create(matrix.petsc.comm)
    solver.setOperators(matrix.petsc)
    solver.setType(kind)
    if kind == "cholesky":
        solver.setFactorSolverType("mumps")
    solver.setUp()
    result, given = matrix.petsc.createVecs()

    def apply(rhs: Array) -> Array:
        given.array[:] = rhs
        solver.apply(given, result)
        return result.array_r.copy()

    return apply
