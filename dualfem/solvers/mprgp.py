"""MPRGP: conjugate gradients on a face of the feasible set, and steps that change the face.

On discs the proportioning step becomes a gradient projection, which makes the method MPGP.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from dualfem.algebra.vectors import Array, Operator, smallest, total
from dualfem.solvers.program import Work
from dualfem.solvers.sets.feasible import FeasibleSet

# The usual share of the predicted descent that a step must achieve.
_ARMIJO = 1e-4


def mprgp(
    comm: MPI.Intracomm,
    hessian: Operator,
    feasible: FeasibleSet,
    x: Array,
    gradient: Array,
    step: float,
    gamma: float,
    done: Callable[[float], bool],
    work: Work,
) -> bool:
    """Improve a feasible `x` and its `gradient` in place until `done(‖projected gradient‖)`.

    `step` is the expansion step ᾱ and `gamma` the proportioning parameter Γ. Returns False if
    the products run out or the objective has no minimum.
    """
    projection = _SpectralProjection(comm, hessian, feasible, step)
    direction = image = None
    curvature = 0.0
    while True:
        free, chopped = feasible.split_gradient(x, gradient)
        reduced = (x - feasible.project(x - step * free)) / step
        overlap = 0.0 if image is None else free @ image
        free_size, chopped_size, reduced_size, overlap = total(
            comm, [free @ free, chopped @ chopped, reduced @ free, overlap]
        )
        size = float(np.sqrt(free_size + chopped_size))
        if done(size):
            return True
        if work.products >= work.max_products or not 0 < size < np.inf:
            return False
        proportional = chopped_size <= gamma**2 * reduced_size or chopped_size == 0
        if not proportional:
            direction = chopped
        elif image is None:
            direction = free
        else:
            direction = free - overlap / curvature * direction
        longest = smallest(comm, feasible.feasible_step(x, -direction))
        if not proportional and longest < step:  # the boundary curves away, or another is near
            work.steps["projection"] += 1
            projection.advance(x, gradient)
            image = None
            continue
        image = hessian(direction)
        slope, curvature = total(comm, [gradient @ direction, direction @ image])
        best = slope / curvature if curvature > 0 else np.inf
        length = min(best, longest)
        if not np.isfinite(length):
            return False
        x[:] = feasible.project(x - length * direction)
        gradient -= length * image
        projection.forget()
        if not proportional:
            work.steps["proportioning"] += 1
            image = None
        elif best < longest:
            work.steps["cg"] += 1
        else:
            work.steps["expansion"] += 1
            expanded = feasible.project(x - step * feasible.split_gradient(x, gradient)[0])
            gradient += hessian(expanded - x)
            x[:] = expanded
            image = None


class _SpectralProjection:
    """Gradient projections with the step of Barzilai and Borwein.

    The fixed step ᾱ would crawl along the circles. A step may raise the objective, but not above
    its last `_MEMORY` values, which keeps the method convergent.
    """

    _MEMORY = 10

    def __init__(
        self, comm: MPI.Intracomm, hessian: Operator, feasible: FeasibleSet, step: float
    ) -> None:
        self._comm, self._hessian, self._feasible = comm, hessian, feasible
        self._step = step
        self.forget()

    def forget(self) -> None:
        """Drop the history, after a step of another kind."""
        self._heights = np.zeros(1)  # earlier values of the objective, less the current one

    def advance(self, x: Array, gradient: Array) -> None:
        """Take one step in place."""
        target = self._feasible.project(x - self._step * gradient)
        direction = target - x
        image = self._hessian(direction)
        slope, curvature, square = total(
            self._comm, [gradient @ direction, direction @ image, direction @ direction]
        )
        slope = min(slope, -square / self._step)  # true of a projection, but rounding hides it
        if slope + curvature / 2 <= self._heights.max() + _ARMIJO * slope:
            x[:], length = target, 1.0
        else:
            length = -slope / curvature
            x += length * direction
        gradient += length * image
        change = length * slope + length**2 * curvature / 2
        self._heights = np.r_[self._heights - change, 0.0][-self._MEMORY :]
        self._step = square / curvature if curvature > 0 else self._step
