"""Cells that no solver can use: flat, tangled, or folded over each other."""

import basix
import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError
from dualfem.geometries.arrays import entity_keys
from dualfem.layouts import lagrange_element

# A cell with less than this share of the volume of its box is flat, but for rounding.
_NO_VOLUME = 1e-14


def check_cells(shape: str, cells: Array, points: Array) -> None:
    """Raise unless the cells, taken as straight, have a volume and lie side by side."""
    reference = basix.geometry(basix.CellType[shape])
    corners = points[cells[:, : len(reference)]]
    middles, size = corners.mean(axis=1), np.ptp(corners, axis=1).max(axis=1)[:, None, None]
    volumes = _determinants(shape, 1, corners / np.where(size > 0, size, 1), reference.mean(axis=0))
    flat = ~(np.abs(volumes) > _NO_VOLUME) | (np.diff(np.sort(cells, axis=1), axis=1) == 0).any(
        axis=1
    )
    if flat.any():
        raise InputError(_some(flat, "have no volume or repeat a node", middles))
    if (tangled := _are_tangled(shape, 1, corners)).any():
        raise InputError(_some(tangled, "fold over themselves", middles))

    facets = cells[:, basix.topology(basix.CellType[shape])[-2]]
    keys = entity_keys(facets).ravel()
    order = np.argsort(keys)
    shared = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    if (np.diff(shared) == 1).any():
        raise InputError("more than two cells share a facet: its cells overlap")
    one, other = order[shared], order[shared + 1]
    x = points[facets.reshape(len(keys), -1)[one]]
    if x.shape[1] == 2:
        normals = (x[:, 1] - x[:, 0])[:, ::-1] * [1, -1]
    else:  # the diagonals of a quadrilateral, or two sides of a triangle
        normals = np.cross(x[:, -1] - x[:, 0], x[:, 2] - x[:, 1])
    centres = x.mean(axis=1)
    sides = [
        np.vecdot(middles[each // facets.shape[1]] - centres, normals) for each in (one, other)
    ]
    if (folded := np.sign(sides[0]) == np.sign(sides[1])).any():
        where = np.round(centres[folded][0], 6).tolist()
        raise InputError(f"its cells fold over each other and overlap, as near {where}")


def tangled_cells(shape: str, order: int, cells: Array, points: Array) -> list[str]:
    """A note on curved cells that turn inside out in places, as meshers sometimes leave them."""
    if order == 1 or not (tangled := _are_tangled(shape, order, points[cells])).any():
        return []
    problem = "are so curved that they fold over themselves"
    return [_some(tangled, problem, points[cells].mean(axis=1)) + ". Results there are wrong"]


def _are_tangled(shape: str, order: int, nodes: Array) -> Array:
    samples = basix.make_quadrature(basix.CellType[shape], 2)[0]
    if order == 1 and shape in ("triangle", "tetrahedron"):
        return np.zeros(len(nodes), bool)
    signs = np.array([np.sign(_determinants(shape, order, nodes, each)) for each in samples])
    return (signs != signs[0]).any(axis=0)


def _determinants(shape: str, order: int, nodes: Array, point: Array) -> Array:
    return np.linalg.det(lagrange_element(shape, order).tabulate(1, point[None])[1:, 0] @ nodes)


def _some(flags: Array, problem: str, middles: Array) -> str:
    return f"{flags.sum()} cells {problem}, one near {np.round(middles[flags][0], 6).tolist()}"
