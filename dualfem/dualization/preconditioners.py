"""The Dirichlet and lumped preconditioners of the FETI operator."""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from dualfem.algebra.factorization import Factorization
from dualfem.algebra.matrices import ParallelMatrix, Sparse, scaled, selection
from dualfem.algebra.vectors import Array, Operator, anywhere, first_index, gathered, total
from dualfem.dualization.blocks import Blocks
from dualfem.dualization.inverses import LocalInverse
from dualfem.dualization.rows import DualRows

# Unit rows whose product is below this need no correction …
_ORTHOGONAL = 1e-6
# … and above this they repeat each other, as two obstacles' do, and have no inverse.
_REPEATED = 0.99
# This keeps the rest regular, and is small enough for a preconditioner.
_SHIFT = 1e-3


def feti_preconditioner(
    blocks: Blocks, rows: DualRows, inverse: LocalInverse, name: str
) -> Operator:
    """(BBᵀ)⁻¹ B S Bᵀ (BBᵀ)⁻¹ on displacement rows, and the identity on the others."""
    stiffness = inverse.lumped if name == "lumped" else inverse.schur
    covered = rows.displacement_rows.astype(float)
    local = scaled(rows.on(inverse.boundary), covered)
    matrix = ParallelMatrix.from_rows(blocks.comm, local, len(inverse.boundary))
    dual_basis = _gram_inverse(blocks.comm, matrix, rows.of_conditions.stop)

    def apply(residual: Array) -> Array:
        forces = stiffness(matrix.apply_transpose(dual_basis(residual)))
        return dual_basis(matrix.apply(forces)) + (1 - covered) * residual

    return apply


def _gram_inverse(comm: MPI.Intracomm, matrix: ParallelMatrix, conditions: int) -> Operator:
    """(BBᵀ)⁻¹. It differs from I only on mortar and Bernstein rows, which every rank factors."""
    columns = matrix.petsc.getLocalSize()[1]
    leading = ParallelMatrix.from_rows(comm, matrix.rows()[:conditions], columns)
    gram = leading.times(leading.transpose().rows())
    overlap = (np.abs(gram.data) > _ORTHOGONAL) & (np.abs(gram.data) < _REPEATED)
    coupled = np.unique(gram.tocoo().row[overlap])
    if not anywhere(comm, len(coupled)):
        return lambda vector: vector
    numbers = gathered(comm, first_index(comm, conditions) + coupled)
    whole: Sparse = sp.vstack(comm.allgather(gram[coupled][:, numbers]), format="csr")
    factor = Factorization(sp.csr_array(whole + _SHIFT * sp.eye_array(len(numbers))))
    mine = selection(first_index(comm, len(coupled)) + np.arange(len(coupled)), len(numbers))

    def solve(vector: Array) -> Array:
        result = vector.copy()
        result[coupled] = mine @ factor.solve(total(comm, mine.T @ vector[coupled]))
        return result

    return solve
