"""Telling a crease in crushed rubber from the buckling of a structure.

A surface that is compressed by about a half folds on the scale of the mesh, however fine that is.
The structure around it bears its load as before.
"""

import numpy as np

from dualfem.algebra.vectors import Array, gathered, total
from dualfem.discretization.solid.stressed import Stressed
from dualfem.discretization.space import NodalSpace

# A crease moves less than this share of the nodes, where the strain is above that.
_LOCAL, _SEVERE = 0.1, 0.2


def crease_of(space: NodalSpace, stressed: Stressed, mode: Array) -> str | None:
    """The place of an unstable mode, if it is only a crease."""
    squares = (mode.reshape(-1, space.width) ** 2).sum(axis=1)
    strains = space.mean_of_cells(stressed.strains)
    size, peak, strain = total(space.comm, [squares.sum(), squares @ squares, squares**2 @ strains])
    if size**2 / peak > _LOCAL * space.total or strain / peak < _SEVERE:
        return None
    best = gathered(
        space.comm, np.c_[squares, space.points[: space.owned]][np.argsort(squares)[-1:]]
    )
    return str(space.domain.position(best[best[:, 0].argmax(), 1:]))
