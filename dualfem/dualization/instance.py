"""The dual QP of one primal problem, and the way back from its multipliers."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.vectors import Array, anywhere, norm
from dualfem.dualization.dual import DualOperators
from dualfem.dualization.primal import PrimalProblem, PrimalSolution
from dualfem.dualization.scaled import ScaledProblem, TornSolution
from dualfem.solvers.coarse import Projector
from dualfem.solvers.program import Iterate, QuadraticProgram, Work
from dualfem.solvers.sets.curvature import Curvature


class DualProblem(ScaledProblem):
    """Minimise ½λᵀFλ − λᵀ(BK⁺f − c) over the admissible multipliers, with Gλ = Rᵀf."""

    def __init__(
        self,
        dual: DualOperators,
        problem: PrimalProblem,
        rtol: float,
        work: Work,
        least_scale: float,
    ) -> None:
        super().__init__(dual, problem, rtol, least_scale)
        self.dual, comm, blocks, rows = dual, self._comm, dual.blocks, dual.rows
        dual.equalities.rhs = self._balance[dual.support.independent]
        response = dual.inverse.solve(self._rhs)
        self._free_energy = response @ self._rhs
        self._yardstick = replace(self._yardstick, response=norm(comm, response[: blocks.size]))
        self._free_gaps = rows.full.apply(response)
        self._work_gaps = self._free_gaps
        if anywhere(comm, self.lift):
            lifted = dual.inverse.solve(self._lift_forces)
            self._free_energy += 2 * lifted @ self._rhs + self._lift_energy
            self._work_gaps = self._free_gaps + rows.full.apply(lifted)
        self.qp = QuadraticProgram(
            comm=comm,
            hessian=dual.hessian,
            linear=self._free_gaps - self.offset,
            feasible=self.feasible,
            equalities=dual.equalities,
            scale=self._scale,
            work=work,
            preconditioner=dual.preconditioner,
            deflation=dual.deflation,
        )
        self._anchor = dual.equalities.orthogonal.restore(dual.equalities.rhs)
        self._anchor_image = self.qp.probe(self._anchor) if dual.equalities.count else self._anchor

    def cold_start(self) -> tuple[Iterate, Array]:
        """The least multipliers in equilibrium."""
        is_open = self._first_open()
        gradient = self._anchor_image - self.qp.linear
        # A motion that only open nodes resist must leave their gaps as they are.
        gradient -= self._projector_without(is_open).reaction(gradient - self.offset * is_open)
        return Iterate(self._anchor, gradient), self.unilateral * np.where(is_open, -1.0, 1.0)

    def carried_start(self, other: PrimalSolution) -> tuple[Iterate, Array]:
        multipliers, at_bound, trial = self._carried(other)
        gradient = self.qp.multiply(multipliers) - self.qp.linear
        gradient -= self._projector_without(at_bound).reaction(gradient)
        return Iterate(multipliers, gradient), trial

    def _projector_without(self, ignored: Array) -> Projector:
        """Fits rigid motions to the other rows, so that a distant obstacle does not pull."""
        equalities, weights = self.dual.equalities, np.where(ignored, 0.0, 1.0)
        if anywhere(self._comm, ignored):
            with contextlib.suppress(SingularMatrixError):
                return equalities.oblique(Curvature(weights), weights)
        return equalities.orthogonal

    def warm_start(self, earlier: TornSolution) -> Iterate:
        image = self.qp.multiply(earlier.multipliers)
        return Iterate(earlier.multipliers, image - self.qp.linear + earlier.reaction)

    def recover(self, iterate: Iterate) -> TornSolution:
        """u = K⁺(f − Bᵀλ) − Rμ, with the μ that the iterate's gradient implies."""
        dual, size = self.dual, self.dual.blocks.size
        solution = dual.inverse.solve(self._rhs - dual.rows.full.apply_transpose(iterate.x))
        u = solution[:size]
        gradient = self.offset - dual.rows.full.apply(solution) + dual.rows.give(iterate.x)
        mu = dual.equalities.orthogonal.multipliers(iterate.gradient - gradient)
        motion = np.zeros(dual.blocks.kernels.basis.shape[1])
        motion[dual.support.independent] = mu
        reaction = dual.equalities.transpose @ mu
        u = u - dual.blocks.kernels.basis @ motion
        recomputed = Iterate(iterate.x, gradient + reaction)
        return TornSolution(
            iterate.x, u, solution[size:], recomputed.gradient, reaction, recomputed
        )

    def _scale(self, iterate: Iterate) -> float:
        # uᵀKu = fᵀK⁺f − 2λᵀBK⁺f + λᵀFλ, where the anchor cancels the unknown μ in the gradient.
        # Eliminated values add to the first two terms.
        x = iterate.x
        energy = (x - self._anchor) @ (iterate.gradient + self.qp.linear)
        return self.scale(
            self._free_energy + energy + x @ (self._anchor_image - 2 * self._work_gaps), x
        )
