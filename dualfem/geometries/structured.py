"""Rectangles and boxes. Each rank makes a block of the grid, so cuts between ranks are flat."""

import itertools
import math
from collections.abc import Sequence

import basix
import numpy as np
from mpi4py import MPI

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError, check_choice, check_count, check_point
from dualfem.geometries.domain import Domain
from dualfem.geometries.geometry import Geometry, communicator, geometry_of
from dualfem.geometries.meshing import build_mesh
from dualfem.geometries.regions import Region
from dualfem.memory import check_mesh_size

_SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}


def rectangle(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: int | Sequence[int],
    cell: str = "quadrilateral",
    comm: MPI.Intracomm | None = None,
) -> Geometry:
    """A grid with the regions `left`, `right`, `bottom` and `top`.

    `cell="triangle"` cuts each square from its lower left to its upper right corner.
    """
    check_choice("cell", cell, ("quadrilateral", "triangle"))
    return _grid(2, lower, upper, cells, cell, communicator(comm))


def box(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: int | Sequence[int],
    cell: str = "hexahedron",
    comm: MPI.Intracomm | None = None,
) -> Geometry:
    """A grid with the regions `left`, `right` (x), `front`, `back` (y), `bottom` and `top` (z).

    `cell="tetrahedron"` cuts each cube into six.
    """
    check_choice("cell", cell, ("hexahedron", "tetrahedron"))
    return _grid(3, lower, upper, cells, cell, communicator(comm))


def _grid(
    dim: int,
    lower: Sequence[float],
    upper: Sequence[float],
    cells: int | Sequence[int],
    cell: str,
    comm: MPI.Intracomm,
) -> Geometry:
    low, high = (
        np.array(check_point(*each, (dim,))) for each in (("lower", lower), ("upper", upper))
    )
    if not (low < high).all():
        raise InputError(
            f"upper must exceed lower in every direction, but they are {upper} and {lower}."
        )
    given = list(cells) if isinstance(cells, Sequence | np.ndarray) else [cells] * dim
    if len(given) != dim:
        raise InputError(f"cells must be one count or {dim} counts, not {cells!r}.")
    check_mesh_size(comm, dim, math.prod(check_count("cells", each) + 1 for each in given))
    counts = np.array(given, int)

    first_corner = np.ravel_multi_index(_own_block(comm, counts), counts + 1)
    offsets = np.ravel_multi_index(tuple(np.moveaxis(_cuts(cell), 2, 0)), counts + 1)
    connectivity = (first_corner[:, None, None] + offsets).reshape(-1, offsets.shape[1])
    nodes = int(np.prod(counts + 1))
    own_nodes = np.arange(nodes * comm.rank // comm.size, nodes * (comm.rank + 1) // comm.size)
    lines = [np.linspace(*each) for each in zip(low, high, counts + 1, strict=True)]
    index = np.unravel_index(own_nodes, counts + 1)
    points = np.column_stack([line[each] for line, each in zip(lines, index, strict=True)])
    domain = Domain(build_mesh(comm, cell, 1, connectivity, points), [])

    facets = domain.exterior_facets
    owners, places = domain.incidence(dim - 1, facets)
    vertices = np.array(basix.topology(basix.CellType[cell])[dim - 1])[places]
    x = domain.mesh.geometry.x[domain.corners[owners[:, None], vertices]]
    for side, name in enumerate(_SIDES[dim]):
        axis, end = divmod(side, 2)
        on_side = (x[:, :, axis] == (low, high)[end][axis]).all(axis=1)
        domain.regions.append(Region(name, side + 1, dim - 1, {dim - 1: facets[on_side]}))
    return geometry_of(domain)


def _own_block(comm: MPI.Intracomm, counts: Array) -> tuple[Array, ...]:
    """The grid indices of this rank's cells."""
    parts, left = np.ones_like(counts), comm.size
    for factor in range(2, comm.size + 1):
        while left % factor == 0:
            parts[np.argmax(counts / parts)] *= factor
            left //= factor
    place = np.array(np.unravel_index(comm.rank, parts))
    ranges = map(np.arange, counts * place // parts, counts * (place + 1) // parts)
    return tuple(each.ravel() for each in np.meshgrid(*ranges, indexing="ij"))


def _cuts(cell: str) -> Array:
    """The vertices of the cells in one grid cube: (cells, vertices, dim)."""
    vertices = basix.geometry(basix.CellType[cell]).astype(int)
    dim = vertices.shape[1]
    if len(vertices) == 2**dim:
        return vertices[None]
    # One simplex for each path along the edges from the lowest corner to the highest.
    paths = [vertices[[0, *order]] for order in itertools.permutations(range(1, dim + 1))]
    return np.cumsum(paths, axis=1)
