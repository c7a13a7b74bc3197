"""A rigid cylinder that dents a steel block, and is withdrawn."""

import numpy as np

import dualfem
from dualfem.cases.catalog import Case
from dualfem.cases.deformed import slab


def build(size: int = 5, depth: float = 0.1, hardening: float = 2000.0) -> Case:
    """Half of the block, with cells of 1 / `size` under the cylinder. It is deepest at t = 1."""
    half = slab(20, 20, lambda x, y: (1 + 1.25 * max(np.hypot(x, y) - 3, 0)) / size)
    model = dualfem.Solid(half, dualfem.Plastic(2e5, 0.3, 400, hardening), strain="small")
    model.fix("bottom")
    model.fix("left", component=0)
    model.contact("top", dualfem.Sphere(lambda t: (0, 100 - depth * min(t, 2 - t)), 100))

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        force = -2 * np.asarray(solution.interface().force)[1]
        return {"force on the whole block": force, "depth": -solution.at((0, 0))[1]}

    return Case(
        model,
        times=[*np.linspace(0, 1, 11).tolist(), 1.2, 2.0],
        figures=figures,
        forces=("force on the whole block",),
    )
