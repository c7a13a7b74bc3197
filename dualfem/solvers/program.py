"""The one QP type that every solver takes."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array, Operator, total
from dualfem.solvers.coarse import Equalities
from dualfem.solvers.deflation import Deflation
from dualfem.solvers.sets.feasible import FeasibleSet

logger = logging.getLogger("dualfem")

CONVERGED = "converged"
ITERATION_LIMIT = "iteration limit"
STALLED = "stalled"
# The weight of gap and slip against force that decides the state of a node.
STATE_WEIGHT = 0.1


@dataclass
class Work:
    """What a solve has cost so far, and what it may cost."""

    max_iterations: int
    max_products: int
    iterations: int = 0
    products: int = 0
    setup_products: int = 0
    steps: Counter[str] = field(default_factory=Counter)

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
        return self.iterations >= self.max_iterations or self.products >= self.max_products

    def count_iteration(self, method: str, residual: float) -> None:
        """Record one outer iteration of `method`."""
        self.iterations += 1
        self.steps[method] += 1
        message = "%s: iteration %d, %d products, residual %.1e"
        logger.info(message, method, self.iterations, self.products, residual)


@dataclass(frozen=True)
class Iterate:
    """A point, and the gradient Ax − b + Gᵀμ of the Lagrangian there, for some multiplier μ."""

    x: Array
    gradient: Array

    def trial(self, rho: float = STATE_WEIGHT) -> Array:
        """x − ρ·gradient, whose place in the feasible set gives each constraint its state."""
        return self.x - rho * self.gradient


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
    space. With `matrix`, A is known by its entries and linear systems are factored.
    """

    comm: MPI.Intracomm
    hessian: Operator
    linear: Array
    feasible: FeasibleSet
    equalities: Equalities
    scale: Callable[[Iterate], float]
    work: Work
    preconditioner: Callable[[str], Operator] | None = None
    deflation: Callable[[], Deflation | None] | None = None
    matrix: Sparse | None = None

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
