"""A hot hub that cools on a shaft, as a body of revolution."""

import numpy as np

import dualfem
from dualfem.cases.catalog import Case

YOUNG, EXPANSION = 2.1e5, 1.2e-5
BORE, RIM = 25.0, 50.0


def build(
    size: int = 10, interference: float = 0.02, heating: float = 100.0, mu: float = 0.0
) -> Case:
    """`size` cells span the shaft's radius. The hub has cooled by `heating` at t = 4."""
    shaft = dualfem.rectangle((0, 0), (BORE, 75), (size, 3 * size))
    hub = dualfem.rectangle((BORE, 0), (RIM, 50), (size, 3 * size))
    model = dualfem.Elasticity(dualfem.join(shaft=shaft, hub=hub), YOUNG, 0.3, 2, "axisymmetric")
    model.fix(["shaft.bottom", "hub.bottom"], component="normal")
    model.thermal_strain(lambda x, t: EXPANSION * heating * (1 - t / 4), "hub")
    model.contact("hub.left", "shaft.right", dualfem.Coulomb(mu) if mu else None, -interference)

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        fit = solution.interface()
        overlap = max(interference - BORE * EXPANSION * heating * (1 - solution.time / 4), 0)
        return {
            "pressure in the middle": fit.pressure[0],
            "Lamé's pressure": YOUNG * overlap / (2 * BORE) * (1 - (BORE / RIM) ** 2),
            "radial force on the half": np.asarray(fit.force)[0],
        }

    return Case(
        model,
        times=[0.0, 1.0, 2.0, 3.0, 4.0],
        figures=figures,
        forces=("radial force on the half",),
    )
