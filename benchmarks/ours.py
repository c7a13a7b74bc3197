"""dualfem's side of the benchmarks."""

from typing import Any

from support import meshed

import dualfem
from dualfem.cases.catalog import build


def tetrahedral_brick(size: int) -> dualfem.Geometry:
    """The brick on an unstructured gmsh mesh with edges of about 1 / size."""
    return meshed(
        lambda occ: occ.addBox(0, 0, 0, 3, 1, 1),
        3,
        1 / size,
        left=lambda low, high: high[0] < 0.1,
        right=lambda low, high: low[0] > 2.9,
        bottom=lambda low, high: high[2] < 0.1,
        top=lambda low, high: low[2] > 0.9,
    )


def model_of(case: str, size: int, **settings: Any) -> Any:
    """A built-in case, or "unstructured-brick"."""
    if case != "unstructured-brick":
        return build(case, size, **settings).model
    model = dualfem.Elasticity(tetrahedral_brick(size), young=2.119e5, poisson=0.277)
    model.fix("left")
    model.traction("top", (0, 0, -30))
    model.traction("right", (10, 0, 20))
    model.contact("bottom", dualfem.Plane((0, 0, 0), (0, 0, 1)), dualfem.Tresca(6))
    return model
