"""A coarse space Z on which the QP is solved exactly in every conjugate-gradient step."""

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.coarse_matrix import CoarseMatrix
from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array, Operator, ratio, total
from dualfem.solvers.coarse import Equalities

# A column of Z may vanish. It is scaled as if it had this share of the largest energy …
_LEAST_ENERGY = 1e-8
# … and columns that depend on each other are kept apart by this shift.
_SHIFT = 1e-10


class Deflation:
    """The balancing `CoarseSpace` of Z, given with AZ by this rank's rows.

    Z vanishes on bounded unknowns, so [[ZᵀAZ, (GZ)ᵀ], [GZ, 0]] is factored only once.
    """

    def __init__(self, equalities: Equalities, basis: Sparse, image: Sparse) -> None:
        self._equalities, self._basis, self._image = equalities, basis, image
        self._width = basis.shape[1]
        comm = equalities.comm
        transposed = sp.csr_array(basis.T)
        energy, coupling = transposed @ image, transposed @ equalities.transpose
        diagonal = np.abs(total(comm, energy.diagonal()))
        diagonal = np.maximum(diagonal, _LEAST_ENERGY * diagonal.max(initial=0.0))
        energy = (energy + energy.T) / 2
        if comm.rank == 0:
            # Columns of Z can be dependent or zero. The shift picks one of the equal combinations.
            energy += sp.diags_array(_SHIFT * diagonal)
        saddle = CoarseMatrix(comm, sp.block_array([[energy, coupling], [coupling.T, None]]))
        scale = np.r_[ratio(1.0, np.sqrt(diagonal)), np.zeros(equalities.count)]
        scale[self._width :] = ratio(1.0, saddle.row_lengths(scale)[self._width :])
        self._inverse = saddle.inverse(scale, definite=False)

    def restore(self, defect: Array) -> Array:
        return self._basis @ self._inverse(np.r_[np.zeros(self._width), defect])[: self._width]

    def reaction(self, residual: Array) -> Array:
        return self._equalities.transpose @ self._coarse_solution(residual)[self._width :]

    def precondition(self, residual: Array, inner: Operator) -> Array:
        coefficients = self._coarse_solution(residual)[: self._width]
        direction = inner(residual - self._image @ coefficients)
        local = np.r_[
            self._basis.T @ residual - self._image.T @ direction,
            -(self._equalities.transpose.T @ direction),
        ]
        correction = self._inverse(total(self._equalities.comm, local))[: self._width]
        return direction + self._basis @ correction

    def _coarse_solution(self, residual: Array) -> Array:
        moments = total(self._equalities.comm, self._basis.T @ residual)
        return self._inverse(np.r_[moments, np.zeros(self._equalities.count)])
