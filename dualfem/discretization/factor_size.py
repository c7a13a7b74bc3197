"""What factoring the stiffness of whole bodies in 3D would take, before anything is assembled."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.exchange import summed_at_owners, with_columns
from dualfem.algebra.fronts import Fronts, analyse
from dualfem.algebra.vectors import anywhere, gathered
from dualfem.discretization.partition import GRID_RESOLUTION
from dualfem.discretization.space import NodalSpace
from dualfem.geometries.bodies import bodies_of

# On a grid of a ≤ b ≤ c nodes with w unknowns each, nested dissection takes these multiples of
# w²a²b operations and of w(a²b)^(1/3) entries for each unknown.
_GRID_OPERATIONS, _GRID_ENTRIES = 14.0, 12.0


@dataclass(frozen=True)
class FactorSize:
    """Operations and entries. `fronts` is the analysis behind them; a regular grid needs none.

    `stretch` is about how many times dearer a grid's degree and long cells make small subdomains.
    """

    operations: float
    entries: float
    is_regular: bool = False
    fronts: Fronts | None = field(default=None, compare=False)
    stretch: float = 1.0


def factor_size(space: NodalSpace) -> FactorSize:
    """By a formula if every body is a regular grid, and otherwise by the analysis."""
    if (size := _of_grids(space)) is not None:
        return size
    cells = space.cell_nodes[: space.given_domain.cell_count]
    pointers = np.arange(0, cells.size + 1, cells.shape[1])
    incidence = sp.csr_array(
        (np.ones(cells.size, bool), cells.ravel(), pointers), (len(cells), space.local)
    )
    graph = sp.csr_array(incidence.T) @ incidence
    if space.comm.size > 1:
        graph = with_columns(graph, space.numbers, space.total)
        graph = summed_at_owners(space.comm, graph, space.numbers, space.owned).astype(bool)
    fronts = analyse(space.comm, graph, space.width)
    return FactorSize(fronts.operations.sum(), fronts.entries.sum(), fronts=fronts)


def _of_grids(space: NodalSpace) -> FactorSize | None:
    comm, domain, width = space.comm, space.given_domain, space.width
    bodies, x = bodies_of(domain), domain.mesh.geometry.x
    unit = (
        np.ptp(gathered(comm, np.array([x.min(initial=0.0), x.max(initial=0.0)]))) / GRID_RESOLUTION
    )
    operations = entries = aspect = 0.0
    for body in range(len(bodies.names)):
        is_corner = np.zeros(len(x), bool)
        is_corner[domain.corners[: domain.cell_count][bodies.of_cell == body]] = True
        lines = [np.unique(each) for each in np.rint(x[is_corner] / unit).T]
        vertices = comm.allreduce(np.count_nonzero(is_corner))
        if anywhere(comm, np.prod([float(len(each)) for each in lines]) > vertices):
            return None
        lines = [np.unique(gathered(comm, each)) for each in lines]
        spacings = [np.diff(each).mean() for each in lines]
        aspect = max(aspect, max(spacings) / min(spacings))
        a, b, c = sorted(space.degree * (len(each) - 1.0) + 1 for each in lines)
        operations += width * a * b * c * _GRID_OPERATIONS * width**2 * a**2 * b
        entries += width * a * b * c * _GRID_ENTRIES * width * (a**2 * b) ** (1 / 3)
    return FactorSize(operations, entries, is_regular=True, stretch=space.degree * aspect**0.5)
