"""A symmetric matrix to which every rank adds, and whose vectors every rank holds whole."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from mpi4py import MPI

from dualfem.algebra.exchange import summed_at_owners
from dualfem.algebra.factorization import Factorization, Ordering, SingularMatrixError
from dualfem.algebra.matrices import Sparse, scaled, selection
from dualfem.algebra.vectors import Array, Operator, anywhere, gathered

# Each rank factors a matrix up to the second size for itself, and up to the first as a dense one.
_DENSE_SIZE, _REDUNDANT_SIZE = 300, 5000
# With a larger inverse, a balanced matrix has lost all but three digits.
_SINGULAR_CONDITION = 1e13


class CoarseMatrix:
    """The sum of the ranks' parts, and of a `base`. Each rank keeps an equal share of the rows."""

    def __init__(
        self, comm: MPI.Intracomm, part: Sparse, base: "CoarseMatrix | None" = None
    ) -> None:
        self._comm, self.size = comm, part.shape[0]
        self._own = np.array_split(np.arange(self.size), comm.size)[comm.rank]
        self._rows = part = sp.csr_array(part)
        if comm.size > 1:
            used = np.flatnonzero(np.diff(part.indptr))
            self._rows = summed_at_owners(comm, part[used], used, len(self._own))
        if base is not None:
            self._rows = self._rows + base._rows

    def diagonal(self) -> Array:
        """All of it."""
        return gathered(self._comm, (self._rows * selection(self._own, self.size)).sum(axis=1))

    def row_lengths(self, scale: Array) -> Array:
        """Of all rows, after the columns have been scaled."""
        return gathered(self._comm, np.sqrt(self._rows.power(2) @ scale**2))

    def inverse(self, scale: Array, definite: bool = True) -> Operator:
        """The inverse, where diag(scale) balances the matrix. Raises if it is singular."""
        if self.size == 0:
            return np.copy
        rows = scaled(self._rows, scale[self._own], scale)
        if anywhere(self._comm, ~np.isfinite(rows.data)):
            raise SingularMatrixError("The coarse problem is not finite.")
        # PETSc needs every diagonal entry stored.
        rows = rows + np.finfo(float).tiny * selection(self._own, self.size)
        solve = (self._spread if self.size > _REDUNDANT_SIZE else self._redundant)(rows, definite)
        probe = np.random.default_rng(0).standard_normal(self.size)
        if not np.abs(solve(probe)).max() < _SINGULAR_CONDITION:
            raise SingularMatrixError("The coarse problem is singular.")
        return lambda rhs: scale * solve(scale * rhs)

    def _spread(self, rows: Sparse, definite: bool) -> Operator:
        factor = Factorization(rows, definite, Ordering.METIS, comm=self._comm)
        return lambda rhs: gathered(self._comm, factor.solve(rhs[self._own]))

    def _redundant(self, rows: Sparse, definite: bool) -> Operator:
        if self._comm.size > 1:
            rows = sp.vstack(self._comm.allgather(rows), format="csr")
        if self.size > _DENSE_SIZE:
            return Factorization(rows, definite).solve
        factors, pivots, zero_pivot = scipy.linalg.lapack.dgetrf(rows.toarray())
        if zero_pivot:
            raise SingularMatrixError("The coarse problem is singular.")
        return lambda rhs: scipy.linalg.lapack.dgetrs(factors, pivots, rhs)[0]
