"""The subdomain blocks, in the scaled unknowns √w·u that remove units and jumps in stiffness.

The weight w of a node's copy is the mean of its stiffness diagonals. A body that is not torn
keeps its fixed values in its block; in a torn one they become constraint rows (Total FETI).
Pressures that belong to one subdomain stay in its block too, which then is a saddle point.
"""

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.factorization import with_diagonal
from dualfem.algebra.matrices import ParallelMatrix, Sparse, scaled, selection
from dualfem.algebra.vectors import Array, anywhere, first_index, gathered, ratio, total
from dualfem.dualization.copies import Copies
from dualfem.dualization.kernels import Kernels
from dualfem.dualization.primal import Divergence, PrimalOperators
from dualfem.errors import InputError

# A row with less than this share of its squared length on free velocities constrains nothing.
ALL_FIXED = 1e-20


class Blocks:
    """Weights, kernels and matrices of this rank's subdomains."""

    def __init__(self, operators: PrimalOperators) -> None:
        self.operators, self.comm = operators, operators.comm
        tearing = operators.tearing
        width = tearing.block_size
        self.copies = Copies(self.comm, tearing)
        self.size = self.copies.size
        self.weights = np.repeat(operators.stiffness.diagonal().reshape(-1, width).mean(1), width)
        if anywhere(self.comm, ~(self.weights > 0)):
            raise InputError(
                "The stiffness matrix has a diagonal entry that is not positive. "
                "Check the material, and the mesh for cells without volume."
            )
        self.root = np.sqrt(self.weights)
        self.total_weights = self.copies.add_up(self.weights)
        self.subdomain = np.repeat(tearing.subdomains, width)
        shared = self.copies.spread(self.copies.multiplicity) > 1
        torn = (
            total(operators.sharers, np.bincount(self.subdomain, shared, len(operators.bodies))) > 0
        )
        self.is_torn = anywhere(self.comm, torn)
        self.eliminated = (self.copies.spread(operators.fixed) > 0) & ~torn[self.subdomain]
        self.inverse_root = np.where(self.eliminated, 0.0, 1 / self.root)
        self.kernels = Kernels(operators, self.root, self.eliminated)
        self.pressures = Pressures(self, operators.divergence) if operators.divergence else None

    def stiffness(self, rows: Array, columns: Array) -> Sparse:
        """A submatrix of the scaled stiffness."""
        part = self.operators.stiffness[rows][:, columns]
        return scaled(part, self.inverse_root[rows], self.inverse_root[columns])

    def pinned(self, pivots: Array) -> Sparse:
        """The scaled stiffness, plus 1 on the diagonal at eliminated unknowns and `pivots`."""
        operators = self.operators
        matrix = scaled(operators.stiffness, self.inverse_root, operators.extend(self.inverse_root))
        diagonal = matrix.diagonal() + self.eliminated
        diagonal[pivots] += 1
        matrix.setdiag(diagonal)
        return matrix

    def regularized(self) -> Sparse:
        """A regular matrix whose inverse is a generalized inverse of this rank's blocks."""
        matrix = self.pinned(self.kernels.pivots)
        if self.pressures is None:
            return matrix
        local, corner = self.pressures.local_rows, None
        if (compliance := self.pressures.compliance) is not None:
            own = first_index(self.comm, self.pressures.copies.size) + self.pressures.local
            corner = -compliance.rows()[self.pressures.local][:, own]
        return with_diagonal(sp.block_array([[matrix, local.T], [local, corner]], format="csr"))

    @property
    def full_subdomain(self) -> Array:
        """The subdomain of each torn unknown and local pressure."""
        if (pressures := self.pressures) is None:
            return self.subdomain
        return np.r_[self.subdomain, pressures.copies.tearing.subdomains[pressures.local]]

    @property
    def full_size(self) -> int:
        """The number of torn unknowns and local pressures."""
        return self.size + (len(self.pressures.local) if self.pressures else 0)

    def globalized(self, rows: Sparse) -> Sparse:
        """Rows of merged operators, with global columns."""
        return self.operators.halo.globalized(rows) if self.operators.halo else rows

    def average(self, torn: Array) -> Array:
        """The weighted mean of the copies of each owned unknown."""
        return self.copies.add_up(self.weights * torn) / self.total_weights


class Pressures:
    """The divergence rows, of unit length, split into local ones and shared ones.

    Attributes:
        compliance: a mixed solid's, on the copies of the scaled pressures.
    """

    def __init__(self, blocks: Blocks, divergence: Divergence) -> None:
        self.copies = Copies(blocks.comm, divergence.tearing)
        extend = blocks.operators.extend
        self.matrix = scaled(divergence.matrix, None, extend(blocks.inverse_root))
        comm, size, compliance = blocks.comm, self.copies.size, divergence.compliance
        give = (
            np.zeros(size) if compliance is None else compliance.diagonal(first_index(comm, size))
        )
        lengths = np.sqrt(self.copies.add_up(self.matrix.power(2).sum(axis=1) + give))
        movable = extend(blocks.copies.spread(~blocks.operators.fixed))
        reach = self.copies.add_up(self.matrix.power(2) @ movable + give)
        whole = self.copies.add_up(divergence.matrix.power(2) @ extend(1 / blocks.weights))
        kept = (reach > ALL_FIXED * whole) & ~divergence.redundant
        self.scale = ratio(kept, lengths)
        self.shared = np.flatnonzero(kept & (self.copies.multiplicity > 1))
        self.local = np.flatnonzero(self.copies.spread(kept & (self.copies.multiplicity == 1)))
        self.local_scale = self.copies.spread(self.scale)[self.local]
        self.local_rows = scaled(self.matrix[self.local], self.local_scale)
        self.compliance: ParallelMatrix | None = None
        if compliance is not None:
            scale = self.copies.spread(self.scale)
            rows = scaled(scaled(compliance, scale), None, gathered(comm, scale))
            self.compliance = ParallelMatrix.from_rows(comm, rows, size)

    def yielding(self, numbers: Array, count: int) -> Sparse:
        """The compliance's rows, with each copy's column at its entry of `numbers`, if not −1."""
        assert self.compliance is not None
        picks = selection(np.maximum(numbers, 0), count, 1.0 * (numbers >= 0))
        picks.eliminate_zeros()
        return self.compliance.times(picks)

    def local_numbers(self, first: int) -> Array:
        """For each copy, its number when the local ones are counted from `first`; or −1."""
        numbers = np.full(self.copies.size, -1)
        numbers[self.local] = first + np.arange(len(self.local))
        return numbers
