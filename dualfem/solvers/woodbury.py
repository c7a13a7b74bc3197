"""A step's linear system for a low-rank model of the Hessian, by Woodbury's formula.

With W = (σI + C)⁻¹ and V = [U, Gᵀ], the step is W(r − Va), where (J + VᵀWV)a = VᵀWr − (0, defect)
and J is the identity on the columns of U. So the equalities are columns of infinite weight.
"""

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dsyrk, dtrsv

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.low_rank import LowRankModel
from dualfem.algebra.threads import threads_for
from dualfem.algebra.vectors import Array, total
from dualfem.solvers.coarse import Equalities
from dualfem.solvers.sets.curvature import Curvature

# Rounding must not make the small matrix indefinite, whatever the eigenvalues of the model.
_SHIFT = 1e-14


class Woodbury:
    """(σI + UUᵀ + C)⁻¹ within the equalities."""

    def __init__(self, model: LowRankModel, curvature: Curvature, equalities: Equalities) -> None:
        self._comm, self._basis = equalities.comm, model.basis
        weights = (model.rest + curvature.values) ** -0.5
        self._root = curvature.turned(weights)[np.flatnonzero(weights)]
        self._transposed, self._columns = self._root.T, self._root @ model.basis
        if equalities.count:
            self._columns = np.c_[self._columns, (self._root @ equalities.transpose).toarray()]
        rank, width = model.basis.shape[1], self._columns.shape[1]
        gram = np.zeros((width, width))
        if self._columns.size:
            with threads_for(self._columns.size * width):
                gram = dsyrk(1.0, self._columns.T)
        gram = total(self._comm, gram)
        np.fill_diagonal(gram, gram.diagonal() * (1 + _SHIFT) + (np.arange(width) < rank))
        try:
            self._factor = np.asfortranarray(scipy.linalg.cholesky(gram))
        except (scipy.linalg.LinAlgError, ValueError) as error:
            raise SingularMatrixError("The model's system is singular.") from error

    def solve(self, rhs: Array, defect: Array, move: Array | None = None) -> Array:
        """The step of the free directions, while the held ones change by `move`."""
        weighted, rank = self._root @ rhs, self._basis.shape[1]
        moments = self._columns.T @ weighted
        if move is not None:
            moments[:rank] += self._basis.T @ move
        moments = total(self._comm, moments)
        moments[rank:] -= defect
        if len(moments):
            weighted -= self._columns @ dtrsv(self._factor, dtrsv(self._factor, moments, trans=1))
        return self._transposed @ weighted
