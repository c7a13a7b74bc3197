"""A DOLFINx mesh with its regions: what stands behind a `Geometry`."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from numpy.typing import NDArray

from dualfem.errors import InputError, collectively, unknown_name

type Array = NDArray[Any]
type Predicate = Callable[[Array], Array]
type RegionLike = str | int | Predicate | Sequence[RegionLike]

# Nodes of reference cells lie at simple fractions, so nearer than this they are the same.
SAME_NODE = 1e-9
# How far a curved cell may bulge beyond the hull of its nodes, and a point miss a straight one.
_BULGE, _NEAR_MISS = 0.02, 1e-6

_held: list[Any] = []


def _hold(mesh: dolfinx.mesh.Mesh | None = None) -> None:
    """Keep a mesh until the first call after its last use.

    A mesh frees its communicator. If that happens while an exception unwinds, mpi4py's clean-up
    fails with its lock taken, and the next collective call waits for ever.
    """
    if mesh is not None and not any(each is mesh._cpp_object for each in _held):
        _held.append(mesh._cpp_object)
    _held.append(object())  # shows how many references the list alone makes
    counts = [sys.getrefcount(each) for each in _held]
    _held[:] = [each for each, count in zip(_held, counts, strict=True) if count > counts[-1]]


@dataclass(frozen=True)
class Region:
    """Local mesh entities by dimension. A node set also lists the entities that its nodes fill."""

    name: str
    number: int | None
    dim: int
    entities: dict[int, Array]


@dataclass(frozen=True, eq=False)
class Domain:
    """`parents` gives, for each owned cell, the cell of `coarser` and which child of it it is.

    A domain stands for the mesh with the coordinates `x`, which it had when the domain was made.
    """

    mesh: dolfinx.mesh.Mesh
    regions: list[Region]
    coarser: Domain | None = None
    parents: tuple[Array, Array] | None = field(default=None, repr=False)
    is_axisymmetric: bool = False  # its file says so
    x: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        _hold(self.mesh)
        object.__setattr__(self, "x", self.mesh.geometry.x.copy())

    @property
    def has_moved(self) -> bool:
        """Whether the user has since changed the coordinates in place. Collective."""
        return self.comm.allreduce(not np.array_equal(self.x, self.mesh.geometry.x), MPI.LOR)

    def as_it_is(self) -> Domain:
        """This domain, or a new one if the mesh has moved."""
        return replace(self) if self.has_moved else self

    @contextmanager
    def as_it_was(self) -> Iterator[None]:
        """Give the mesh this domain's coordinates for the length of a block."""
        x = self.mesh.geometry.x
        if np.array_equal(x, self.x):
            yield
            return
        current, x[:] = x.copy(), self.x
        try:
            yield
        finally:
            x[:] = current

    @property
    def comm(self) -> MPI.Intracomm:
        """The ranks that share the mesh."""
        return self.mesh.comm

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return self.mesh.topology.dim

    @property
    def order(self) -> int:
        """The polynomial degree of the cells' shape."""
        return self.mesh.geometry.cmaps[0].degree

    @property
    def cell_count(self) -> int:
        """The number of cells that this rank owns."""
        return self.mesh.topology.index_map(self.dim).size_local

    @property
    def names(self) -> list[str]:
        """The names of the regions."""
        return list(dict.fromkeys(region.name for region in self.regions))

    @cached_property
    def coordinate_element(self) -> basix.finite_element.FiniteElement:
        """The scalar element of the map from the reference cell."""
        cmap = self.mesh.geometry.cmaps[0]
        variant = basix.LagrangeVariant(cmap.variant)
        return basix.create_element(
            basix.ElementFamily.P, self.mesh.basix_cell(), cmap.degree, variant
        )

    @cached_property
    def corners(self) -> Array:
        """The geometry nodes at the vertices of each local cell."""
        return self.mesh.geometry.dofmaps[0][:, : len(basix.geometry(self.mesh.basix_cell()))]

    @cached_property
    def midpoints(self) -> Array:
        """The mean of each owned cell's vertices, shape (cells, 3)."""
        cells = np.arange(self.cell_count, dtype=np.int32)
        self.mesh.topology.create_connectivity(self.dim, self.dim)
        return dolfinx.mesh.compute_midpoints(self.mesh, self.dim, cells).reshape(-1, 3)

    @cached_property
    def exterior_facets(self) -> Array:
        """The owned facets on the boundary."""
        self.connectivity(self.dim - 1, self.dim)
        return dolfinx.mesh.exterior_facet_indices(self.mesh.topology)

    @cached_property
    def bounding_box(self) -> tuple[Array, Array]:
        """The lowest and the highest coordinates."""
        x = self.mesh.geometry.x[:, : self.dim]
        local = (x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf))
        lower, upper = zip(*self.comm.allgather(local), strict=True)
        return np.min(lower, axis=0), np.max(upper, axis=0)

    @property
    def bulge(self) -> float:
        """How far a cell may reach beyond the hull of its nodes, relative to its size."""
        return _BULGE if self.order > 1 else _NEAR_MISS

    def cells_near(self, x: Array) -> Array:
        """The owned cells that may hold a point of shape (1, 3). Collective on first use."""
        tree = self._cell_tree
        return (
            dolfinx.geometry.compute_collisions_points(tree, x).array
            if self.cell_count
            else np.empty(0, int)
        )

    @cached_property
    def _cell_tree(self) -> dolfinx.geometry.BoundingBoxTree:
        cells = np.arange(self.cell_count, dtype=np.int32)
        self.connectivity(self.dim, self.dim)
        padding = self.bulge * self.mesh.h(self.dim, cells).max(initial=0)
        return dolfinx.geometry.bb_tree(self.mesh, self.dim, padding=padding, entities=cells)

    def connectivity(self, source: int, target: int) -> Any:
        """The adjacency list between two dimensions. Collective on first use."""
        topology = self.mesh.topology
        topology.create_entities(source)
        topology.create_entities(target)
        topology.create_connectivity(source, target)
        return topology.connectivity(source, target)

    def cell_entities(self, dim: int) -> Array:
        """The entities of each local cell, in the order of the reference cell."""
        count = len(basix.topology(self.mesh.basix_cell())[dim])
        return self.connectivity(self.dim, dim).array.reshape(-1, count)

    def incidence(self, dim: int, entities: Array) -> tuple[Array, Array]:
        """For each entity, one cell that has it, and its place in that cell."""
        if dim == self.dim:
            return entities, np.zeros_like(entities)
        up = self.connectivity(dim, self.dim)
        cells = up.array[up.offsets[entities]]
        return cells, (self.cell_entities(dim)[cells] == entities[:, None]).argmax(axis=1)

    def owned(self, dim: int, entities: Array) -> Array:
        """Those of the entities that this rank owns."""
        return entities[entities < self.mesh.topology.index_map(dim).size_local]

    def with_ghosts(self, of_cells: Array) -> Array:
        """A number for each owned cell, extended to the ghost cells. Collective."""
        vector = dolfinx.la.vector(self.mesh.topology.index_map(self.dim))
        vector.array[: self.cell_count] = of_cells
        vector.scatter_forward()
        return vector.array.astype(of_cells.dtype)

    def lookup(self, key: object) -> list[Region]:
        """The regions with this name or tag number, in any dimension."""
        if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
            raise InputError(
                "A region is a name, a tag number, a list of those or a function of x, "
                f"not {key!r}."
            )
        found = [each for each in self.regions if key in (each.name, each.number)]
        found = found or [
            each for each in self.regions if str(key) in (each.name, str(each.number))
        ]
        if not found:
            raise unknown_name("region", key, self.names)
        return found

    def select(self, region: RegionLike, dim: int, purpose: str) -> Array:
        """The owned cells or facets of a region. `purpose` names the caller in messages."""
        parts = [np.empty(0, np.int32)]
        for key in region_keys(region):
            parts.append(self._where(key, dim) if callable(key) else self._named(key, dim, purpose))
            if not self.comm.allreduce(len(parts[-1])):
                raise InputError(
                    f"{purpose}: the region {describe(key)} has no {self.kind(dim)} in it."
                )
        return self.owned(dim, np.unique(np.concatenate(parts))).astype(np.int32)

    def natural_dim(self, region: RegionLike, prefer_cells: bool = False) -> int:
        """Whether a region that may be either stands for facets or for cells."""
        key = region_keys(region)[0]
        if callable(key):
            inside = self._vertex_flags(key)[self.corners].all(axis=1)
            return self.dim if self.comm.allreduce(inside.sum()) else self.dim - 1
        dims = {each.dim for each in self.lookup(key)}
        return (
            self.dim
            if self.dim in dims and (prefer_cells or self.dim - 1 not in dims)
            else self.dim - 1
        )

    def is_predicate(self, function: Any) -> bool:
        """Whether something is a region's function, which is told apart by its booleans."""
        corners = np.pad(np.transpose(self.bounding_box), ((0, 3 - self.dim), (0, 0)))
        try:
            return np.asarray(function(corners)).dtype == bool
        except Exception:  # a function of (x, t), or a faulty one, which its user then reports
            return False

    def position(self, x: Array) -> list[float]:
        """A point's coordinates, for messages."""
        return np.round(x[: self.dim], 9).tolist()

    def kind(self, dim: int) -> str:
        """What users call entities of this dimension."""
        return {0: "points", 1: "edges", self.dim - 1: "facets", self.dim: "cells"}[dim]

    def _named(self, key: object, dim: int, purpose: str) -> Array:
        regions = self.lookup(key)
        fitting = [each for each in regions if each.dim == dim]
        fitting = fitting or [each for each in regions if dim in each.entities]
        if not fitting:
            wanted = "a volume (cells)" if dim == self.dim else "a surface (facets)"
            known = [each.name for each in self.regions if each.dim == dim]
            raise InputError(
                f"{purpose} needs {wanted}, but the region {key!r} consists of "
                f"{self.kind(regions[0].dim)}. Regions of that kind: {', '.join(known) or 'none'}."
            )
        return np.concatenate([each.entities[dim] for each in fitting])

    def _where(self, predicate: Predicate, dim: int) -> Array:
        if dim == self.dim:
            return np.flatnonzero(evaluate_predicate(self.comm, predicate, self.midpoints))
        cells, places = self.incidence(dim, self.exterior_facets)
        vertices = np.array(basix.topology(self.mesh.basix_cell())[dim])[places]
        inside = self._vertex_flags(predicate)[self.corners[cells[:, None], vertices]]
        return self.exterior_facets[inside.all(axis=1)]

    def _vertex_flags(self, predicate: Predicate) -> Array:
        return evaluate_predicate(self.comm, predicate, self.mesh.geometry.x)


def region_keys(region: RegionLike) -> list[Any]:
    """The names, numbers and predicates that make up a region argument."""
    if not isinstance(region, list | tuple | set | frozenset | range):
        return [region]
    if not region:
        raise InputError("A list of regions must not be empty.")
    return [key for each in region for key in region_keys(each)]


def describe(region: RegionLike | None) -> str:
    """A region argument, for messages."""
    if region is None:
        return "the whole domain"
    return ", ".join(
        "given by a function" if callable(key) else repr(key) for key in region_keys(region)
    )


def evaluate_predicate(comm: MPI.Intracomm, predicate: Predicate, points: Array) -> Array:
    """The flags that a user's predicate gives to points of shape (n, 3)."""
    with collectively(comm):
        try:
            flags = np.asarray(predicate(points.T.copy()))
        except Exception as error:
            raise InputError(
                f"A region's function failed on coordinates x of shape (3, n): {error!r}. "
                "Combine conditions with & and |."
            ) from error
        if flags.dtype != bool or flags.shape not in ((len(points),), ()):
            raise InputError(
                "A region's function must return True or False for each of the n points in x, "
                f"not {flags.dtype} values of shape {flags.shape}."
            )
    return np.broadcast_to(flags, len(points))


def lagrange_element(cell: str, order: int, shape: tuple[int, ...] | None = None) -> Any:
    """The Lagrange element with equally spaced nodes, as mesh files have them."""
    variant = basix.LagrangeVariant.equispaced if order > 2 else basix.LagrangeVariant.unset
    return basix.ufl.element("Lagrange", cell, order, lagrange_variant=variant, shape=shape)


def build_mesh(
    comm: MPI.Intracomm,
    cell: str,
    order: int,
    cells: Array,
    points: Array,
    repartition: bool = False,
) -> dolfinx.mesh.Mesh:
    """A mesh from each rank's cells and points. Cells stay on their rank unless told otherwise."""

    def stay(*_: object) -> Any:
        return dolfinx.graph.adjacencylist(
            np.full((len(cells), 1), comm.rank, np.int32)
        )._cpp_object

    _hold()
    element = ufl.Mesh(lagrange_element(cell, order, (points.shape[1],)))
    partitioner = None if repartition or comm.size == 1 else stay
    return dolfinx.mesh.create_mesh(comm, cells, element, points, partitioner)


def input_positions(mesh: dolfinx.mesh.Mesh) -> Array:
    """For each cell of a mesh that was not repartitioned, its row in this rank's input."""
    original = np.asarray(mesh.topology.original_cell_index)
    return original - (mesh.comm.scan(len(original)) - len(original))
