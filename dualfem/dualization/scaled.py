"""One problem's data in the scaled unknowns, as the solvers of any route and the check need it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dualfem.algebra.vectors import Array, gathered, norm, total
from dualfem.dualization.constraints import Constraints
from dualfem.dualization.primal import Law, PrimalProblem, PrimalSolution
from dualfem.dualization.yardstick import Yardstick
from dualfem.errors import TOUCHING
from dualfem.solvers.program import Iterate, QuadraticProgram

# A force this much beyond its bound stands for a node that slips.
_SLIPPING = 1.01


@dataclass(frozen=True)
class TornSolution:
    """Scaled torn unknowns (without eliminated values) and local pressures, for multipliers.

    `gradient` has the rows' gaps, of which `reaction` comes from rigid motions. `iterate` is all
    this as the solver has it.
    """

    multipliers: Array
    u: Array
    local_pressures: Array
    gradient: Array
    reaction: Array
    iterate: Iterate


class ScaledProblem(ABC):
    """Raises `InputError` if no admissible forces can balance the load."""

    qp: QuadraticProgram

    def __init__(
        self, constraints: Constraints, problem: PrimalProblem, rtol: float, least_scale: float
    ) -> None:
        self.constraints, self.problem = constraints, problem
        blocks, rows = constraints.blocks, constraints.rows
        self._comm = comm = blocks.comm
        self.lift = blocks.copies.spread(problem.fixed_values) * blocks.eliminated
        self.load = blocks.weights * blocks.copies.spread(problem.load / blocks.total_weights)
        self._lift_forces, self._lift_energy = self._of_lift()
        self._rhs = -self._lift_forces
        self._rhs[: blocks.size] += self.load * blocks.inverse_root
        source = np.empty(0)
        if (pressures := blocks.pressures) and problem.source is not None:
            source = problem.source * pressures.scale
            self._rhs[blocks.size :] += pressures.copies.spread(source)[pressures.local]
        self.offset = rows.rhs(problem)
        self.feasible = rows.feasible_set(problem.rows)
        self.unilateral = rows.pad(problem.rows.law == Law.UNILATERAL) > 0

        forces = self._rhs[: blocks.size]
        force_size, prescribed = (
            norm(comm, np.r_[forces, source]),
            norm(comm, self.lift * blocks.root),
        )
        self._balance = total(comm, blocks.kernels.basis.T @ forces)
        # A correction's load is a small difference of large forces.
        size = max(force_size, problem.least_scale or 0.0)
        constraints.support.check(self.feasible, self.unilateral, self._balance, size)
        self._yardstick = Yardstick(rtol, force_size, 0.0, prescribed, least_scale)

    @abstractmethod
    def cold_start(self) -> tuple[Iterate, Array]:
        """A first iterate, and a point that stands for the first states."""

    @abstractmethod
    def warm_start(self, earlier: TornSolution) -> Iterate:
        """The solution of an earlier problem, with this problem's gradient."""

    @abstractmethod
    def carried_start(self, other: PrimalSolution) -> tuple[Iterate, Array]:
        """As `cold_start`, from what another route has reached on this problem."""

    @abstractmethod
    def recover(self, iterate: Iterate) -> TornSolution:
        """The solution that an iterate stands for."""

    def scale(self, energy: float, multipliers: Array, squares: float = 0.0) -> float:
        """The `Yardstick`'s length, from this rank's parts of uᵀKu, of λ, and of ‖u‖² if known."""
        closing = np.abs(multipliers) @ np.abs(self.offset)
        *sums, closing = total(self._comm, [energy, multipliers @ multipliers, squares, closing])
        strain, forces, displacements = np.sqrt(np.maximum(sums, 0.0)).tolist()
        # The gaps that count are those which the forces have closed.
        return self._yardstick.length(
            strain, forces, closing / forces if forces else 0.0, displacements
        )

    def _first_open(self) -> Array:
        """Nodes start closed and stuck, except those with a gap. A floating body needs support,
        so the nearer of its nodes start closed whatever their gap.
        """
        rows = self.constraints.rows
        gaps = self.offset / rows.pad(rows.force_scale, 1.0)
        carrying = self.unilateral & self.constraints.support.carries_floating()
        among = gathered(self._comm, gaps[carrying])
        near = max(float(np.median(among)), 0.0) * (1 + TOUCHING) if len(among) else 0.0
        return self.unilateral & (gaps > np.where(carrying, near, 0.0))

    def _carried(self, other: PrimalSolution) -> tuple[Array, Array, Array]:
        """Its multipliers, which are at a bound, and a point that stands for those states."""
        rows = self.constraints.rows
        multipliers, at_bound = (
            rows.pad(other.forces / rows.force_scale),
            rows.pad(other.at_bound) > 0,
        )
        beyond = np.where(self.unilateral, -1.0, _SLIPPING * multipliers)
        return multipliers, at_bound, np.where(at_bound, beyond, multipliers)

    def _of_lift(self) -> tuple[Array, float]:
        """The forces and divergences that the eliminated values cause, and their part of uᵀKu."""
        blocks, operators = self.constraints.blocks, self.problem.operators
        lift = operators.extend(self.lift)
        forces = operators.stiffness @ lift if lift.any() else np.zeros(blocks.size)
        energy, forces = float(self.lift @ forces), forces * blocks.inverse_root
        pressures, divergence = blocks.pressures, operators.divergence
        if pressures is None or divergence is None:
            return forces, energy
        source = divergence.matrix @ lift
        return np.r_[forces, source[pressures.local] * pressures.local_scale], energy
