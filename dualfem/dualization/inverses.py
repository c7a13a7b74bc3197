"""The generalized inverse K⁺, of a rank's blocks with their Schur complement S or of whole bodies.

All blocks of a rank go into one factorization, since MUMPS allows only some hundred instances.
"""

import contextlib
from functools import cached_property

import numpy as np
import scipy.linalg

from dualfem.algebra.cholesky import Cholesky
from dualfem.algebra.factorization import Factorization, Ordering, SingularMatrixError
from dualfem.algebra.flexibility import Flexibility
from dualfem.algebra.fronts import analyse, node_graph
from dualfem.algebra.matrices import ParallelMatrix, Sparse
from dualfem.algebra.vectors import Array, Operator, first_index, gathered
from dualfem.dualization.blocks import Blocks
from dualfem.dualization.rows import DualRows
from dualfem.errors import InputError, collectively

# Incompressibility can leave the boundary a direction in which it cannot move at all.
_LEAST_FLEXIBILITY = 1e-3
# The boundary need not hold every mode of a block.
_INTERIOR_SHIFT = 1e-10
# A block of products with F passes through so many entries at a time.
_MOST_ENTRIES = 20_000_000


def singular_stiffness() -> InputError:
    """The refusal of a matrix that cannot be factored."""
    return InputError(
        "The stiffness matrix is singular or indefinite beyond its known kernel. Check "
        "the material, and that the mesh is not too coarse for its conditions."
    )


class WholeInverse:
    """K⁺ of solids that are whole on one rank, or merged across the ranks."""

    explicit_columns = 0

    def __init__(self, blocks: Blocks, touched: Array) -> None:
        comm, operators = blocks.comm, blocks.operators
        self._blocks, width = blocks, operators.tearing.block_size
        rows = blocks.globalized(blocks.pinned(blocks.kernels.pivots))
        if operators.fronts is None or blocks.is_torn:
            fronts = analyse(comm, node_graph(rows, width), width)
        else:
            copies = blocks.copies.add_up(first_index(comm, blocks.size) + np.arange(blocks.size))
            fronts = operators.fronts.renumbered(gathered(comm, copies.astype(int)))
        try:
            self._factor = Cholesky(comm, fronts, rows, touched)
        except SingularMatrixError as error:
            raise singular_stiffness() from error

    def solve(self, rhs: Array) -> Array:
        """K⁺ rhs."""
        return self._factor.solve(rhs)

    def flexibility(self, rows: DualRows) -> Operator:
        """BK⁺Bᵀ, for a vector or the columns of a matrix."""
        return Flexibility(self._factor, rows.matrix.transpose().rows(), rows.size)


class LocalInverse:
    """K⁺ and S. Vectors hold the torn unknowns, then any local pressures.

    Constraints touch the unknowns in `touched`, and S acts on those in `boundary`. With
    `is_stored`, K⁺ on the former is a dense matrix, which makes products with F nearly free.
    """

    def __init__(self, blocks: Blocks, touched: Array, boundary: Array, is_stored: bool) -> None:
        self._blocks, self._touched, self.boundary = blocks, touched, boundary
        self._dense: Array | None = None
        with collectively(blocks.comm):
            try:
                self._factor = self._factorize(blocks.regularized(), blocks.pressures is None)
            except SingularMatrixError as error:
                raise singular_stiffness() from error
            if is_stored:
                with contextlib.suppress(NotImplementedError):
                    self._dense = self._condense()

    @property
    def explicit_columns(self) -> int:
        """How many columns of K⁺ are stored."""
        return 0 if self._dense is None else len(self._dense)

    def solve(self, rhs: Array) -> Array:
        """K⁺ rhs."""
        return self._factor.solve(rhs)

    def flexibility(self, rows: DualRows) -> Operator:
        """BK⁺Bᵀ, for a vector or the columns of a matrix."""
        count = len(self._touched)
        matrix = ParallelMatrix.from_rows(self._blocks.comm, rows.on(self._touched), count)
        return lambda x: matrix.apply(self.respond(matrix.apply_transpose(x)))

    def respond(self, forces: Array) -> Array:
        """K⁺ on the touched unknowns."""
        if self._dense is not None:
            return self._dense @ forces
        if forces.ndim == 2 and forces.shape[1] > max(_MOST_ENTRIES // (self._factor.size + 1), 1):
            return np.hstack([self.respond(each) for each in np.array_split(forces, 2, axis=1)])
        rhs = np.zeros((self._factor.size, *forces.shape[1:]), order="F")
        rhs[self._touched] = forces
        return self.solve(rhs)[self._touched]

    def schur(self, values: Array) -> Array:
        """S · values, on the boundary unknowns."""
        if self._dense_schur is not None:
            return self._dense_schur @ values
        factor, coupling = self._interior
        return self.lumped(values) - coupling.T @ factor.solve(coupling @ values)

    def lumped(self, values: Array) -> Array:
        """The same with the interior held still."""
        return self._boundary_block @ values

    def _condense(self) -> Array:
        subdomain = self._blocks.full_subdomain[self._touched]
        rows, columns = np.nonzero(np.triu(subdomain[:, None] == subdomain))
        dense = np.zeros((len(subdomain), len(subdomain)))
        entries = self._factor.inverse_entries(self._touched[rows], self._touched[columns])
        dense[rows, columns] = dense[columns, rows] = entries
        return dense

    @cached_property
    def _dense_schur(self) -> Array | None:
        if self._dense is None or not len(self.boundary):
            return None
        places = np.searchsorted(self._touched, self.boundary)
        flexibility = self._dense[np.ix_(places, places)] + _LEAST_FLEXIBILITY * np.eye(len(places))
        factor, failed = scipy.linalg.lapack.dpotrf(flexibility, overwrite_a=True)
        if failed:
            return None
        upper = scipy.linalg.lapack.dpotri(factor, overwrite_c=True)[0]
        return upper + np.triu(upper, 1).T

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
        matrix.setdiag(matrix.diagonal() + _INTERIOR_SHIFT)
        nodes = inside.reshape(-1, blocks.operators.tearing.block_size)
        whole_nodes = bool((nodes == nodes[:, :1]).all())
        return self._factorize(matrix, True, whole_nodes), blocks.stiffness(interior, self.boundary)

    def _factorize(self, matrix: Sparse, definite: bool, whole_nodes: bool = True) -> Factorization:
        operators = self._blocks.operators
        ordering = Ordering.AMF if operators.dimension == 2 else Ordering.METIS
        block_size = operators.tearing.block_size if definite and whole_nodes else 1
        factor = Factorization(matrix, definite, ordering, block_size)
        if definite and factor.negative_pivots:
            raise SingularMatrixError("The matrix is indefinite.")
        return factor
