"""A run of a flow: the pressure, the mass term of a time step, and the route through multigrid."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import dolfinx
import numpy as np
import ufl

from dualfem.discretization.assembly import Numbering, assemble, assemble_divergence
from dualfem.discretization.compiling import compiled
from dualfem.discretization.enclosure import Enclosure
from dualfem.discretization.fluxes import with_given_fluxes
from dualfem.discretization.partition import Subdomains
from dualfem.discretization.space import NodalSpace
from dualfem.dualization.primal import Divergence, PrimalOperators, PrimalProblem
from dualfem.dualization.total_feti import Answer, TotalFeti
from dualfem.errors import InputError
from dualfem.models.run import Data, Run
from dualfem.solvers.matrices import Sparse
from dualfem.solvers.program import CONVERGED, STALLED, Work
from dualfem.solvers.settings import CycleSettings, Multigrid, Newton, Settings, Uzawa, settings_for
from dualfem.solvers.timing import Stopwatch
from dualfem.solvers.vectors import Array, largest, total

if TYPE_CHECKING:
    from dualfem.models.multigrid_route import MultigridRoute
    from dualfem.models.stokes import Stokes

_MULTIGRID_UNKNOWNS = 20_000
_PRODUCTS_OF_A_DIRECT_SOLVE = 120  # in 2D
_LEAST_MASS = 1e-7
_MAX_LAGGED_SOLVES = 50


class FlowRun(Run):
    """Solves a `Stokes` model."""

    model: Stokes
    fixed_values_may_jump = True
    # A flow's coarse space makes small subdomains dearer than a solid's.
    _SUBDOMAIN_UNKNOWNS = 5000
    _UNTORN_UNKNOWNS = 60_000
    _enclosure: Enclosure | None = None
    _rate = 0.0  # 1 / Δt
    _extra_rate = 0.0
    _may_switch = False
    _stepping: PrimalOperators | None = None
    _multigrid: MultigridRoute | None = None

    def __init__(
        self,
        model: Stokes,
        solver: str | Settings,
        subdomains: Subdomains,
        rtol: float,
        initial: Array | None = None,
    ) -> None:
        self._is_steady = initial is None
        self._pressure_space = model._space.beside(model._pressure_element)
        super().__init__(model, solver, subdomains, rtol)
        if initial is not None:
            self.previous = initial

    def _choose(self, solver: str | Settings) -> Settings:
        model = self.model
        has_grids = model._nonconforming and model._domain.coarser is not None
        is_large = self._unknowns > _MULTIGRID_UNKNOWNS
        free_choice = isinstance(solver, str) and solver == self.subdomains == "auto"
        self._may_switch = free_choice and has_grids and self._is_steady and is_large
        settings = settings_for(solver, auto=Multigrid() if self._may_switch else Newton())
        if isinstance(settings, CycleSettings):
            if model._walls:
                raise InputError(
                    f"The solver {settings.name!r} cannot treat slip walls. Use 'auto'."
                )
            self.subdomains = 1
        return settings

    @property
    def _unknowns(self) -> int:
        return super()._unknowns + self._pressure_space.total

    @property
    def _slip_origin(self) -> Array:
        return np.zeros_like(self.previous)

    def _pressure(self, values: Array | None) -> tuple[NodalSpace, Array]:
        assert values is not None
        return self._pressure_space, values

    def _answer(self, data: Data, duration: float | None, watch: Stopwatch, work: Work) -> Answer:
        with watch("assembly"):
            if self._enclosure is None:
                wall = data.couplings[0] if data.couplings else None
                self._enclosure = Enclosure(self.space, self._pressure_space, self.fixed, wall)
            values = with_given_fluxes(self.space, self.fixes, data.fixed_values, data.time)
            data = replace(
                data, fixed_values=self._enclosure.balanced(self.fixes, values, data.time)
            )
            # Steps from linspace differ by rounding, which must not cost a factorization.
            rate = 1 / duration if duration else 0.0
            if not math.isclose(rate, self._rate, rel_tol=1e-10):
                self._rate, self._stepping, self._multigrid = rate, None, None
            if self._rate:
                data = replace(data, load=data.load + self._rate * self._momentum(self.previous))
        answer = None
        if isinstance(self.settings, Multigrid | Uzawa):
            answer = self._multigrid_answer(self.settings, data, watch, work)
        answer = answer or self._lagged_answer(data, watch, work)
        return replace(answer, solution=self._enclosure.levelled(answer.solution, data.couplings))

    def _multigrid_answer(
        self, settings: Multigrid | Uzawa, data: Data, watch: Stopwatch, work: Work
    ) -> Answer | None:
        """None if "auto" has tried multigrid in vain, as on stretched cells or a long channel."""
        from dualfem.models.multigrid_route import MultigridRoute  # loads numba

        assert self._enclosure is not None
        if self._may_switch and self.space.domain.dim == 2:
            work.max_products = _PRODUCTS_OF_A_DIRECT_SOLVE
        with watch("assembly"):
            self._multigrid = self._multigrid or MultigridRoute(
                self.model,
                self.physics,
                self._pressure_space,
                self.fixed,
                self._enclosure.volumes,
                self._rate,
                settings,
            )
        with watch("iteration"):
            answer = self._multigrid.solve(data.load, data.fixed_values, self.rtol, work)
        if answer.status == CONVERGED or not self._may_switch:
            return answer
        self.settings, self._multigrid = Newton(), None
        self._feti, work.max_products = (
            TotalFeti(self.settings, self.rtol),
            self.settings.max_products,
        )
        work.max_iterations += work.iterations
        return None

    def _lagged_answer(self, data: Data, watch: Stopwatch, work: Work) -> Answer:
        """Solve by Total FETI; with extra mass, until its force at the last guess cancels it."""
        comm, guess = self.space.comm, self.previous

        def problem() -> PrimalProblem:
            operators = self._flow_operators()
            lagging = self._extra_rate * self._momentum(guess) if self._extra_rate else 0.0
            return self._problem(replace(data, load=data.load + lagging), operators)

        for _ in range(_MAX_LAGGED_SOLVES):
            answer = self._dual_answer(problem, watch, work)
            if not self._extra_rate or answer.status != CONVERGED:
                return answer
            u = answer.solution.u.reshape(guess.shape)
            change = largest(comm, np.abs(u - guess)) / (largest(comm, np.abs(u)) or 1.0)
            guess = u
            if change <= self.rtol:
                break
        solution = replace(
            answer.solution,
            energy=answer.solution.energy
            + self._extra_rate * total(comm, np.vdot(u, self._momentum(u))) / 2,
            residuals=answer.solution.residuals | {"inertia": change},
        )
        return replace(
            answer, solution=solution, status=CONVERGED if change <= self.rtol else STALLED
        )

    def _momentum(self, velocity: Array) -> Array:
        """∫ρ u·v."""
        space = self.space
        function = space.function(velocity, "velocity", on_given_mesh=False)
        form = compiled(self._mass_form(function, ufl.TestFunction(space.function_space)))
        return space.add_up(dolfinx.fem.assemble_vector(form).array.reshape(-1, space.width))

    def _flow_operators(self) -> PrimalOperators:
        if self._stepping is None:
            assert self._enclosure is not None
            stiffness, torn = self._operators.stiffness, self._torn.function_space()
            if self._rate:
                mass = assemble(self._mass_form(ufl.TrialFunction(torn), ufl.TestFunction(torn)))
                self._extra_rate = max(self._least_rate(mass) - self._rate, 0.0)
                stiffness = stiffness + (self._rate + self._extra_rate) * mass
            pressures = Numbering(self._pressure_space, self.partition.of_cell)
            divergence = Divergence(
                pressures.tearing,
                assemble_divergence(self._torn, pressures),
                self._enclosure.redundant(),
            )
            self._stepping = replace(self._operators, stiffness=stiffness, divergence=divergence)
        return self._stepping

    def _least_rate(self, mass: Sparse) -> float:
        """The 1/Δt below which mass alone holds a subdomain too weakly for an accurate solve."""
        operators = self._operators
        if self.partition.total == len(operators.body_names):
            return 0.0
        subdomain = np.repeat(operators.tearing.subdomains, self.space.width)
        viscous, inertial = (
            np.bincount(subdomain, each.diagonal()) for each in (operators.stiffness, mass)
        )
        return _LEAST_MASS * largest(self.space.comm, viscous / inertial)

    def _mass_form(self, u: Any, v: Any) -> ufl.Form:
        assert self.physics.mass is not None
        return self.physics.mass(u, v)

    def _forget_matrices(self) -> None:
        super()._forget_matrices()
        self._stepping = self._multigrid = None
