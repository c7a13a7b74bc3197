"""The primal system, with the displacements kept among the unknowns and each step factored.

For x = (λ, u, p) the conditions of optimality are a monotone problem over the admissible
multipliers, whose "gradient" holds the gaps c − Bu and the residuals Ku + Dᵀp + Bᵀλ − f and Du.
Newton's and the interior-point methods solve it as they do a QP. A step eliminates λ, and factors
K + BᵀWB, where W is the inverse of the nodes' curvature. K itself need not be regular.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.cholesky import Cholesky
from dualfem.algebra.exchange import with_columns
from dualfem.algebra.factorization import Factorization, Ordering, SingularMatrixError
from dualfem.algebra.fronts import analyse, node_graph
from dualfem.algebra.matrices import ParallelMatrix, Sparse, selection
from dualfem.algebra.vectors import Array, first_index, gathered
from dualfem.dualization.blocks import Blocks
from dualfem.dualization.constraints import Constraints
from dualfem.dualization.inverses import singular_stiffness
from dualfem.dualization.kernels import holding_rows
from dualfem.dualization.primal import ConstraintRows, PrimalProblem, PrimalSolution
from dualfem.dualization.scaled import ScaledProblem, TornSolution
from dualfem.solvers.coarse import Equalities
from dualfem.solvers.modelled import ModelledSystem
from dualfem.solvers.program import Iterate, QuadraticProgram, Work
from dualfem.solvers.sets.curvature import Curvature

# A closed node is factored as a spring of this compliance, which iteration then removes. A stiffer
# one would drown the bending of a thin body in rounding.
SPRING = 1e-4
# Keeps an entry stored, so that all steps share one analysis.
PLACEHOLDER = 1e-30


class SaddleOperators(Constraints):
    """The matrices on z = (u, p), by this rank's rows, and the factors of the latest step."""

    def __init__(self, blocks: Blocks, conditions: ConstraintRows) -> None:
        super().__init__(blocks, conditions)
        comm, pressures = blocks.comm, blocks.pressures
        self.size = blocks.full_size
        self._first, self._total = first_index(comm, self.size), comm.allreduce(self.size)
        pivots = holding_rows(comm, blocks.kernels.basis @ self.support.loose)
        matrix, constraints = blocks.globalized(blocks.pinned(pivots)), self.rows.full_rows
        if pressures is not None:
            places = gathered(comm, self._first + np.arange(blocks.size))
            divergence = blocks.globalized(pressures.local_rows)
            matrix = with_columns(
                sp.vstack([matrix, divergence], format="csr"), places, self._total
            )
            below = sp.vstack([matrix[: blocks.size] * 0, matrix[blocks.size :]], format="csr")
            below.eliminate_zeros()
            matrix = matrix + self._parallel(below).transpose().rows()
            if pressures.compliance is not None:
                numbers = pressures.local_numbers(self._first + blocks.size)
                corner = pressures.yielding(numbers, self._total)[pressures.local]
                matrix = matrix - sp.vstack(
                    [sp.csr_array((blocks.size, self._total)), corner], format="csr"
                )
        self._matrix, self._constraints = matrix, constraints
        self.stiffness, self.coupling = self._parallel(matrix), self._parallel(constraints)
        self._transpose = self.coupling.transpose()
        self._factor: Cholesky | Factorization | None = None
        # Discs mix their two rows, and nodes stay whole.
        mixing = sp.eye_array(self.rows.size, format="csr")
        paired = np.flatnonzero(conditions.partner >= 0)
        mixing += sp.csr_array(
            (np.ones(len(paired)), (paired, conditions.partner[paired])), mixing.shape
        )
        reach = self._parallel(abs(constraints)).transpose().times(mixing @ abs(constraints))
        pattern = abs(matrix) + reach + selection(self._first + np.arange(self.size), self._total)
        pattern.data[:] = PLACEHOLDER
        self._pattern = pattern

    def factor(self, weights: Sparse) -> Cholesky | Factorization:
        """The factors of K + BᵀWB, which take the place of the last."""
        blocks, comm = self.blocks, self.blocks.comm
        matrix = self._matrix + self._transpose.times(weights @ self._constraints) + self._pattern
        is_solid, is_3d = blocks.pressures is None, blocks.operators.dimension == 3
        if self._factor is not None:
            self._factor.refactor(matrix)
        elif is_solid and is_3d:
            width = blocks.operators.tearing.block_size
            self._factor = Cholesky(comm, analyse(comm, node_graph(matrix, width), width), matrix)
        else:
            ordering = Ordering.METIS if is_3d else Ordering.AMF
            try:
                self._factor = Factorization(matrix, is_solid, ordering, 1, comm, is_reused=True)
            except SingularMatrixError as error:
                raise singular_stiffness() from error
            if is_solid and self._factor.negative_pivots:
                raise singular_stiffness()
        return self._factor

    def _parallel(self, rows: Sparse) -> ParallelMatrix:
        return ParallelMatrix.from_rows(self.blocks.comm, rows, self.size)


class SaddleProblem(ScaledProblem):
    """One problem on these operators. Its vectors hold the multipliers, and then z."""

    def __init__(
        self,
        saddle: SaddleOperators,
        problem: PrimalProblem,
        rtol: float,
        work: Work,
        least_scale: float,
    ) -> None:
        super().__init__(saddle, problem, rtol, least_scale)
        self.saddle, self._count = saddle, saddle.rows.size
        feasible = self.feasible.padded(self._count + saddle.size)
        self.qp = QuadraticProgram(
            comm=self._comm,
            hessian=self._product,
            linear=np.r_[-self.offset, self._rhs],
            feasible=feasible,
            equalities=Equalities(self._comm, sp.csr_array((feasible.size, 0)), feasible.bounded),
            scale=self._scale,
            work=work,
            systems=lambda curvature: ModelledSystem(
                self.qp, curvature, partial(_FactoredModel, saddle)
            ),
        )

    def cold_start(self) -> tuple[Iterate, Array]:
        """No force and no displacement."""
        trial = self.unilateral * np.where(self._first_open(), -1.0, 1.0)
        return Iterate(np.zeros(self.qp.feasible.size), -self.qp.linear), self._padded(trial)

    def warm_start(self, earlier: TornSolution) -> Iterate:
        return self._at(earlier.iterate.x)

    def carried_start(self, other: PrimalSolution) -> tuple[Iterate, Array]:
        blocks, (multipliers, _, trial) = self.saddle.blocks, self._carried(other)
        u = blocks.copies.spread(other.u) * blocks.root * ~blocks.eliminated
        return self._at(self._padded(np.r_[multipliers, u])), self._padded(trial)

    def recover(self, iterate: Iterate) -> TornSolution:
        iterate, count = self._at(iterate.x), self._count
        multipliers, u, pressures = np.split(iterate.x, [count, count + self.saddle.blocks.size])
        gaps = iterate.gradient[:count]
        return TornSolution(multipliers, u, pressures, gaps, np.zeros(count), iterate)

    def _at(self, x: Array) -> Iterate:
        return Iterate(x, self._product(x) - self.qp.linear)

    def _padded(self, leading: Array) -> Array:
        return np.r_[leading, np.zeros(self.qp.feasible.size - len(leading))]

    def _product(self, x: Array) -> Array:
        saddle, (multipliers, z) = self.saddle, np.split(x, [self._count])
        return np.r_[
            saddle.rows.give(multipliers) - saddle.coupling.apply(z),
            saddle.stiffness.apply(z) + saddle.coupling.apply_transpose(multipliers),
        ]

    def _scale(self, iterate: Iterate) -> float:
        # The terms with B cancel in xᵀAx, and those with D vanish at a solution.
        multipliers, z = np.split(iterate.x, [self._count])
        strain = iterate.x @ (iterate.gradient + self.qp.linear) + 2 * z @ self._lift_forces
        u = z[: self.saddle.blocks.size]
        return self.scale(strain + self._lift_energy, multipliers, float(u @ u))


class _FactoredModel:
    """The `Model` of one step: it has springs for the closed nodes, and lags Coulomb's bounds."""

    def __init__(self, saddle: SaddleOperators, curvature: Curvature) -> None:
        self._saddle, self._following = saddle, curvature.following(1.0)
        nodal = Curvature(curvature.values[: saddle.rows.size], curvature.pairs, curvature.axes)
        saddle.equalities.oblique(nodal, 1 / (1 + nodal.values))  # raises if a body has no support
        self._weights = nodal.matrix(1 / np.maximum(nodal.values + saddle.rows.compliance, SPRING))
        self._factor = saddle.factor(self._weights)

    def solve(self, rhs: Array, defect: Array, move: Array | None = None) -> Array:
        if move is not None:
            return np.zeros_like(move)
        coupling, (gaps, forces) = self._saddle.coupling, np.split(rhs, [self._saddle.rows.size])
        z = self._factor.solve(forces - coupling.apply_transpose(self._weights @ gaps))
        step = np.r_[self._weights @ (gaps + coupling.apply(z)), z]
        return step + self._following @ step
