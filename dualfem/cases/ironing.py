"""A rigid cylinder, or an elastic iron, that is pressed into a slab and dragged along it."""

import numpy as np

import dualfem
from dualfem.cases.catalog import Case
from dualfem.cases.deformed import iron, slab
from dualfem.errors import InputError


def build(size: int = 10, mu: float = 0.2, bodies: int = 1) -> Case:
    """Cells at the surface are 1 / `size` long, or 3 / `size` with two bodies."""
    if bodies == 1:
        model = dualfem.Solid(
            slab(6, 2, lambda x, y: (1 - 1.5 * y) / size), dualfem.NeoHooke(1, 0.3)
        )
        model.fix("bottom")
        cylinder = dualfem.Sphere(lambda t: (2 + max(t - 1, 0), 1 - 0.4 * min(t, 1)), 1)
        model.contact("top", cylinder, dualfem.Coulomb(mu))
        times = np.linspace(0, 3, 16)
    elif bodies == 2:
        geometry = dualfem.join(
            iron=iron(1.5 / size), slab=slab(12, 4, lambda x, y: (3 - 2 * y) / size)
        )
        materials = {"iron": dualfem.NeoHooke(6896, 0.32), "slab": dualfem.NeoHooke(689.6, 0.32)}
        model = dualfem.Solid(geometry, materials)
        model.fix("slab.bottom")
        model.fix("iron.top", lambda x, t: (max(t - 1, 0), -min(t, 1)))
        model.contact("slab.top", "iron.sole", dualfem.Coulomb(mu))
        times = np.linspace(0, 11, 111)
    else:
        raise InputError(f"bodies must be 1 or 2, not {bodies!r}.")

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        drag, lift = np.asarray(solution.interface().force)
        return {"vertical force": -lift, "horizontal force": drag}

    return Case(
        model, times=times.tolist(), figures=figures, forces=("vertical force", "horizontal force")
    )
