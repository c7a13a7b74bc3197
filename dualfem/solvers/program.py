"""The one QP type that every solver takes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from mpi4py import MPI

from dualfem.algebra.low_rank import LowRankModel
from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array, Operator, total
from dualfem.progress import note
from dualfem.solvers.coarse import Equalities
from dualfem.solvers.deflation import Deflation
from dualfem.solvers.sets.curvature import Curvature
from dualfem.solvers.sets.feasible import FeasibleSet

CONVERGED = "converged"
ITERATION_LIMIT = "iteration limit"
STALLED = "stalled"
# The weight of gap and slip against force that decides the state of a node.
STATE_WEIGHT = 0.1
# The first iteration is the dearest, and may cost as much as so many.
_HEAD_START = 2


@dataclass
class Work:
    """What a solve has cost so far, and what it may cost: in all, and by `pace` an iteration."""

    max_iterations: int
    max_products: int
    iterations: int = 0
    products: int = 0
    setup_products: int = 0
    steps: Counter[str] = field(default_factory=Counter)
    pace: int | None = None

    @classmethod
    def total(cls, parts: list[Work]) -> Work:
        """What several solves have cost together."""
        counts = [
            sum(getattr(each, name) for each in parts)
            for name in ("iterations", "products", "setup_products")
        ]
        iterations, products, setup_products = counts
        return cls(
            0,
            0,
            iterations,
            products,
            setup_products,
            sum((each.steps for each in parts), Counter()),
        )

    @property
    def exhausted(self) -> bool:
        """Whether another outer iteration would pass a limit."""
        return self.iterations >= self.max_iterations or self.is_out_of_products

    @property
    def is_out_of_products(self) -> bool:
        """Whether another product would pass a limit."""
        return self.products >= self.max_products or self.is_behind

    @property
    def is_behind(self) -> bool:
        """Whether the iterations have cost more than their pace allows."""
        return self.pace is not None and self.products >= self.pace * (
            self.iterations + _HEAD_START
        )

    def count_iteration(self, method: str, residual: float) -> None:
        """Record one outer iteration of `method`."""
        if self.is_behind:  # this iteration was cut short, and earns no further products
            self.pace = 0
        self.iterations += 1
        self.steps[method] += 1
        note(f"{method}: iteration {self.iterations}, {self.products} products", residual)


@dataclass(frozen=True)
class Iterate:
    """A point, and the gradient Ax − b + Gᵀμ of the Lagrangian there, for some multiplier μ."""

    x: Array
    gradient: Array

    def trial(self, rho: float = STATE_WEIGHT) -> Array:
        """x − ρ·gradient, whose place in the feasible set gives each constraint its state."""
        return self.x - rho * self.gradient


@dataclass(frozen=True)
class Step:
    """The change of x and of the Lagrangian's gradient."""

    x: Array
    gradient: Array

    def taken_from(self, start: Iterate, length: float = 1.0) -> Iterate:
        """The iterate that the step leads to."""
        return Iterate(start.x + length * self.x, start.gradient + length * self.gradient)


@dataclass(frozen=True)
class Progress:
    """The state of an inner solve: its first and its current residual norm, and the step so far."""

    first: float
    current: float
    step: Callable[[], Step]


type Enough = Callable[[Progress], bool]


class System(Protocol):
    """The linear system of one step, as `systems.py` states it.

    Attributes:
        follows_bounds: whether it heeds the curvature's lean.
    """

    follows_bounds: bool

    def solve(
        self, start: Iterate, force: Array, move: Array, enough: Enough, guess: Step | None = None
    ) -> Step:
        """The step from `start`, with the held directions changed by `move`."""

    def estimate(self, start: Iterate, force: Array) -> Array | None:
        """Nearly that change of x without a move, if it can be had for much less."""


@dataclass(frozen=True)
class Outcome:
    """Where a solver stopped, and why."""

    iterate: Iterate
    status: str

    @property
    def converged(self) -> bool:
        """Whether the solver met its tolerance."""
        return self.status == CONVERGED


@dataclass(frozen=True)
class QuadraticProgram:
    """Minimise ½xᵀAx − bᵀx over a feasible set, with Gx = e; scaled so that A is of order one.

    `scale` is the size that residuals at an iterate are measured against. `preconditioner`
    returns an approximate inverse of A by name, if the problem has one, and `deflation` a coarse
    space. With `matrix`, A is known by its entries and linear systems are factored. With
    `systems`, the problem solves them itself, and A need only be monotone.
    """

    comm: MPI.Intracomm
    hessian: Operator
    linear: Array
    feasible: FeasibleSet
    equalities: Equalities
    scale: Callable[[Iterate], float]
    work: Work
    preconditioner: Callable[[str], Operator | LowRankModel] | None = None
    deflation: Callable[[], Deflation | None] | None = None
    matrix: Sparse | None = None
    systems: Callable[[Curvature], System] | None = None

    def multiply(self, x: Array) -> Array:
        """Ax, counted as a product."""
        self.work.products += 1
        return self.hessian(x)

    def probe(self, x: Array) -> Array:
        """Ax, counted as set-up."""
        self.work.setup_products += 1
        return self.hessian(x)

    def recomputed(self, iterate: Iterate) -> Iterate:
        """The iterate with a gradient from A itself, and only the multipliers from the solver."""
        gradient = self.probe(iterate.x) - self.linear
        reaction = self.equalities.orthogonal.reaction(iterate.gradient - gradient)
        return Iterate(iterate.x, gradient + reaction)

    def residual(self, iterate: Iterate) -> float:
        """How far the iterate is from the KKT conditions, relative to `scale`."""
        violation = self.feasible.violation(iterate.x, iterate.gradient)
        defect = self.equalities.defect(iterate.x)
        size = float(np.sqrt(total(self.comm, violation @ violation) + defect @ defect))
        return 0.0 if size == 0 else size / max(self.scale(iterate), np.finfo(float).tiny ** 0.5)
