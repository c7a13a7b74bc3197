"""Equalities Gx = e, and the projections onto them."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from dualfem.algebra.coarse_matrix import CoarseMatrix
from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array, Operator, total
from dualfem.solvers.sets.curvature import Curvature


class CoarseSpace(Protocol):
    """What keeps the conjugate gradients within the equalities."""

    def restore(self, defect: Array) -> Array:
        """A step whose product with G is `defect`."""

    def reaction(self, residual: Array) -> Array:
        """The part Gᵀa of the residual that the multipliers take up."""

    def precondition(self, residual: Array, inner: Operator) -> Array:
        """Apply `inner` to a residual without reaction, and return a direction in Ker G."""


class Equalities:
    """Gx = e. Each rank holds its columns of G, as the rows of `transpose`, and all of e."""

    def __init__(self, comm: MPI.Intracomm, transpose: Sparse, bounded: Array) -> None:
        self.comm = comm
        self.transpose = transpose
        self.count = transpose.shape[1]
        self.rhs = np.zeros(self.count)
        self._matrix = transpose.T
        self._bounded = np.flatnonzero(bounded)
        self._unbounded = np.flatnonzero(~bounded)

    def apply(self, x: Array) -> Array:
        """Gx."""
        return total(self.comm, self._matrix @ x) if self.count else self.rhs

    def defect(self, x: Array) -> Array:
        """e − Gx."""
        return self.rhs - self.apply(x)

    @cached_property
    def orthogonal(self) -> Projector:
        """The orthogonal projector."""
        ones = np.ones(self.transpose.shape[0])
        return self.oblique(Curvature(ones), ones)

    def oblique(self, curvature: Curvature, weights: Array) -> Projector:
        """The projector along Θ, which has these eigenvalues; they are 1 on unbounded unknowns."""
        if not self.count:
            return Projector(self, np.copy, np.copy)
        rows = self.transpose[self._bounded]
        theta = curvature.matrix(weights)
        part = rows.T @ (theta[self._bounded][:, self._bounded] @ rows)
        gram = CoarseMatrix(self.comm, part, self._unbounded_gram)
        if not ((diagonal := gram.diagonal()) > 0).all():
            raise SingularMatrixError("An equality has no unknown left that can move.")
        return Projector(self, theta.dot, gram.inverse(diagonal**-0.5))

    @cached_property
    def _unbounded_gram(self) -> CoarseMatrix:
        rows = self.transpose[self._unbounded]
        return CoarseMatrix(self.comm, sp.csr_array(rows.T) @ rows)


class Projector:
    """The `CoarseSpace` of I − ΘGᵀ(GΘGᵀ)⁻¹G."""

    def __init__(self, equalities: Equalities, theta: Operator, inverse: Operator) -> None:
        self._equalities, self._theta, self._inverse = equalities, theta, inverse

    def multipliers(self, residual: Array) -> Array:
        """The a for which Gᵀa is nearest to the residual."""
        return self._inverse(self._equalities.apply(self._theta(residual)))

    def restore(self, defect: Array) -> Array:
        return self._theta(self._equalities.transpose @ self._inverse(defect))

    def reaction(self, residual: Array) -> Array:
        return self._equalities.transpose @ self.multipliers(residual)

    def precondition(self, residual: Array, inner: Operator) -> Array:
        direction = inner(residual)
        return direction - self.restore(self._equalities.apply(direction))
