"""A mesh as a file gives it, and its reduction to one kind of cell."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import basix
import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError
from dualfem.geometries.arrays import entity_keys
from dualfem.geometries.domain import SAME_NODE
from dualfem.geometries.validity import check_cells, tangled_cells
from dualfem.layouts import Layout, lagrange_element

MAX_ITEMS = 100_000_000

type Label = tuple[str, int | None]

# Beyond this, volumes overflow.
_LARGEST_COORDINATE = 1e100
# A mesh is plane if z varies by less than this share of its size.
_PLANE = 1e-9


@dataclass
class Block:
    """Cells of one layout by node number, and the rows that belong to each (name, tag)."""

    layout: Layout
    nodes: Array
    groups: dict[Label, Array] = field(default_factory=dict)


@dataclass
class RawMesh:
    """Points with their numbers in the file, cells of any dimension, and named sets of nodes.

    `notes` say what the reader has left out or renamed.
    """

    numbers: Array
    points: Array
    blocks: list[Block]
    node_sets: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_axisymmetric: bool = False
    node_name: Callable[[int], str] = str


@dataclass(frozen=True)
class CleanMesh:
    """Cells in DOLFINx's node order. Groups hold `entity_keys`; node sets hold point indices.

    Points from `given_points` on were added to complete the cells.
    """

    shape: str
    order: int
    cells: Array
    points: Array
    given_points: int
    groups: dict[tuple[Label, int], Array]
    node_sets: dict[str, Array]
    notes: list[str]
    is_axisymmetric: bool


def check_claim(what: str, count: float, available: float) -> int:
    """A count from a header, if the file can hold it."""
    if not 0 <= count <= MAX_ITEMS or count != int(count):
        raise InputError(f"it claims {count:.0f} {what}; the limit is {MAX_ITEMS:,}")
    if count > available:
        raise InputError(f"it claims {int(count)} {what}, more than it holds: it is cut or damaged")
    return int(count)


def leading_run(values: Array, width: int, heading: list[int]) -> Array:
    """Some leading records of a flat list, which agree with the first in the `heading` columns."""
    rows = values[: min(len(values) // width, 2048) * width].reshape(-1, width)
    if not len(rows):
        raise InputError("its last cell is incomplete: it is cut or damaged")
    differs = (rows[:, heading] != rows[0, heading]).any(axis=1)
    return rows[: differs.argmax()] if differs.any() else rows


def unsupported_cell(shape: str, size: int | None = None) -> InputError:
    """The refusal of a kind of cell."""
    if shape in ("prism", "pyramid"):
        return InputError(
            f"it has {shape}s. Prisms (wedges) and pyramids are not supported: "
            "mesh with tetrahedra or hexahedra alone"
        )
    kind = f"{shape} cells with {size} nodes" if size else f"cells of the type {shape}"
    return InputError(
        f"it has {kind}. Supported are triangles, quadrilaterals, tetrahedra and hexahedra "
        "up to third order"
    )


def cleaned(raw: RawMesh) -> CleanMesh:
    """Keep the cells of the highest dimension, once each, as complete cells of one kind."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dim = max((block.layout.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "it has no 2D or 3D cells. If it has physical groups, one must contain the "
            "domain itself"
        )
    shapes = {block.layout.shape for block in blocks if block.layout.dim == dim}
    if dim == 3 and len(shapes) > 1:
        raise InputError("it mixes tetrahedra and hexahedra: mesh with one kind alone")
    shape = "triangle" if len(shapes) > 1 else shapes.pop()
    order = max(block.layout.order for block in blocks if block.layout.dim == dim)
    find = _Numbering(raw)
    builder = _CellBuilder(raw.points, shape, order)
    groups: dict[tuple[Label, int], list[Array]] = {}
    for block in blocks:
        if block.layout.dim == dim:
            keys = builder.add(block.layout, find(block.nodes))
        else:
            keys = entity_keys(find(block.nodes[:, : block.layout.vertices]))[:, None]
        for label, rows in block.groups.items():
            groups.setdefault((label, block.layout.dim), []).append(keys[rows].ravel())
    cells, points = builder.finish()
    used = points[np.unique(cells)]
    if not np.isfinite(used).all() or np.abs(used).max() > _LARGEST_COORDINATE:
        raise InputError("a node has a coordinate that is not a finite number")
    if dim == 2 and np.ptp(used[:, 2]) > _PLANE * np.ptp(used, axis=0).max():
        raise InputError(
            "it is a surface (shell) that does not lie in a plane z = const, and has no volume "
            "cells. Mesh the volume, and put it in a physical group"
        )
    points = np.where(np.isfinite(points), points, 0.0)[:, :dim]
    check_cells(shape, cells, points)
    cells = _shared_nodes(shape, order, cells)
    notes = raw.notes + tangled_cells(shape, order, cells, points)
    merged = {key: np.unique(np.concatenate(parts)) for key, parts in groups.items()}
    node_sets = {name: find(nodes) for name, nodes in raw.node_sets.items()}
    return CleanMesh(
        shape, order, cells, points, len(raw.points), merged, node_sets, notes, raw.is_axisymmetric
    )


class _Numbering:
    """From the node numbers of a file to rows of its points."""

    def __init__(self, raw: RawMesh) -> None:
        numbers, self._name = raw.numbers, raw.node_name
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]
        if not len(numbers):
            raise InputError("it has no nodes")
        points = raw.points[self._order]
        moved = (self._sorted[1:] == self._sorted[:-1]) & (points[1:] != points[:-1]).any(axis=1)
        if len(twice := self._sorted[1:][moved]):
            raise InputError(f"it defines node {self._name(twice[0])} twice")

    def __call__(self, numbers: Array) -> Array:
        places = np.minimum(np.searchsorted(self._sorted, numbers), len(self._sorted) - 1)
        if len(missing := numbers[self._sorted[places] != numbers]):
            raise InputError(
                f"it refers to node {self._name(missing[0])}, which it does not define"
            )
        return self._order[places]


class _CellBuilder:
    """Resamples cells at the nodes of one Lagrange element, adding the points that are missing."""

    def __init__(self, points: Array, shape: str, order: int) -> None:
        self._points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        self._shape = shape
        self._targets = lagrange_element(shape, order).basix_element.points
        self._cells: list[Array] = []
        self._keys: list[Array] = []
        self._new_points: list[Array] = []

    def add(self, layout: Layout, nodes: Array) -> Array:
        """Add the cells, and return the keys of the one or two cells that each has become."""
        parts = [self._targets]
        if layout.shape != self._shape:
            halves = layout.points[[[0, 1, 2], [0, 2, 3]]]
            parts = list(lagrange_element("triangle", 1).tabulate(0, self._targets)[0] @ halves)
        vertices = len(basix.geometry(basix.CellType[self._shape]))
        for targets in parts:
            self._cells.append(self._resample(layout, nodes, targets))
            self._keys.append(entity_keys(self._cells[-1][:, :vertices]))
        return np.column_stack(self._keys[-len(parts) :])

    def finish(self) -> tuple[Array, Array]:
        """The cells without repeats, and the points."""
        once = np.sort(np.unique(np.concatenate(self._keys), return_index=True)[1])
        return np.vstack(self._cells)[once], np.vstack([self._points, *self._new_points])

    def _resample(self, layout: Layout, nodes: Array, targets: Array) -> Array:
        distance = np.abs(targets[:, None] - layout.points).sum(axis=2)
        cells = nodes[:, distance.argmin(axis=1)]
        absent = distance.min(axis=1) > SAME_NODE
        if absent.any():
            points = _interpolation(layout, targets[absent]) @ self._points[nodes]
            first = len(self._points) + sum(map(len, self._new_points))
            cells[:, absent] = first + np.arange(points.size // 3).reshape(points.shape[:2])
            self._new_points.append(points.reshape(-1, 3))
        return cells


def _interpolation(layout: Layout, targets: Array) -> Array:
    """The shape functions of a Lagrange or serendipity cell at the targets."""
    powers = np.array(list(itertools.product(range(layout.order + 1), repeat=layout.dim)))
    if layout.vertices == layout.dim + 1:
        powers = powers[powers.sum(axis=1) <= layout.order]
        if len(powers) > layout.size:
            return _incomplete_cubic(layout, targets)
    elif len(powers) > layout.size:
        powers = powers[(powers > 1).sum(axis=1) <= 1]

    def monomials(points: Array) -> Array:
        return np.prod(points[:, None] ** powers, axis=2)

    return monomials(targets) @ np.linalg.inv(monomials(layout.points))


def _incomplete_cubic(layout: Layout, targets: Array) -> Array:
    """A face's centre is ¼ of its edge nodes less ⅙ of its vertices, exactly so for quadratics."""
    on_face = [np.c_[1 - each.sum(axis=1), each] > SAME_NODE for each in (targets, layout.points)]
    within = (on_face[1][None] <= on_face[0][:, None]).all(axis=2)
    return within * np.where(np.arange(layout.size) < layout.vertices, -1 / 6, 1 / 4)


def _shared_nodes(shape: str, order: int, cells: Array) -> Array:
    """The cells with one node for each place on an edge or a face, whoever names it."""
    if order == 1:
        return cells
    linear = lagrange_element(shape, 1)
    weights = np.rint(
        216 * linear.tabulate(0, lagrange_element(shape, order).basix_element.points)[0]
    )
    places = entity_keys(cells[:, None, : weights.shape[1]], weights)
    _, first, index = np.unique(places, return_index=True, return_inverse=True)
    nodes = cells.ravel()[first]
    if len(np.unique(nodes)) < len(nodes):
        raise InputError("a mid-side node is used in two different places: its cells are damaged")
    return nodes[index].reshape(cells.shape)
