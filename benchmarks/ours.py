"""dualfem's side of the benchmarks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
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


def _distance(x: np.ndarray) -> np.ndarray:
    return np.abs(np.minimum(x[:2], 1 - x[:2]).min(axis=0))


def torsion_by_model(size: int) -> Callable[[], float]:
    """A membrane between two obstacles, one of which it touches over a third of its area."""
    model = dualfem.Membrane(dualfem.rectangle((0, 0), (1, 1), size, "triangle"))
    model.fix(["left", "right", "top", "bottom"])
    model.load(5)
    model.obstacle(lower=lambda x: -_distance(x), upper=_distance)
    return lambda: model.solve().energy


def torsion_by_matrix(size: int) -> Callable[[], float]:
    """The same problem from its five-point matrix."""
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size - 1, size - 1))
    bound = _distance(np.array(np.meshgrid(*[np.arange(1, size) / size] * 2)).reshape(2, -1))
    matrix, load = sp.csr_array(sp.kronsum(line, line)), np.full(len(bound), 5 / size**2)
    return lambda: dualfem.solve_qp(matrix, load, -bound, bound).objective
