"""A closed square in which a force of alternating sign drives the flow."""

import numpy as np

import dualfem
from dualfem.cases.catalog import Case
from dualfem.errors import InputError

_MAX_LEVEL = 12


def build(size: int = 6) -> Case:
    """`size` is the level: level 1 has 4 × 4 squares, and each further one halves them."""
    if size > _MAX_LEVEL:
        raise InputError(
            f"The size of multigrid-stokes is a level from 1 to {_MAX_LEVEL}, not {size}."
        )
    geometry = dualfem.rectangle((-1, -1), (1, 1), cells=4, cell="triangle").refine(size - 1)
    model = dualfem.Stokes(geometry, viscosity=1, element="crouzeix-raviart")
    model.load(lambda x: (np.sign(x[0] * x[1]),) * 2)
    model.fix(["left", "right", "bottom", "top"])
    return Case(model, solver="multigrid")
