"""A step's linear system for a low-rank model of the Hessian, by Woodbury's formula.

With W the inverse of σI plus the nodal term, and V = [U, Gᵀ], the step is W(r − Va), where
(J + VᵀWV)a = VᵀWr − (0, defect) and J is the identity on the columns of U. So the equalities are
columns of infinite weight.
"""

import numpy as np
from scipy.linalg.blas import dgemm, dsyrk
from scipy.linalg.lapack import dgetrf, dgetrs

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.low_rank import LowRankModel
from dualfem.algebra.threads import threads_for
from dualfem.algebra.vectors import Array, total
from dualfem.solvers.coarse import Equalities
from dualfem.solvers.sets.curvature import Curvature

# Rounding must not make the small matrix singular, whatever the eigenvalues of the model.
_SHIFT = 1e-14


class Woodbury:
    """The `Model` for σI + UUᵀ."""

    def __init__(self, model: LowRankModel, equalities: Equalities, curvature: Curvature) -> None:
        self._comm, self._rank, self._columns = equalities.comm, model.basis.shape[1], model.basis
        if equalities.count:
            self._columns = np.c_[model.basis, equalities.transpose.toarray()]
        columns, width = self._columns, self._columns.shape[1]
        weights = (model.rest + curvature.values) ** -0.5
        self._root = curvature.turned(weights)[np.flatnonzero(weights)]
        self._transposed, self._following = self._root.T, curvature.following(model.rest)
        leaders = np.unique(self._following.indices)
        gram = np.zeros((width, width))
        with threads_for(self._root.shape[0] * width**2):
            if self._root.shape[0] and width:
                gram = dsyrk(1.0, (self._root @ columns).T)
                gram += np.triu(gram, 1).T
            if len(leaders) and width:
                led = self._following[:, leaders].T @ columns
                leading = (self._transposed.tocsr()[leaders] @ self._root) @ columns
                gram += dgemm(1.0, led.T, leading.T, trans_b=1)
        gram = total(self._comm, gram)
        np.fill_diagonal(gram, gram.diagonal() * (1 + _SHIFT) + (np.arange(width) < self._rank))
        if not (np.isfinite(gram).all() and gram.diagonal().all()):
            raise SingularMatrixError("The model's system is singular.")
        self._scale = np.abs(gram.diagonal()) ** -0.5
        if width:
            *self._factors, zero_pivot = dgetrf(self._scale[:, None] * gram * self._scale)
            if zero_pivot:
                raise SingularMatrixError("The model's system is singular.")

    def solve(self, rhs: Array, defect: Array, move: Array | None = None) -> Array:
        step = self._nodal(rhs)
        if not len(self._scale):
            return step
        moments = self._columns.T @ step
        if move is not None:
            moments[: self._rank] += self._columns[:, : self._rank].T @ move
        moments = total(self._comm, moments)
        moments[self._rank :] -= defect
        amounts = self._scale * dgetrs(*self._factors, self._scale * moments)[0]
        return self._nodal(rhs - self._columns @ amounts)

    def _nodal(self, rhs: Array) -> Array:
        step = self._transposed @ (self._root @ rhs)
        return step + self._following @ step
