"""A channel whose upper wall leaks where the pressure is high, as a soaker hose does."""

import numpy as np
from scipy.integrate import simpson

import dualfem
from dualfem.cases.catalog import Case, state_counts

LENGTH = 8.0


def build(size: int = 12, threshold: float = 40.0, resistance: float = 100.0) -> Case:
    """`size` cells span the channel. The inflow is one."""
    geometry = dualfem.rectangle((0, 0), (LENGTH, 1), (6 * size, size), "triangle")
    model = dualfem.Stokes(geometry, viscosity=1)
    model.fix("left", lambda x: (6 * x[1] * (1 - x[1]), 0))
    model.fix("bottom")
    model.fix("right", component=1)
    model.leak("top", threshold, resistance)

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        wall, heights = solution.interface(), np.linspace(0, 1, 2 * size + 1)
        outflow = simpson(solution.at([(LENGTH, y) for y in heights])[:, 0], x=heights)
        return {
            "share that leaks": 1 - outflow,
            "end of the leak": wall.points[wall.state == "open", 0].max(initial=0),
            **state_counts(wall, "open", "closed"),
        }

    return Case(model, figures=figures)
