"""The inexact Uzawa method of Lukáš and Dostál, their Algorithm 3 with the penalty 1."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dualfem.algebra.vectors import Array, total
from dualfem.solvers.multigrid.saddle_point import CycleSettings, SaddlePoint
from dualfem.solvers.program import CONVERGED, ITERATION_LIMIT, STALLED

_POWER_STEPS = 12
# A residual beyond this will not come back.
_DIVERGED = 1e20


@dataclass(frozen=True, kw_only=True)
class Uzawa(CycleSettings):
    """The inexact Uzawa method, with the cycles of `Multigrid`.

    Attributes:
        smoother: as for `Multigrid`.
        sweeps: as for `Multigrid`.
        step: the length of the velocity step and of the pressure step.
    """

    name: ClassVar[str] = "uzawa"
    max_iterations: int = 20_000
    step: float = 0.5

    def _check(self) -> None:
        super()._check()
        self._between(0, 2, "step")

    def iterate(
        self, problem: SaddlePoint, u: Array, p: Array, first: float, tolerance: float
    ) -> str:
        work = problem.work
        # The theory needs a velocity step that never overshoots.
        velocity_step = min(self.step, 1 / _largest_eigenvalue(problem))
        error = problem.constraint(u) - problem.source
        while not work.exhausted:
            descent = problem.descent(u, p + problem.inverse_mass * error)
            work.products += 1
            smoothed = problem.cycle(descent)
            residual = max(problem.sizes(descent, smoothed, error)) / problem.scale(u, first)
            if residual <= tolerance or not residual < _DIVERGED:
                p += problem.inverse_mass * error
                return CONVERGED if residual <= tolerance else STALLED
            u += velocity_step * smoothed
            error = problem.constraint(u) - problem.source
            p += self.step * problem.inverse_mass * error
            work.count_iteration("uzawa", residual)
        return ITERATION_LIMIT


def _largest_eigenvalue(problem: SaddlePoint) -> float:
    """Of the cycle times the penalized Hessian, by the power method."""
    noise = np.random.default_rng(problem.comm.rank).standard_normal(len(problem.source))
    vector, estimate = problem.cycle(problem.adjoint(noise, np.zeros_like(problem.load))), 1.0
    for _ in range(_POWER_STEPS):
        image = problem.adjoint(
            problem.inverse_mass * problem.constraint(vector), problem.stiffness(vector)
        )
        smoothed = problem.cycle(image)
        grown, size = total(problem.comm, [smoothed @ image, vector @ image])
        if not size > 0:
            break
        estimate = grown / size
        vector = smoothed / estimate
        problem.work.setup_products += 1
    return estimate
