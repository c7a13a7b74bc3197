"""The dual QP of one primal problem, and the way back from its multipliers."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.vectors import Array, anywhere, gathered, norm, total
from dualfem.dualization.dual import DualOperators
from dualfem.dualization.primal import Law, PrimalProblem
from dualfem.dualization.yardstick import Yardstick
from dualfem.errors import TOUCHING
from dualfem.solvers.coarse import Projector
from dualfem.solvers.program import Iterate, QuadraticProgram, Work
from dualfem.solvers.sets.curvature import Curvature


@dataclass(frozen=True)
class TornSolution:
    """Scaled torn unknowns (without eliminated values) and local pressures, for multipliers."""

    multipliers: Array
    u: Array
    local_pressures: Array
    gradient: Array
    reaction: Array

    @property
    def iterate(self) -> Iterate:
        """The multipliers with their recomputed gradient."""
        return Iterate(self.multipliers, self.gradient)


class DualProblem:
    """Minimise ½λᵀFλ − λᵀ(BK⁺f − c) over the admissible multipliers, with Gλ = Rᵀf."""

    def __init__(
        self,
        dual: DualOperators,
        problem: PrimalProblem,
        rtol: float,
        work: Work,
        least_scale: float,
    ) -> None:
        self.dual, self.problem = dual, problem
        blocks, rows = dual.blocks, dual.rows
        self._comm = comm = blocks.comm
        self.lift = blocks.copies.spread(problem.fixed_values) * blocks.eliminated
        self.load = blocks.weights * blocks.copies.spread(problem.load / blocks.total_weights)
        self._rhs = self._local_rhs()
        self.offset = rows.rhs(problem)
        feasible = rows.feasible_set(problem.rows)
        self.unilateral = rows.pad(problem.rows.law == Law.UNILATERAL) > 0

        forces = self._rhs[: blocks.size]
        force_size = norm(comm, forces)
        balance = total(comm, blocks.kernels.basis.T @ forces)
        dual.support.check(feasible, self.unilateral, balance, force_size)
        dual.equalities.rhs = balance[dual.support.independent]

        response = dual.inverse.solve(self._rhs)
        self._free_energy = response @ self._rhs
        moved, prescribed = norm(comm, response[: blocks.size]), norm(comm, self.lift * blocks.root)
        self._yardstick = Yardstick(rtol, force_size, moved, prescribed, least_scale)
        self._free_gaps = rows.matrix.apply(response[: blocks.size])
        self.qp = QuadraticProgram(
            comm=comm,
            hessian=dual.hessian,
            linear=self._free_gaps - self.offset,
            feasible=feasible,
            equalities=dual.equalities,
            scale=self._scale,
            work=work,
            preconditioner=dual.preconditioner,
            deflation=dual.deflation,
        )
        self._anchor = dual.equalities.orthogonal.restore(dual.equalities.rhs)
        self._anchor_image = self.qp.probe(self._anchor) if dual.equalities.count else self._anchor

    def cold_start(self) -> tuple[Iterate, Array]:
        """The least multipliers in equilibrium, and a point that stands for the first states.

        Nodes start closed and stuck, except those with a gap. A floating body needs support, so
        the nearer of its nodes start closed whatever their gap.
        """
        gaps = self.offset / self.dual.rows.pad(self.dual.rows.force_scale, 1.0)
        carrying = self.unilateral & self.dual.support.carries_floating()
        among = gathered(self._comm, gaps[carrying])
        near = max(float(np.median(among)), 0.0) * (1 + TOUCHING) if len(among) else 0.0
        is_open = self.unilateral & (gaps > np.where(carrying, near, 0.0))
        gradient = self._anchor_image - self.qp.linear
        # A motion that only open nodes resist must leave their gaps as they are.
        gradient -= self._projector_without(is_open).reaction(gradient - self.offset * is_open)
        return Iterate(self._anchor, gradient), self.unilateral * np.where(is_open, -1.0, 1.0)

    def _projector_without(self, ignored: Array) -> Projector:
        """Fits rigid motions to the other rows, so that a distant obstacle does not pull."""
        equalities, weights = self.dual.equalities, np.where(ignored, 0.0, 1.0)
        if anywhere(self._comm, ignored):
            with contextlib.suppress(SingularMatrixError):
                return equalities.oblique(Curvature(weights), weights)
        return equalities.orthogonal

    def warm_start(self, earlier: TornSolution) -> Iterate:
        """The multipliers of an earlier problem, with this problem's gradient."""
        image = self.qp.multiply(earlier.multipliers)
        return Iterate(earlier.multipliers, image - self.qp.linear + earlier.reaction)

    def recover(self, iterate: Iterate) -> TornSolution:
        """u = K⁺(f − Bᵀλ) − Rμ, with the μ that the iterate's gradient implies."""
        dual, size = self.dual, self.dual.blocks.size
        rhs = self._rhs.copy()
        rhs[:size] -= dual.rows.matrix.apply_transpose(iterate.x)
        solution = dual.inverse.solve(rhs)
        u = solution[:size]
        gradient = self.offset - dual.rows.matrix.apply(u) + dual.rows.compliance * iterate.x
        mu = dual.equalities.orthogonal.multipliers(iterate.gradient - gradient)
        motion = np.zeros(dual.blocks.kernels.basis.shape[1])
        motion[dual.support.independent] = mu
        reaction = dual.equalities.transpose @ mu
        u = u - dual.blocks.kernels.basis @ motion
        return TornSolution(iterate.x, u, solution[size:], gradient + reaction, reaction)

    def scale(self, energy: float, multipliers: Array, squares: float = 0.0) -> float:
        """The `Yardstick`'s length, from this rank's parts of uᵀKu, of λ, and of ‖u‖² if known."""
        closing = np.abs(multipliers) @ np.abs(self.offset)
        *sums, closing = total(self._comm, [energy, multipliers @ multipliers, squares, closing])
        strain, forces, displacements = np.sqrt(np.maximum(sums, 0.0)).tolist()
        # The gaps that count are those which the forces have closed.
        return self._yardstick.length(
            strain, forces, closing / forces if forces else 0.0, displacements
        )

    def _scale(self, iterate: Iterate) -> float:
        # uᵀKu = fᵀK⁺f − 2λᵀBK⁺f + λᵀFλ, where the anchor cancels the unknown μ in the gradient.
        x = iterate.x
        energy = (x - self._anchor) @ (iterate.gradient + self.qp.linear)
        return self.scale(
            self._free_energy + energy + x @ (self._anchor_image - 2 * self._free_gaps), x
        )

    def _local_rhs(self) -> Array:
        blocks, problem = self.dual.blocks, self.problem
        forces = (
            self.load - problem.operators.stiffness @ self.lift if self.lift.any() else self.load
        )
        forces = forces * blocks.inverse_root
        pressures, divergence = blocks.pressures, problem.operators.divergence
        if pressures is None or divergence is None:
            return forces
        source = -(divergence.matrix @ self.lift)
        return np.r_[forces, source[pressures.local] * pressures.local_scale]
