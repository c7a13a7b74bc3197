"""One run of a model: its primal problems, one for each time, and their solutions."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
import ufl
from mpi4py import MPI
from threadpoolctl import ThreadpoolController

from dualfem.discretization.assembly import Numbering, assemble
from dualfem.discretization.coupling import Coupling
from dualfem.discretization.free_motions import Gauge, find_gauge
from dualfem.discretization.materials import stiffness_classes
from dualfem.discretization.partition import Partition, Subdomains, check_subdomains, partition
from dualfem.discretization.physics import Physics
from dualfem.discretization.rigid import without_motions
from dualfem.discretization.supports import Supports, fixed_flags, fixed_values
from dualfem.dualization.primal import (
    ConstraintRows,
    PrimalOperators,
    PrimalProblem,
    PrimalSolution,
)
from dualfem.dualization.total_feti import Answer, TotalFeti
from dualfem.errors import ConvergenceError, InputError, check_number
from dualfem.geometries.bodies import bodies_of
from dualfem.models.conditions import Moment
from dualfem.models.interface import InterfaceState
from dualfem.models.solution import Solution, State
from dualfem.outputs.report import Report
from dualfem.outputs.vtk import Series
from dualfem.solvers.matrices import free_unused
from dualfem.solvers.program import CONVERGED, ITERATION_LIMIT, Work, logger
from dualfem.solvers.settings import Newton, Settings, Smale, settings_for
from dualfem.solvers.strategy import check_suits_dual
from dualfem.solvers.timing import Stopwatch
from dualfem.solvers.vectors import Array, anywhere, gathered

if TYPE_CHECKING:
    from dualfem.models.model import Model

_MOST_UNTORN_UNKNOWNS = 300_000


@dataclass(frozen=True)
class Data:
    """Loads, fixed values and constraint rows at one time, by owned node."""

    time: float
    load: Array
    fixed_values: Array
    couplings: list[Coupling]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread_a_rank(comm: MPI.Intracomm) -> contextlib.AbstractContextManager:
    """Several ranks already fill the cores."""
    if comm.size == 1:
        return contextlib.nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


class Run:
    """Solves a model at one time after another, keeping what does not change."""

    physics: Physics
    fixed_values_may_jump = False
    # In 3D, subdomains of about this many unknowns balance factorization against iteration. Below
    # the second size, and in 2D, one factorization for each body and rank is fastest.
    _SUBDOMAIN_UNKNOWNS = 500
    _UNTORN_UNKNOWNS = 6000

    def __init__(
        self, model: Model, solver: str | Settings, subdomains: Subdomains, rtol: float
    ) -> None:
        self.model, self.space = model, model._space
        check_subdomains(subdomains, self.space.domain.dim)
        self.subdomains, self.rtol = subdomains, check_number("rtol", rtol, 0, 1)
        self.settings = self._choose(solver)
        # Copies, so that changing the model does not disturb a series of steps.
        self.fixes, self._loads = list(model._fixes), list(model._loads)
        self._conditions = model._conditions(self.space)
        self.fixed = fixed_flags(self.space, self.fixes)
        self.previous = np.zeros((self.space.owned, self.space.width))
        self._feti = TotalFeti(self.settings, self.rtol)
        self._fingerprint = b""
        self._gauge: Gauge | None = None
        self._series, self._count = Series(), 0

    def steps(self, times: list[float]) -> Iterator[Solution]:
        """A solution for each time after the first."""
        for start, end in zip(times[:-1], times[1:], strict=True):
            yield self.step(end, end - start)

    def step(self, time: float, duration: float | None) -> Solution:
        """Solve at one time; `duration` is None for a steady problem."""
        watch, comm = Stopwatch(), self.space.comm
        with _one_thread_a_rank(comm):
            logger.info("assembling")
            with watch("assembly"):
                self._follow_materials(time, duration is not None)
                data = self._data(time)
            work = Work(self.settings.max_iterations, self.settings.max_products)
            answer = self._answer(data, duration, watch, work)
        primal = answer.solution
        u = primal.u.reshape(-1, self.space.width)
        found = (answer.loose, self._gauge.motions if self._gauge else None)
        if loose := [each for each in found if each is not None and each.size]:
            u = without_motions(self.space, self.model._modes, np.hstack(loose), u)
        for coupling in data.couplings if answer.status == CONVERGED else ():
            u = coupling.clip(u)
        interfaces = self._interfaces(data.couplings, primal, u)
        report = Report(
            status=answer.status,
            solver=self.settings.name,
            unknowns=self._unknowns,
            multipliers=answer.multipliers,
            subdomains=self.partition.total,
            iterations=work.iterations,
            products=work.products,
            setup_products=work.setup_products,
            residuals=primal.residuals,
            seconds=comm.bcast(watch.seconds()),
            steps=dict(work.steps),
        )
        self._count += 1
        state = State(
            self.space,
            self.model._field_name,
            u,
            self.physics.derive(u),
            self._pressure(primal.p),
            interfaces,
            self.partition,
            self._series,
            self._count,
        )
        solution = Solution(state, report, primal.energy, time)
        if answer.status != CONVERGED:
            raise ConvergenceError(_failure(report, self.rtol), solution)
        for interface in interfaces:
            interface.warn_of_sliding()
            interface.warn_of_faceting()
        self.previous = u
        free_unused(comm)
        return solution

    @cached_property
    def partition(self) -> Partition:
        """The subdomains."""
        domain = self.space.given_domain
        cells = domain.comm.allreduce(domain.cell_count)
        size = cells * self._subdomain_unknowns / self._unknowns
        return partition(
            domain, self.subdomains, size, stiffness_classes(domain.comm, self.physics.moduli)
        )

    def _follow_materials(self, time: float, is_series: bool) -> None:
        if self.space.given_domain.has_moved:
            raise InputError(
                "The mesh has been moved during steps(). Call solve() or steps() again after "
                "each move."
            )
        self.physics = self.model._physics(self.space, time)
        if is_series:
            earlier, self._fingerprint = self._fingerprint, self.physics.fingerprint()
            if anywhere(self.space.comm, earlier != self._fingerprint):
                self._forget_matrices()

    def _forget_matrices(self) -> None:
        vars(self).pop("_operators", None)

    def _interfaces(
        self, couplings: list[Coupling], primal: PrimalSolution, u: Array
    ) -> list[InterfaceState]:
        cuts = np.cumsum([len(coupling.nodes) for coupling in couplings], dtype=int)
        *forces, gauge_forces = np.split(primal.forces, cuts)
        gauge_forces, held = gathered(self.space.comm, gauge_forces), primal.u.reshape(u.shape)
        return [
            InterfaceState(
                condition.sides,
                couplings[number],
                forces[number],
                np.split(primal.at_bound, cuts)[number],
                held,
                u - self._slip_origin,
                self._gauge.forces[number] @ gauge_forces if self._gauge else None,
            )
            for number, condition in enumerate(self._conditions)
        ]

    def _choose(self, solver: str | Settings) -> Settings:
        settings = settings_for(solver, auto=Newton())
        check_suits_dual(settings)
        return settings

    @property
    def _unknowns(self) -> int:
        return self.space.total * self.space.width

    @property
    def _subdomain_unknowns(self) -> float:
        torn = self.space.domain.dim == 3 and self._unknowns > self._UNTORN_UNKNOWNS
        return self._SUBDOMAIN_UNKNOWNS if torn else np.inf

    @property
    def _slip_origin(self) -> Array:
        return self.previous

    def _pressure(self, values: Array | None) -> tuple | None:
        return None

    def _data(self, time: float) -> Data:
        load = sum(
            (each.vector(self.space, time) for each in self._loads), np.zeros_like(self.previous)
        )
        values = fixed_values(self.space, self.fixes, time, self.fixed_values_may_jump)
        moment = Moment(time, Supports(self.fixes, self.fixed, values), self.previous)
        return Data(
            time, load, values, [condition.coupling(moment) for condition in self._conditions]
        )

    def _answer(self, data: Data, duration: float | None, watch: Stopwatch, work: Work) -> Answer:
        return self._dual_answer(lambda: self._problem(data, self._operators), watch, work)

    def _dual_answer(
        self, problem: Callable[[], PrimalProblem], watch: Stopwatch, work: Work
    ) -> Answer:
        """Solve by Total FETI. Where "auto" has torn the bodies in vain, solve them whole."""
        per_rank = self._unknowns / self.space.comm.size
        chosen = self.subdomains == "auto" and np.isfinite(self._subdomain_unknowns)
        if chosen and per_rank < _MOST_UNTORN_UNKNOWNS and not isinstance(self.settings, Smale):
            # Stretched cells or an incompressible material can cost thousands of products. This
            # many take about as long as factoring a whole body.
            work.max_products = min(work.max_products, work.products + 200 + round(per_rank / 250))

        def attempt() -> Answer:
            with watch("assembly"):
                primal = problem()
            return self._feti.solve(primal, watch, work)

        answer = attempt()
        if answer.status == CONVERGED or work.max_products == self.settings.max_products:
            return answer
        work.max_products = self.settings.max_products
        if work.exhausted:
            return answer
        self._untear()
        return attempt()

    def _untear(self) -> None:
        self.subdomains, self._feti = 1, TotalFeti(self.settings, self.rtol)
        del self.partition, self._torn
        self._forget_matrices()

    def _problem(self, data: Data, operators: PrimalOperators) -> PrimalProblem:
        columns = self.space.total * self.space.width
        self._gauge = find_gauge(
            self.space, self.model._modes, operators, data.couplings, data.load
        )
        blocks = [each.rows for each in (*data.couplings, self._gauge) if each is not None]
        rows = ConstraintRows.stack(blocks, columns)
        return PrimalProblem(operators, data.load.ravel(), data.fixed_values.ravel(), rows)

    @cached_property
    def _torn(self) -> Numbering:
        return Numbering(self.space, self.partition.of_cell)

    @cached_property
    def _operators(self) -> PrimalOperators:
        domain, torn = self.space.given_domain, self._torn.function_space()
        return PrimalOperators(
            comm=domain.comm,
            dimension=domain.dim,
            tearing=self._torn.tearing,
            stiffness=assemble(
                self.physics.stiffness(ufl.TrialFunction(torn), ufl.TestFunction(torn))
            ),
            modes=self.model._modes(self.space.points[self._torn.nodes]),
            bodies=self.partition.bodies,
            body_names=bodies_of(domain).names,
            fixed=self.fixed.ravel(),
        )


def _failure(report: Report, rtol: float) -> str:
    name = max(report.residuals, key=lambda each: np.nan_to_num(report.residuals[each], nan=np.inf))
    if report.status == ITERATION_LIMIT:
        what, advice = (
            "reached its iteration limit",
            "Raise max_iterations or max_products, or try another solver.",
        )
    else:
        what, advice = "stalled", "Try another solver, fewer subdomains or a larger rtol."
    return (
        f"The solver {report.solver!r} {what} after {report.iterations} iterations and "
        f"{report.products} products, with the {name} residual at {report.residuals[name]:.1e} "
        f"(rtol = {rtol:g}). {advice}"
    )
