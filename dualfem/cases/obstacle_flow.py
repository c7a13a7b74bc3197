"""Flow in a channel past a disc, on which the fluid slips where the shear reaches g."""

import dualfem
from dualfem.cases.catalog import Case, wall_figures
from dualfem.cases.shapes import channel_with_disc
from dualfem.errors import check_count


def build(
    size: int = 60, element: str = "taylor-hood", g: float = 10.0, kappa: float = 0.0
) -> Case:
    """The disc's wall has `size` nodes."""
    order = 2 if element == "taylor-hood" else 1
    geometry = channel_with_disc(check_count("The size", size, least=12) // order, order)
    model = dualfem.Stokes(geometry, viscosity=1, element=element)
    model.fix("inlet", lambda x: (4 * x[1] * (1 - x[1]), 0))
    model.fix("walls")
    model.slip("obstacle", threshold=g, adhesion=kappa)
    return Case(model, figures=wall_figures)
