"""Stokes flow without slip, solved in the primal unknowns with a multigrid cycle."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import ufl

from dualfem.discretization.assembly import Numbering, assemble, assemble_divergence
from dualfem.discretization.grids import Unknowns, assembled, by_component
from dualfem.discretization.physics import Physics
from dualfem.discretization.space import NodalSpace
from dualfem.dualization.primal import PrimalSolution
from dualfem.dualization.total_feti import Answer
from dualfem.errors import InputError
from dualfem.geometries.bodies import bodies_of
from dualfem.models.flow_cycle import Grid, geometric_cycle
from dualfem.solvers import cycles
from dualfem.solvers.matrices import Sparse
from dualfem.solvers.multigrid import SaddlePoint, preconditioned_smale, uzawa
from dualfem.solvers.program import CONVERGED, STALLED, Work
from dualfem.solvers.settings import Multigrid, Uzawa
from dualfem.solvers.vectors import Array, Operator, anywhere, dot, total

if TYPE_CHECKING:
    from dualfem.models.stokes import Stokes


class MultigridRoute:
    """The matrices and the cycle for one `rate` 1/Δt; `volumes` is ∫q for each pressure."""

    def __init__(
        self,
        model: Stokes,
        physics: Physics,
        pressure_space: NodalSpace,
        fixed: Array,
        volumes: Array,
        rate: float,
        settings: Multigrid | Uzawa,
    ) -> None:
        self._model, self._settings, self._rate = model, settings, rate
        self._physics, self._pressure_space = physics, pressure_space
        self._space, self._comm = space, comm = physics.space, physics.space.comm
        if not rate:
            self._check_held(fixed)
        self._velocities = Unknowns(space, ~fixed)
        pressures = Unknowns(pressure_space, np.ones((len(volumes), 1), bool))
        # With ∇u:∇v and the same supports for all components, one scalar matrix serves them all.
        alike = model._nonconforming and not anywhere(comm, fixed != fixed[:, :1])
        self._unknowns = Unknowns(space, ~fixed[:, :1]) if alike else self._velocities
        self._local = self._local_stiffness()
        self._stiffness = assembled(self._local, self._unknowns, self._unknowns, unit_diagonal=True)
        self._local_divergence = assemble_divergence(Numbering(space), Numbering(pressures.space))
        self._divergence = assembled(self._local_divergence, pressures, self._velocities)
        self._gradient = self._divergence.transpose()
        self._inverse_mass = pressures.space.mean_of_cells(self._physics.moduli) / volumes
        self._cycle = self._make_cycle()
        self._u, self._p = np.zeros(fixed.size), np.zeros(len(volumes))

    def solve(self, load: Array, fixed_values: Array, rtol: float, work: Work) -> Answer:
        """Iterate from the last solution until the residuals, computed afresh, are within rtol."""
        comm, settings, free = self._comm, self._settings, self._velocities.free.ravel()
        lift = fixed_values.ravel()
        lift_forces, lift_divergence = self._unconstrained(lift)
        lift_energy = dot(comm, lift, lift_forces)
        columns = self._space.width // self._unknowns.width

        def stiffness(u: Array) -> Array:
            return self._stiffness.apply(u.reshape(-1, columns)).ravel()

        def scale(u: Array, first: float) -> float:
            # A load that the pressure balances makes the first gradient far larger than the flow.
            energy = lift_energy + dot(comm, u, stiffness(u) + 2 * lift_forces)
            return min(first, 3 * np.sqrt(max(energy, 0.0)) + 1e-13 / rtol * first)

        problem = SaddlePoint(
            comm=comm,
            stiffness=stiffness,
            constraint=lambda u: self._divergence.apply(u[:, None]).ravel(),
            adjoint=lambda p, onto: self._gradient.apply(
                p[:, None], 1.0, onto, onto[:, None]
            ).ravel(),
            inverse_mass=self._inverse_mass,
            cycle=self._cycle,
            load=(load.ravel() - lift_forces) * free,
            source=-lift_divergence,
            scale=scale,
            work=work,
        )
        first = max(problem.sizes(problem.load, self._cycle(problem.load), problem.source))
        status, residuals = CONVERGED, {"equilibrium": 0.0, "divergence": 0.0}
        forces, divergence = lift_forces, lift_divergence
        if not first:
            self._u[:], self._p[:] = 0.0, 0.0
        for attempt in range(3 if first else 0):
            task = (problem, self._u, self._p, first, 0.99 * rtol / 3**attempt)
            status = (
                uzawa(*task, settings)
                if isinstance(settings, Uzawa)
                else preconditioned_smale(*task, settings)
            )
            forces, divergence = self._unconstrained(self._u + lift)
            imbalance = problem.adjoint(-self._p, load.ravel() - forces) * free
            sizes = problem.sizes(imbalance, self._cycle(imbalance), divergence)
            residuals = dict(
                zip(residuals, (np.array(sizes) / scale(self._u, first)).tolist(), strict=True)
            )
            if status != CONVERGED or max(residuals.values()) <= rtol:
                break
            status = STALLED
        u = self._u + lift
        energy = total(comm, u @ (forces / 2 - load.ravel()) + self._p @ divergence)
        solution = PrimalSolution(
            u, self._p.copy(), np.empty(0), np.empty(0, bool), energy, residuals
        )
        return Answer(solution, status, self._pressure_space.total)

    def _unconstrained(self, u: Array) -> tuple[Array, Array]:
        """Au and Bu with the matrices as they were assembled, fixed unknowns included."""
        space = self._space
        local = space.spread(u.reshape(-1, space.width))
        forces = self._local @ local.reshape(self._local.shape[1], -1 if local.size else 1)
        divergence = self._pressure_space.add_up(self._local_divergence @ local.ravel())
        return space.add_up(forces.reshape(local.shape)).ravel(), divergence

    def _local_stiffness(self) -> Sparse:
        physics, scalar = self._physics, self._model._nonconforming
        numbered = Numbering(self._space).function_space(scalar)
        u, v = ufl.TrialFunction(numbered), ufl.TestFunction(numbered)
        matrix = assemble(physics.stiffness(u, v))
        if self._rate and physics.mass:
            matrix = matrix + assemble(physics.mass(u, v)) * self._rate
        return by_component(matrix, self._unknowns.width) if scalar else matrix

    def _make_cycle(self) -> Operator:
        model, space, unknowns = self._model, self._space, self._unknowns
        if model._nonconforming and model._domain.coarser:
            if self._settings.smoother != "fast":  # the penalty couples the components
                unknowns = self._velocities
            densities = self._physics.densities
            inertia = self._rate * densities if self._rate and densities is not None else None
            finest = Grid(unknowns, self._physics.moduli, inertia)
            cycle = geometric_cycle(finest, self._stiffness, self._settings)
        else:
            modes = np.ones((space.owned, 1))
            if unknowns.width > 1:
                modes = model._modes(space.points[: space.owned])
            cycle = cycles.algebraic_cycle(self._stiffness, unknowns.free, modes)
        columns = space.width // unknowns.width
        return lambda rhs: cycle(rhs.reshape(-1, columns)).ravel()

    def _check_held(self, fixed: Array) -> None:
        space, bodies = self._space, bodies_of(self._model._domain)
        nodes = np.flatnonzero(fixed.any(axis=1))
        modes = self._model._modes(space.points[nodes]) * fixed[nodes].reshape(-1, 1)
        body = np.repeat(space.of_nodes(bodies.of_cell)[nodes], space.width)
        for number, name in enumerate(bodies.names):
            own = modes[body == number]
            if np.linalg.eigvalsh(total(self._comm, own.T @ own))[0] < 1e-10:
                raise InputError(
                    f"Nothing holds the flow in {name} back: fix the velocity on a part of "
                    "its boundary."
                )
