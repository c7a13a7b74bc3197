"""The equations of one step of a flow with a viscosity law or with convection."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import dolfinx
import numpy as np
import scipy.sparse as sp
import ufl

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array, anywhere, largest, norm, total
from dualfem.analysis.corrections import Balance
from dualfem.analysis.problem import Problem
from dualfem.analysis.route import Answer, Correction, Operators, Record
from dualfem.analysis.unknowns import Unknowns
from dualfem.discretization.assembly import Numbering, assemble_divergence
from dualfem.discretization.flow.viscosity import Shear
from dualfem.discretization.gauge import FreeMotions
from dualfem.discretization.rigid import without_motions
from dualfem.discretization.sliding.touches import Labels
from dualfem.dualization.linearization import Linearization, Metric, Tangent
from dualfem.dualization.primal import ConstraintRows
from dualfem.dualization.yardstick import Yardstick
from dualfem.errors import LAST_DIGIT

# A law that is singular at rest sees rates of at least this share of their mean.
_FLOOR = 1e-7
# The first speed may be wrong by so many powers of ten, and is then found in so many halvings.
_DECADES, _HALVINGS = 24, 9
# A step in which the flow stops has no size of its own, and is measured against earlier ones.
_SHARE_OF_PEAK = 1e-3


@dataclass(frozen=True)
class FlowBalance(Balance):
    """With the state of the viscosity law, if there is one."""

    shear: Shear | None


class Fluid:
    """What the steps of a run share while their operators stay.

    Attributes:
        stiffness: the part of the tangent that is constant, on this rank's nodes.
        free: the motions that nothing resists, if any.
        is_fresh: whether those have yet to be found.
    """

    def __init__(self, problem: Problem, operators: Operators, earlier: Fluid | None) -> None:
        assert problem.flow is not None and operators.physics.mass and operators.enclosure
        self.problem, self.operators, self.law = problem, operators, problem.flow.viscosity
        self.numbering, physics = Numbering(problem.space), operators.physics
        self.divergence = assemble_divergence(
            self.numbering, Numbering(problem.flow.pressure_space)
        )
        viscous = self.numbering.matrix(physics.stiffness)
        self.stiffness = 0 * viscous if self.law else viscous
        self.weights = [viscous.diagonal(), np.zeros(viscous.shape[0])]
        if operators.rate:
            inertial = operators.rate * self.numbering.matrix(operators.physics.mass)
            self.stiffness.data += inertial.data
            self.weights[1] = inertial.diagonal()
        self.unknowns = Unknowns(
            problem,
            self._blocks(viscous if self.law else self.stiffness),
            operators.enclosure.redundant(),
        )
        self.free: FreeMotions | None = earlier.free if earlier else None
        self.is_fresh: bool = earlier is None or earlier.is_fresh
        if not problem.conditions:  # then the first QP has nothing to teach about a held body
            self.is_fresh &= self.unknowns.is_afloat
        self.peak: float = earlier.peak if earlier else 0.0

    @cached_property
    def tangent(self) -> Callable[[Iterable[Sparse]], Sparse]:
        """The whole matrix, from the terms that are not constant."""
        return self.unknowns.varying(self._blocks(self.stiffness))

    def _blocks(self, stiffness: Sparse) -> list[Sparse]:
        return [stiffness, self.divergence, sp.csr_array((self.divergence.shape[0],) * 2)]

    def metric(self, shear: Shear | None) -> Metric:
        """The scaling for these viscosities."""
        if self.law is None or shear is None:
            return self.unknowns.metric
        space, flow, cells = self.problem.space, self.problem.flow, self.law.of_cells(shear)
        assert flow is not None
        viscous, inertial = (
            space.add_up(e.reshape(-1, space.width).mean(axis=1)) for e in self.weights
        )
        extra = space.spread(inertial / viscous)[space.cell_nodes[: len(cells)]].mean(axis=1)
        nodal = np.repeat(space.mean_of_cells(cells) + inertial / viscous, space.width)
        return self.unknowns.metric_for(
            nodal, 1 / flow.pressure_space.mean_of_cells(1 / (cells + extra))
        )


class Current:
    """`Nonlinear` equations, from the record of the step without law and convection.

    Attributes:
        inertia: the share of the convection that is applied.
    """

    def __init__(self, fluid: Fluid, linear: Record, rtol: float) -> None:
        self._fluid, self._linear, self._rtol, self._space = (
            fluid,
            linear,
            rtol,
            fluid.problem.space,
        )
        self._stresses: Array | None = None
        self._latest: FlowBalance | None = None
        self.inertia, self._floor, self._is_guess, space = 0.0, 1.0, False, self._space
        self._rows = ConstraintRows.stack(
            [e.rows for e in linear.couplings], space.total * space.width
        )
        if fluid.law:
            rate = fluid.law.mean_rate(fluid.law.strains(linear.guess))
            speed = largest(space.comm, np.abs(np.r_[linear.fixed_values, linear.guess]))
            typical = speed / np.ptp(space.given_domain.bounding_box, axis=0).min()
            # At rest, one viscosity stands in for the law until the first correction.
            self._is_guess = not rate > _FLOOR * typical
            self._floor = (typical or 1.0) if self._is_guess else _FLOOR * rate

    def balance(
        self, z: Array, labels: Labels | None, forces: Array, is_settling: bool
    ) -> FlowBalance:
        fluid, linear, space, comm = self._fluid, self._linear, self._space, self._space.comm
        (u, p), shear = fluid.unknowns.split(z), None
        assert fluid.problem.flow is not None
        pressures, local = fluid.problem.flow.pressure_space, space.spread(u).ravel()
        resisting = space.add_up((fluid.stiffness @ local).reshape(-1, space.width))
        if fluid.law:
            shear = fluid.law.shear(fluid.law.strains(u) * (not self._is_guess), self._floor)
            shear = replace(shear, strains=fluid.law.strains(u)) if self._is_guess else shear
            resisting = resisting + fluid.law.forces(shear)
        pushing = space.add_up((fluid.divergence.T @ pressures.spread(p)).reshape(-1, space.width))
        if self.inertia:
            pushing += space.assembled(
                self._convection(u, None, ufl.TestFunction(space.function_space))
            )
        load = np.r_[
            (linear.load - resisting - pushing).ravel(), -pressures.add_up(fluid.divergence @ local)
        ]
        lift = np.where(fluid.unknowns.fixed, linear.fixed_values - u, 0.0)
        lift[np.abs(lift) <= LAST_DIGIT * np.abs(u)] = 0.0
        metric, rows = fluid.metric(shear), self._rows_at(u)
        problem = Linearization(metric, rows, load, np.r_[lift.ravel(), 0 * p])
        forces = np.pad(forces, (0, len(rows) - len(forces)))
        root, size = metric.root[: metric.count], np.sqrt(abs(total(comm, np.vdot(u, resisting))))
        speed, given = (norm(comm, each) for each in (root * u.ravel(), linear.load.ravel() / root))
        prescribed = norm(comm, root * linear.fixed_values.ravel())
        yardstick = Yardstick(self._rtol, given, 0.0, prescribed, _SHARE_OF_PEAK * fluid.peak)
        scale = (
            yardstick.length(size, norm(comm, forces / problem.scales), 0.0, speed) or LAST_DIGIT**4
        )
        solution = problem.checked(z, forces, 0.0, scale, scale)
        return FlowBalance(z, problem, Labels.of([], space.width, len(rows)), solution, shear)

    def record(self, balance: FlowBalance, accuracy: float, caution: float) -> Record:
        fluid, operators, self._latest = self._fluid, self._fluid.operators, balance
        if self._stresses is not None:
            self._stresses = (1 - caution) * self._stresses
        if fluid.law and balance.shear:
            shear = (
                replace(balance.shear, powers=0 * balance.shear.powers + 1)
                if self._is_guess
                else balance.shear
            )
            form, moduli = fluid.law.tangent(shear, self._stresses), fluid.law.of_cells(shear)
            operators = replace(
                operators, physics=replace(operators.physics, stiffness=form, moduli=moduli)
            )
        (load, source), lift = map(
            fluid.unknowns.split, (balance.problem.load, balance.problem.lift)
        )
        tangent = partial(self._tangent, balance, operators)
        correction = Correction(
            balance.problem, tangent, balance.solution, accuracy, fluid.is_fresh
        )
        return Record(
            operators,
            load,
            lift[0],
            self._linear.couplings,
            0 * load,
            source,
            correction=correction,
        )

    def note(self, answer: Answer) -> None:
        fluid, motions, latest = self._fluid, answer.free_motions, self._latest
        if fluid.is_fresh and motions is not None and motions.size:
            fluid.free = FreeMotions(self._space, fluid.problem.modes, motions)
        fluid.is_fresh = False
        if fluid.law and latest and latest.shear:
            shear = (
                replace(latest.shear, powers=0 * latest.shear.powers + 1)
                if self._is_guess
                else latest.shear
            )
            change = fluid.law.strains(answer.solution.u.reshape(-1, self._space.width))
            self._stresses = shear.followed(self._stresses, change)

    def adjusted(self, balance: FlowBalance) -> FlowBalance:
        """After the first correction from rest the law takes over, at the speed that suits it."""
        law, shear, z = self._fluid.law, balance.shear, balance.z.copy()
        if not (law and shear and self._is_guess):
            return balance
        self._is_guess, rate = False, law.mean_rate(shear.strains)
        if rate and not anywhere(self._space.comm, self._linear.fixed_values):
            factor = self._speed_factor(shear)
            z[: balance.problem.metric.count] *= factor
            rate *= factor
        self._floor = _FLOOR * (rate or self._floor)
        return self.balance(z, balance.labels, balance.solution.forces, False)

    def energy(self, balance: FlowBalance) -> float:
        """The functional that the flow would minimise without convection."""
        fluid, space, rows = self._fluid, self._space, balance.problem.rows
        u, forces = fluid.unknowns.split(balance.z)[0], balance.solution.forces
        local = space.spread(u).ravel()
        own = (
            local @ (fluid.stiffness @ local) / 2
            - np.vdot(self._linear.load, u)
            - forces @ rows.offset
        )
        own -= balance.problem.compliance @ (forces / balance.problem.scales) ** 2 / 2
        viscous = (
            fluid.law.potential(balance.shear.strains, self._floor)
            if fluid.law and balance.shear
            else 0.0
        )
        return total(space.comm, own) + viscous

    def _speed_factor(self, shear: Shear) -> float:
        """That by which the velocity must change for the law to bear the same stress."""
        law = self._fluid.law
        assert law is not None
        rate = law.mean_rate(shear.strains)

        def work(decades: float) -> float:
            return (
                law.dissipation(10**decades * shear.strains, _FLOOR * 10**decades * rate)
                / 10**decades
            )

        wanted = total(
            self._space.comm, np.vdot(law.volumes, np.vecdot(shear.stresses, shear.strains))
        )
        low, high = float(-_DECADES), float(_DECADES)
        if work(low) > wanted:  # below a yield stress, take a rate at which that is well passed
            wanted = 2 * work(low)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if work(middle) < wanted else (low, middle)
        return 10 ** ((low + high) / 2)

    def _rows_at(self, u: Array) -> ConstraintRows:
        """For a correction. With convection a free motion matters, and is held at its true mean."""
        space, free, rows = self._space, self._fluid.free, self._rows
        blocks = [replace(rows, offset=rows.offset - space.apply_to_unknowns(rows.matrix, u))]
        if free is not None:
            motion = 0 * u
            if self.inertia:
                motion = u - without_motions(space, self._fluid.problem.modes, free.motions, u)
            blocks.append(
                replace(free.rows, offset=-space.apply_to_unknowns(free.rows.matrix, motion))
            )
        return ConstraintRows.stack(blocks, space.total * space.width)

    def _convection(self, u: Array, change: Any, test: Any) -> ufl.Form:
        """The applied share of ρ(u · ∇)u, or its derivative."""
        space, mass = self._space, self._fluid.operators.physics.mass
        assert mass is not None
        velocity = space.function(u, "u", on_given_mesh=False)
        share = dolfinx.fem.Constant(space.domain.mesh, self.inertia)
        if change is None:
            return mass(share * ufl.grad(velocity) * velocity, test)
        return mass(share * (ufl.grad(change) * velocity + ufl.grad(velocity) * change), test)

    def _tangent(self, balance: FlowBalance, operators: Operators) -> Tangent:
        fluid, forms = self._fluid, [operators.physics.stiffness] if self._fluid.law else []
        if self.inertia:
            forms.append(partial(self._convection, fluid.unknowns.split(balance.z)[0]))
        return Tangent(fluid.tangent(map(fluid.numbering.matrix, forms)))
