"""The generalized inverse K⁺ of a rank's blocks, and their Schur complement S.

All blocks of a rank go into one factorization, since MUMPS allows only some hundred instances.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from dualfem.dualization.blocks import Blocks
from dualfem.errors import InputError, collectively
from dualfem.solvers.factorization import Factorization, Ordering, SingularMatrixError
from dualfem.solvers.matrices import Sparse
from dualfem.solvers.vectors import Array

_MAX_DENSE = 6000


def local_inverse(blocks: Blocks, touched: Array, boundary: Array) -> "SparseInverse":
    """The cheaper inverse, when constraints touch these unknowns and S is wanted on `boundary`."""
    # A dense S pays while it is no larger than the first separators of the sparse factor.
    dense = 0 < len(touched) <= min(_MAX_DENSE, 8 * blocks.size**0.5, blocks.size / 2)
    with collectively(blocks.comm):
        if dense and len(touched) == len(boundary):
            try:
                return CondensedInverse(blocks, boundary)
            except (SingularMatrixError, np.linalg.LinAlgError):
                pass  # holding the boundary leaves a pressure undetermined
        try:
            return SparseInverse(blocks, boundary)
        except SingularMatrixError as error:
            raise InputError(
                "The stiffness matrix is singular or indefinite beyond its known kernel. Check "
                "the material, and that the mesh is not too coarse for its conditions."
            ) from error


class SparseInverse:
    """K⁺ and S by sparse solves. Vectors hold the torn unknowns, then any local pressures."""

    explicit_columns = 0

    def __init__(self, blocks: Blocks, boundary: Array) -> None:
        self._blocks, self.boundary = blocks, boundary
        self._factor = self._factorize(blocks.regularized(), blocks.pressures is None)

    def solve(self, rhs: Array) -> Array:
        """K⁺ rhs."""
        return self._factor.solve(rhs)

    def respond(self, forces: Array) -> Array:
        """The touched unknowns of K⁺ forces, where the forces act on touched unknowns only."""
        size = self._blocks.size
        padding = np.zeros((self._factor.size - size, *forces.shape[1:]))
        return self.solve(np.concatenate([forces, padding]) if len(padding) else forces)[:size]

    def schur(self, values: Array) -> Array:
        """S · values, on the boundary unknowns."""
        factor, coupling = self._interior
        return self.lumped(values) - coupling.T @ factor.solve(coupling @ values)

    def lumped(self, values: Array) -> Array:
        """The same with the interior held still."""
        return self._boundary_block @ values

    @cached_property
    def _boundary_block(self) -> Sparse:
        return self._blocks.stiffness(self.boundary, self.boundary)

    @cached_property
    def _interior(self) -> tuple[Factorization, Sparse]:
        blocks = self._blocks
        inside = ~blocks.eliminated
        inside[self.boundary] = False
        interior = np.flatnonzero(inside)
        matrix = blocks.stiffness(interior, interior)
        # The boundary need not hold every mode of a block.
        matrix.setdiag(matrix.diagonal() + 1e-10)
        nodes = inside.reshape(-1, blocks.operators.tearing.block_size)
        whole_nodes = bool((nodes == nodes[:, :1]).all())
        return self._factorize(matrix, True, whole_nodes), blocks.stiffness(interior, self.boundary)

    def _factorize(
        self, matrix: Sparse, definite: bool, whole_nodes: bool = True, schur: Array | None = None
    ) -> Factorization:
        operators = self._blocks.operators
        ordering = Ordering.AMF if operators.dimension == 2 else Ordering.METIS
        block_size = operators.tearing.block_size if definite and whole_nodes else 1
        return Factorization(matrix, definite, ordering, block_size, schur)


class CondensedInverse(SparseInverse):
    """The same through an explicit S, which makes products with F nearly free."""

    def __init__(self, blocks: Blocks, boundary: Array) -> None:
        self._blocks, self.boundary = blocks, boundary
        self.explicit_columns = len(boundary)
        self._factor = self._factorize(blocks.regularized(), blocks.pressures is None, schur=boundary)
        self._schur = self._factor.schur_complement()
        self._inverse = scipy.linalg.inv(self._schur, check_finite=False, assume_a="pos")

    def respond(self, forces: Array) -> Array:
        result = np.zeros_like(forces)
        result[self.boundary] = self._inverse @ forces[self.boundary]
        return result

    def schur(self, values: Array) -> Array:
        return self._schur @ values
