"""The constraint matrix B of the dual problem, on scaled torn unknowns.

Its rows are, in this order: the conditions' rows, gluing, fixed values, shared divergence. A row
on an assembled unknown acts on the weighted mean of its copies, and gluing acts on the orthogonal
complement, so that BBᵀ = I for nodal conditions.
"""

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.exchange import with_columns
from dualfem.algebra.matrices import ParallelMatrix, Sparse, scaled, selection
from dualfem.algebra.vectors import Array, first_index, gathered
from dualfem.dualization.blocks import Blocks, Pressures
from dualfem.dualization.copies import gluing_rows
from dualfem.dualization.laws import feasible_set, row_scales
from dualfem.dualization.primal import ConstraintRows, PrimalProblem
from dualfem.solvers.sets.feasible import FeasibleSet


class DualRows:
    """B, with what is needed to translate between its multipliers and the problem's forces.

    Attributes:
        force_scale: a condition row's force, per unit of its multiplier.
        compliance: the diagonal that spring rows add to F.
        full: B with columns for the local pressures too. A mixed solid's shared ones act on them.
        displacement_rows: flags the rows that the Dirichlet preconditioner covers.
    """

    def __init__(self, blocks: Blocks, rows: ConstraintRows) -> None:
        self._blocks = blocks
        comm, copies, fixed = blocks.comm, blocks.copies, blocks.operators.fixed
        self.conditions = ParallelMatrix.from_rows(comm, rows.matrix, len(fixed))
        self._first_column = first_index(comm, blocks.size)
        self._fixed = np.flatnonzero(fixed & (copies.add_up(blocks.eliminated) == 0))
        means = self._means(rows)

        free_means = scaled(means, np.where(fixed, 0.0, blocks.total_weights**-0.5))
        free_means.eliminate_zeros()
        unscaled = self.conditions.times(free_means)
        self.force_scale, compliance = row_scales(rows, unscaled.power(2).sum(axis=1))

        groups = [
            scaled(unscaled, self.force_scale),
            gluing_rows(means),
            means[self._fixed],
            self._divergence_rows(),
        ]
        ends = np.cumsum([0] + [group.shape[0] for group in groups])
        self.of_conditions, self.of_gluing, self.of_fixed, self.of_divergence = (
            slice(*ends[each : each + 2]) for each in range(4)
        )
        self.size = int(ends[-1])
        self.local = sp.vstack(groups, format="csr")
        self.matrix = ParallelMatrix.from_rows(comm, self.local, blocks.size)
        self.compliance = self.pad(compliance)
        self.displacement_rows = (self.compliance == 0) & (np.arange(self.size) < ends[3])
        self.full_rows, self.full = self.local, self.matrix
        self.yielding: ParallelMatrix | None = None
        if blocks.pressures is not None:
            self._add_pressures(blocks.pressures)

    def give(self, multipliers: Array) -> Array:
        """What springs and a mixed solid's shared pressures add to Fλ, for a vector or columns."""
        springs = (self.compliance * multipliers.T).T
        return springs if self.yielding is None else springs + self.yielding.apply(multipliers)

    def pad(self, values: Array, fill: float = 0.0) -> Array:
        """A dual vector from its values on the conditions' rows."""
        return np.r_[values, np.full(self.size - len(values), fill)]

    def touched(self, rows: Array) -> Array:
        """The torn unknowns on which the flagged rows have entries."""
        pattern = ParallelMatrix.from_rows(
            self._blocks.comm, abs(self.full_rows), self._blocks.full_size
        )
        return np.flatnonzero(pattern.apply_transpose(rows))

    def on(self, unknowns: Array) -> Sparse:
        """This rank's rows of B, with a column for each of every rank's listed torn unknowns."""
        comm, count = self._blocks.comm, len(unknowns)
        picks = sp.csr_array(
            (np.ones(count), (unknowns, first_index(comm, count) + np.arange(count))),
            shape=(self._blocks.full_size, comm.allreduce(count)),
        )
        return self.full.times(picks)

    def rhs(self, problem: PrimalProblem) -> Array:
        """The vector c in Bu = c."""
        blocks, values = self._blocks, problem.fixed_values
        rhs = self.pad(self.force_scale * (problem.rows.offset - self.conditions.apply(values)))
        rhs[self.of_fixed] = (values * np.sqrt(blocks.total_weights))[self._fixed]
        if (pressures := blocks.pressures) and problem.source is not None:
            rhs[self.of_divergence] = (problem.source * pressures.scale)[pressures.shared]
        return rhs

    def feasible_set(self, rows: ConstraintRows) -> FeasibleSet:
        """Where the multipliers may lie."""
        return feasible_set(rows, self.force_scale, self.size)

    def _means(self, rows: ConstraintRows) -> Sparse:
        """For each owned unknown that any row needs, the unit vector √(w / Σw) over its copies."""
        blocks, copies = self._blocks, self._blocks.copies
        pattern = ParallelMatrix.from_rows(blocks.comm, abs(rows.matrix), len(copies.multiplicity))
        needed = (pattern.apply_transpose(np.ones(len(rows))) > 0) | (copies.multiplicity > 1)
        needed[self._fixed] = True
        shares = blocks.root * copies.spread(needed / np.sqrt(blocks.total_weights))
        own = selection(self._first_column + np.arange(blocks.size), copies.global_size, shares)
        own.eliminate_zeros()
        return copies.add_up_rows(own)

    def _add_pressures(self, pressures: Pressures) -> None:
        blocks, comm = self._blocks, self._blocks.comm
        first, count = first_index(comm, blocks.full_size), comm.allreduce(blocks.full_size)
        rows = with_columns(self.local, gathered(comm, first + np.arange(blocks.size)), count)
        if pressures.compliance is not None:

            def shared_rows(numbers: Array, columns: int) -> Sparse:
                own = pressures.copies.add_up_rows(pressures.yielding(numbers, columns))
                above = sp.csr_array((self.of_divergence.start, columns))
                return sp.vstack([above, own[pressures.shared]], format="csr")

            rows = rows - shared_rows(pressures.local_numbers(first + blocks.size), count)
            numbers = np.full(len(pressures.scale), -1)
            numbers[pressures.shared] = first_index(comm, self.size) + np.r_[self.of_divergence]
            numbers = pressures.copies.spread(numbers).astype(int)
            among = shared_rows(numbers, comm.allreduce(self.size))
            self.yielding = ParallelMatrix.from_rows(comm, among, self.size)
        self.full_rows, self.full = rows, ParallelMatrix.from_rows(comm, rows, blocks.full_size)

    def _divergence_rows(self) -> Sparse:
        width, pressures = self._blocks.copies.global_size, self._blocks.pressures
        if pressures is None:
            return sp.csr_array((0, width))
        shared = pressures.copies.multiplicity > 1
        torn = scaled(pressures.matrix, pressures.copies.spread(shared * pressures.scale))
        torn.eliminate_zeros()
        halo = self._blocks.operators.halo
        columns = halo.numbers if halo else self._first_column + np.arange(self._blocks.size)
        rows = with_columns(torn, columns, width)
        return pressures.copies.add_up_rows(rows)[pressures.shared]
