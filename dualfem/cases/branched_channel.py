"""Flow from one inlet to three free outlets, between curved walls that stick or slip."""

from collections.abc import Callable

import dualfem
from dualfem.cases.catalog import Case, wall_figures
from dualfem.cases.shapes import branched_channel

PEAK_INFLOW = 0.1
_CELLS_PER_SUBDOMAIN = 2500


def build(size: int = 16, element: str = "taylor-hood", g: float = 0.2, kappa: float = 0.3) -> Case:
    """`size` cells span the inlet; 142 gives 1.7 million unknowns."""
    return channel(size, element, g, kappa, lambda t: 1.0, None)


def channel(
    size: int,
    element: str,
    g: float,
    kappa: float,
    pulse: Callable[[float], float],
    times: list[float] | None,
) -> Case:
    """The model with the inflow scaled by `pulse(t)`, cut into subdomains by METIS."""
    geometry = branched_channel(1 / size, order=2 if element == "taylor-hood" else 1)
    model = dualfem.Stokes(geometry, viscosity=1, element=element)
    model.fix("inlet", lambda x, t: (PEAK_INFLOW * pulse(t) * (1 - 4 * x[1] ** 2), 0))
    model.slip("walls", threshold=g, adhesion=kappa)
    cells = geometry.mesh.topology.index_map(2).size_global
    return Case(
        model,
        times,
        max(4, cells // _CELLS_PER_SUBDOMAIN),
        figures=wall_figures,
        forces=("drag on the wall",),
    )
