"""Stokes flow without slip, solved in the primal unknowns with a multigrid cycle."""

from __future__ import annotations

import numpy as np

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array, Operator, anywhere, dot, total
from dualfem.analysis.plan import Attempt
from dualfem.analysis.problem import Problem
from dualfem.analysis.route import Answer, Operators, Record
from dualfem.discretization.assembly import Numbering, assemble_divergence
from dualfem.discretization.flow.cycle import Grid, geometric_cycle
from dualfem.discretization.flow.grids import Unknowns, assembled, by_component
from dualfem.discretization.partition import partition
from dualfem.dualization.primal import PrimalSolution
from dualfem.errors import InputError
from dualfem.geometries.bodies import bodies_of
from dualfem.solvers.multigrid import cycles
from dualfem.solvers.multigrid.saddle_point import CycleSettings, SaddlePoint
from dualfem.solvers.program import CONVERGED, STALLED, Work
from dualfem.solvers.timing import Stopwatch

# Rounding of the load leaves a gradient of this share of the first one.
_LOAD_ROUNDING = 1e-13
# Fixed nodes that restrain a mode by less than this do not hold it.
_NOT_HELD = 1e-10


class MultigridRoute:
    """The `Route` for `Multigrid` and `Uzawa`."""

    def __init__(self, problem: Problem, attempt: Attempt, rtol: float) -> None:
        assert problem.flow and isinstance(attempt.solver, CycleSettings)
        self._problem, self._flow, self._settings = problem, problem.flow, attempt.solver
        self._space, self._comm, self._rtol = problem.space, problem.space.comm, rtol
        domain = problem.space.given_domain
        self._partition = partition(domain, 1, np.zeros(domain.cell_count, int))
        self._given: Operators | None = None

    def solve(
        self, record: Record, work: Work, watch: Stopwatch, near: PrimalSolution | None
    ) -> Answer:
        with watch("assembly"):
            if record.operators is not self._given:
                self._assemble(record.operators)
        with watch("iteration"):
            solution, status = self._iterate(record.load, record.fixed_values, work)
        return Answer(solution, status, self._flow.pressure_space.total, self._partition)

    def _assemble(self, given: Operators) -> None:
        assert given.enclosure is not None
        space, comm, fixed, volumes = self._space, self._comm, given.fixed, given.enclosure.volumes
        self._given = given
        if not given.rate:
            self._check_held(fixed)
        self._velocities = Unknowns(space, ~fixed)
        pressures = Unknowns(self._flow.pressure_space, np.ones((len(volumes), 1), bool))
        # With ∇u:∇v and the same supports for all components, one scalar matrix serves them all.
        alike = self._flow.is_nonconforming and not anywhere(comm, fixed != fixed[:, :1])
        self._unknowns = Unknowns(space, ~fixed[:, :1]) if alike else self._velocities
        self._local = self._local_stiffness(given)
        self._stiffness = assembled(self._local, self._unknowns, self._unknowns, unit_diagonal=True)
        self._local_divergence = assemble_divergence(Numbering(space), Numbering(pressures.space))
        self._divergence = assembled(self._local_divergence, pressures, self._velocities)
        self._gradient = self._divergence.transpose()
        self._inverse_mass = pressures.space.mean_of_cells(given.physics.moduli) / volumes
        self._cycle = self._make_cycle(given)
        self._u, self._p = np.zeros(fixed.size), np.zeros(len(volumes))

    def _iterate(self, load: Array, fixed_values: Array, work: Work) -> tuple[PrimalSolution, str]:
        """Go on from the last solution until the residuals, computed afresh, are within rtol."""
        comm, rtol, free = self._comm, self._rtol, self._velocities.free.ravel()
        lift = fixed_values.ravel()
        lift_forces, lift_divergence = self._unconstrained(lift)
        lift_energy = dot(comm, lift, lift_forces)
        columns = self._space.width // self._unknowns.width

        def stiffness(u: Array) -> Array:
            return self._stiffness.apply(u.reshape(-1, columns)).ravel()

        def scale(u: Array, first: float) -> float:
            # A load that the pressure balances makes the first gradient far larger than the flow.
            energy = lift_energy + dot(comm, u, stiffness(u) + 2 * lift_forces)
            return min(first, 3 * np.sqrt(max(energy, 0.0)) + _LOAD_ROUNDING / rtol * first)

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
            tolerance = 0.99 * rtol / 3**attempt
            status = self._settings.iterate(problem, self._u, self._p, first, tolerance)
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
        no_rows = np.empty(0), np.empty(0, bool)
        pushing = self._local_divergence.T @ self._flow.pressure_space.spread(self._p)
        reactions = forces + self._space.add_up(pushing.reshape(-1, self._space.width)).ravel()
        reactions = (reactions - load.ravel()) * (free == 0)
        return PrimalSolution(u, self._p.copy(), *no_rows, energy, residuals, reactions), status

    def _unconstrained(self, u: Array) -> tuple[Array, Array]:
        """Au and Bu with the matrices as they were assembled, fixed unknowns included."""
        space = self._space
        local = space.spread(u.reshape(-1, space.width))
        forces = self._local @ local.reshape(self._local.shape[1], -1 if local.size else 1)
        divergence = self._flow.pressure_space.add_up(self._local_divergence @ local.ravel())
        return space.add_up(forces.reshape(local.shape)).ravel(), divergence

    def _local_stiffness(self, given: Operators) -> Sparse:
        numbering, scalar = Numbering(self._space), self._flow.is_nonconforming
        matrix = numbering.matrix(given.physics.stiffness, scalar)
        if given.rate and given.physics.mass:
            matrix = matrix + numbering.matrix(given.physics.mass, scalar) * given.rate
        return by_component(matrix, self._unknowns.width) if scalar else matrix

    def _make_cycle(self, given: Operators) -> Operator:
        space, unknowns = self._space, self._unknowns
        if self._flow.is_nonconforming and space.given_domain.coarser:
            if self._settings.smoother != "fast":  # the penalty couples the components
                unknowns = self._velocities
            densities = given.physics.densities
            inertia = given.rate * densities if given.rate and densities is not None else None
            finest = Grid(unknowns, given.physics.moduli, inertia)
            cycle = geometric_cycle(finest, self._stiffness, self._settings)
        else:
            modes = np.ones((space.owned, 1))
            if unknowns.width > 1:
                modes = self._problem.modes(space.points[: space.owned])
            cycle = cycles.algebraic_cycle(self._stiffness, unknowns.free, modes)
        columns = space.width // unknowns.width
        return lambda rhs: cycle(rhs.reshape(-1, columns)).ravel()

    def _check_held(self, fixed: Array) -> None:
        space, bodies = self._space, bodies_of(self._space.given_domain)
        nodes = np.flatnonzero(fixed.any(axis=1))
        modes = self._problem.modes(space.points[nodes]) * fixed[nodes].reshape(-1, 1)
        body = np.repeat(space.of_nodes(bodies.of_cell)[nodes], space.width)
        for number, name in enumerate(bodies.names):
            own = modes[body == number]
            if np.linalg.eigvalsh(total(self._comm, own.T @ own))[0] < _NOT_HELD:
                raise InputError(
                    f"Nothing holds the flow in {name} back: fix the velocity on a part of "
                    "its boundary."
                )
