"""A saddle-point problem, and the settings of the methods for it.

They minimise ½uᵀAu − fᵀu subject to Bu = g. Gradients are measured through the multigrid cycle,
and constraint errors through the inverse pressure mass Q⁻¹.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dualfem.algebra.vectors import Array, Operator, total
from dualfem.errors import check_choice, check_count
from dualfem.solvers.program import Work
from dualfem.solvers.settings import Settings


@dataclass(frozen=True)
class SaddlePoint:
    """The operators and data.

    `adjoint(p, y)` adds Bᵀp to y. `scale(u, first)` is what residuals are measured against, given
    the size of the first gradient.
    """

    comm: MPI.Intracomm
    stiffness: Operator
    constraint: Operator
    adjoint: Callable[[Array, Array], Array]
    inverse_mass: Array
    cycle: Operator
    load: Array
    source: Array
    scale: Callable[[Array, float], float]
    work: Work

    def descent(self, u: Array, p: Array) -> Array:
        """f − Au − Bᵀp."""
        return self.adjoint(-p, self.load - self.stiffness(u))

    def sizes(self, descent: Array, smoothed: Array, error: Array) -> tuple[float, float]:
        """The norms of a gradient, given with its image under the cycle, and of Bu − g."""
        squares = total(self.comm, [descent @ smoothed, error @ (self.inverse_mass * error)])
        return float(np.sqrt(abs(squares[0]))), float(np.sqrt(squares[1]))


@dataclass(frozen=True, kw_only=True)
class CycleSettings(Settings):
    """The settings of a method that is preconditioned by a multigrid cycle."""

    smoother: str = "fast"
    sweeps: int | None = None

    def _check(self) -> None:
        check_choice("smoother", self.smoother, ("fast", "point", "block"))
        if self.sweeps is not None:
            check_count("sweeps", self.sweeps)

    def iterate(
        self, problem: SaddlePoint, u: Array, p: Array, first: float, tolerance: float
    ) -> str:
        """Improve u and p in place, and return the status. `first` is the first gradient's size."""
        raise NotImplementedError
