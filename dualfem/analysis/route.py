"""What every route takes and gives: a record and a budget in, a checked answer out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.discretization.contact.coupling import Coupling
from dualfem.discretization.flow.enclosure import Enclosure
from dualfem.discretization.partition import Partition
from dualfem.discretization.physics import Physics
from dualfem.dualization.linearization import Linearization, Tangent
from dualfem.dualization.primal import PrimalSolution
from dualfem.solvers.program import Work
from dualfem.solvers.timing import Stopwatch


@dataclass(frozen=True, eq=False)
class Operators:
    """What a route assembles and factors, and keeps while it is given the very same object.

    Attributes:
        fixed: flags the fixed components of each owned node.
        rate: the factor 1/Δt of the mass, or zero.
        enclosure: the closed bodies of a flow.
    """

    physics: Physics
    fixed: Array
    rate: float
    enclosure: Enclosure | None


@dataclass(frozen=True)
class Correction:
    """What a record adds if it is for the change of a nonlinear problem's iterate.

    Attributes:
        problem: has all its rows.
        tangent: makes the true one, for which the record's operators are a convex stand-in.
        start: the iterate, with its forces and residuals.
        accuracy: the relative residual that is good enough this time.
        is_first: whether nothing is known yet, not even which motions are free.
    """

    problem: Linearization
    tangent: Callable[[], Tangent]
    start: PrimalSolution
    accuracy: float
    is_first: bool


@dataclass(frozen=True)
class Record:
    """One quadratic problem, by owned node. A route may add mass that pulls towards `guess`.

    Attributes:
        source: the right-hand side of a mixed solid's pressures.
        shortenings: the strains of the bolts, which load and source include.
    """

    operators: Operators
    load: Array
    fixed_values: Array
    couplings: list[Coupling]
    guess: Array
    source: Array | None = None
    shortenings: Array = field(default_factory=lambda: np.empty(0))
    correction: Correction | None = None


@dataclass(frozen=True)
class Answer:
    """A solution with the status of its check.

    Attributes:
        multipliers: the size of the dual problem.
        free_motions: in columns, the motions that nothing resists, by body and mode.
        gauge_forces: for each coupling, the nodal forces that hold those motions, if any do.
        added_rate: the factor of the mass that the route has added.
    """

    solution: PrimalSolution
    status: str
    multipliers: int
    partition: Partition
    free_motions: Array | None = None
    gauge_forces: list[Array] | None = None
    added_rate: float = 0.0


class Route(Protocol):
    """Solves one record after another, each from the solution of the last."""

    def solve(
        self, record: Record, work: Work, watch: Stopwatch, near: PrimalSolution | None
    ) -> Answer:
        """Iterate until the check passes, or `work` is spent. Another route may have got `near`."""
