"""A swirl in the unit square, whose bottom wall sticks in one part and slips in the other."""

import dualfem
from dualfem.cases.catalog import Case, wall_figures


def build(
    size: int = 32,
    element: str = "taylor-hood",
    g: float = 20.0,
    kappa: float = 0.3,
    viscosity: float = 1.0,
) -> Case:
    """size × size squares of two triangles. The wall has the threshold g and the adhesion kappa."""
    model = dualfem.Stokes(dualfem.rectangle((0, 0), (1, 1), size, "triangle"), viscosity, element)
    model.load(lambda x: (100 * (1 - 2 * x[1]), 100 * (2 * x[0] - 1)))
    model.fix(["left", "top"])
    model.slip("bottom", threshold=g, adhesion=kappa)
    return Case(model, figures=wall_figures)
