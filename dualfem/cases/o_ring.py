"""A rubber O-ring that a bore squeezes into its groove."""

import numpy as np

import dualfem
from dualfem.cases.catalog import Case
from dualfem.cases.deformed import cord
from dualfem.errors import check_number

# In millimetres and megapascals.
GROOVE, WIDTH, CORD, YOUNG = 20.0, 4.3, 3.53, 6.0


def build(size: int = 16, squeeze: float = 0.27, mu: float = 0.1) -> Case:
    """`size` cells span the cord. t is the share of its diameter by which it is squeezed."""
    geometry = cord(GROOVE + CORD / 2, CORD / 2, CORD / size)
    model = dualfem.Solid(geometry, dualfem.NeoHooke(YOUNG, 0.5), plane="axisymmetric", mixed=True)
    bore = dualfem.Plane(lambda t: (GROOVE + CORD * (1 - t), 0), (-1, 0))
    flanks = [dualfem.Plane((0, -side * WIDTH / 2), (0, side)) for side in (1, -1)]
    for wall in (bore, dualfem.Plane((GROOVE, 0), (1, 0)), *flanks):
        model.contact("skin", wall, dualfem.Coulomb(mu))

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        seal, share = solution.interface("skin", bore), solution.time
        girth = 2 * np.pi * (GROOVE + CORD * (1 - share) / 2)
        return {
            "load per length": -np.asarray(seal.force)[0] / girth,
            "peak pressure": seal.pressure.max(),
            "force on a flank": np.asarray(solution.interface("skin", flanks[0]).force)[1],
        }

    times = np.linspace(0, check_number("squeeze", squeeze, 0, 1), 7)
    return Case(model, times=times.tolist(), figures=figures, forces=("load per length",))
