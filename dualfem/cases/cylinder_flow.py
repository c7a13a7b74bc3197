"""The DFG benchmark 2D-1: steady flow past a cylinder at Re = 20."""

import numpy as np

import dualfem
from dualfem.cases.catalog import Case
from dualfem.cases.shapes import dfg_channel


def build(size: int = 96, peak: float = 0.3, threshold: float = -1.0) -> Case:
    """The cylinder has `size` edges. It may slip from a `threshold` on, unless that is negative."""
    model = dualfem.Stokes(dfg_channel(size), viscosity=1e-3, convection=True)
    model.fix("inlet", lambda x: (4 * peak * x[1] * (0.41 - x[1]) / 0.41**2, 0))
    model.fix("walls")
    if threshold < 0:
        model.fix("cylinder")
    else:
        model.slip("cylinder", threshold)

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        force = solution.reaction("cylinder") if threshold < 0 else solution.interface().force
        drag, lift = -2 * np.asarray(force) / ((2 * peak / 3) ** 2 * 0.1)
        return {"drag coefficient": drag, "lift coefficient": lift}

    return Case(model, figures=figures)
