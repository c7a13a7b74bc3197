"""The values of a finite element function at many points, which may lie on any rank."""

from typing import Any

import dolfinx
import numpy as np
from scipy.spatial import KDTree

from dualfem.algebra.vectors import Array, gathered
from dualfem.geometries.domain import Domain

# A point this far outside the reference cell is still in it, but for rounding.
_ON_BOUNDARY = 1e-8
# Pulling back stops at this step. The next one would be its square.
_LOCATED = 1e-6
# A cell's map means little further out than this, and may be singular there.
_FAR = 0.75
# A point outside the mesh, as a finer mesh of a curve has, goes to the best of so many cells.
_NEAREST_CELLS = 8


def values_at(function: dolfinx.fem.Function, points: Array) -> Array:
    """Shape (points, components), for this rank's points. Beyond the mesh it is extrapolated."""
    domain = Domain(function.function_space.mesh, [])
    comm, cells = domain.comm, np.arange(domain.cell_count, dtype=np.int32)
    domain.connectivity(domain.dim, domain.dim)
    tree = dolfinx.geometry.bb_tree(domain.mesh, domain.dim, padding=0.0, entities=cells)
    for rank in range(comm.size):
        asked = comm.bcast(points, rank)
        point, cell = np.empty((2, 0), int)
        if domain.cell_count:
            boxes = dolfinx.geometry.compute_collisions_points(tree, asked)
            point, cell = np.repeat(np.arange(len(asked)), np.diff(boxes.offsets)), boxes.array
        found = _best(function, domain, asked, point, cell)
        is_found = np.zeros(len(asked), bool)
        is_found[gathered(comm, found[0][found[1] < _ON_BOUNDARY])] = True
        parts = [found]
        if len(lost := np.flatnonzero(~is_found)) and domain.cell_count:
            tries = np.arange(min(_NEAREST_CELLS, domain.cell_count)) + 1
            nearest = KDTree(domain.midpoints).query(asked[lost], tries)[1].ravel()
            parts.append(_best(function, domain, asked, np.repeat(lost, len(tries)), nearest))
        if answers := comm.gather(parts, rank):
            point, miss, values = map(np.concatenate, zip(*sum(answers, []), strict=True))
            result = values[_least(point, miss)]
    return result


def probe(function: dolfinx.fem.Function, domain: Domain, points: Array) -> Array:
    """The same for points that every rank gives, and that must lie in the mesh."""
    x = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    point, cell = domain.cells_near(x)
    xi, miss = _reference_points(domain, x[point], cell)
    near = miss <= domain.bulge
    point, cell, xi, miss = point[near], cell[near], xi[near], np.maximum(miss[near], 0)
    # Where bodies touch, the same cell must win on any number of ranks.
    centres = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0][cell]].mean(axis=1)
    keys = gathered(domain.comm, np.c_[point, miss.round(6), centres])
    order = np.lexsort(keys.T[::-1])
    found, first = np.unique(keys[order, 0], return_index=True)
    if len(lost := np.setdiff1d(np.arange(len(x)), found)):
        raise domain.outside(tuple(points[lost[0]].tolist()))
    return gathered(domain.comm, _values(function, cell, xi))[order[first]]


def _best(
    function: dolfinx.fem.Function, domain: Domain, points: Array, point: Array, cell: Array
) -> tuple[Array, Array, Array]:
    """Of the candidate cells of each point: the point, its least miss, and the value there."""
    xi, miss = _reference_points(domain, points[point], cell)
    best = _least(point, miss)
    return point[best], miss[best], _values(function, cell[best], xi[best])


def _reference_points(domain: Domain, x: Array, cell: Array) -> tuple[Array, Array]:
    """Those of points in their cells, and how far they lie outside the reference cell."""
    element, geometry, x = domain.coordinate_element, domain.mesh.geometry, x[:, : domain.dim]
    cells = geometry.dofmaps[0]
    if len(cell) < len(cells):
        cells, cell = cells[cell], np.arange(len(cell))
    nodes, middle = geometry.x[cells, : domain.dim], element.points.mean(axis=0)
    # Most cells are affine, and for the others the map at their middle is a start.
    mapped = element.tabulate(1, middle[None])[:, 0, :, 0] @ nodes
    inverses = np.linalg.inv(mapped[:, 1:])
    bends = (nodes - mapped[:, :1]) @ inverses + middle - element.points
    xi = middle + np.einsum("pi,pij->pj", x - mapped[cell, 0], inverses[cell])
    bent = np.flatnonzero((np.abs(bends).max(axis=(1, 2)) > _ON_BOUNDARY)[cell])
    xi[bent] = _pulled_back(element, nodes[cell[bent]], x[bent], np.clip(xi[bent], 0, 1))
    beyond = sum(xi.T) if domain.mesh.ufl_cell().is_simplex else np.maximum.reduce(list(xi.T))
    return xi, np.maximum.reduce([beyond - 1, *-xi.T])


def _values(function: dolfinx.fem.Function, cell: Array, xi: Array) -> Array:
    space = function.function_space
    basis = space.ufl_element().basix_element.tabulate(0, xi)[0, :, :, 0]
    values = function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[cell]]
    return np.einsum("pn,pnk->pk", basis, values)


def _least(groups: Array, values: Array) -> Array:
    """The position of the least value in each group."""
    least, position = np.full(groups.max(initial=-1) + 1, np.inf), np.arange(len(groups))
    np.minimum.at(least, groups, values)
    chosen, is_least = np.full(len(least), -1), values == least[groups]
    chosen[groups[is_least]] = position[is_least]
    return chosen[chosen >= 0]


def _pulled_back(element: Any, nodes: Array, x: Array, xi: Array) -> Array:
    """Newton's method from `xi`, on those points that still move."""
    moving = np.arange(len(x))
    for _ in range(12):
        table = element.tabulate(1, xi[moving])[..., 0]
        mapped = np.moveaxis(table, 0, 1) @ nodes[moving]
        jacobians, misfits = mapped[:, 1:].mT, (x[moving] - mapped[:, 0])[..., None]
        step = np.linalg.solve(jacobians, misfits)[..., 0]
        xi[moving] += step
        is_near = np.abs(xi[moving] - 0.5).max(axis=1) < 0.5 + _FAR
        moving = moving[is_near & (np.abs(step).max(axis=1) > _LOCATED)]
    return xi
