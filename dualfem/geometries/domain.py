"""A DOLFINx mesh with its regions: what stands behind a `Geometry`."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Iterator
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

from dualfem.errors import InputError, unknown_name, warn
from dualfem.geometries.regions import (
    Predicate,
    Region,
    RegionLike,
    describe,
    evaluate_predicate,
    has_indices,
    indexed_regions,
    region_keys,
)
from dualfem.layouts import lagrange_element

type Array = NDArray[Any]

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

    def cells_near(self, x: Array) -> tuple[Array, Array]:
        """Pairs of a row of x and an owned cell that may hold it. Collective on first use."""
        tree = self._cell_tree
        if not (self.cell_count and len(x)):
            return np.empty(0, int), np.empty(0, int)
        boxes = dolfinx.geometry.compute_collisions_points(tree, x)
        return np.repeat(np.arange(len(x)), np.diff(boxes.offsets)), boxes.array

    def outside(self, point: tuple[float, ...]) -> InputError:
        """The error for a point that no cell holds."""
        lower, upper = self.bounding_box
        return InputError(
            f"The point {point} lies outside the mesh, which reaches from {lower.tolist()} to "
            f"{upper.tolist()}."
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
        """The regions with this name or tag number, in any dimension; or those of some indices."""
        if has_indices(key):
            return indexed_regions(self.mesh, key)
        if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
            raise InputError(
                "A region is a name, a tag number, a list of those, an array of indices or a "
                f"function of x, not {key!r}."
            )
        found = [each for each in self.regions if key in (each.name, each.number)]
        found = found or [
            each for each in self.regions if str(key) in (each.name, str(each.number))
        ]
        if not found:
            raise unknown_name("region", key, self.names)
        return found

    def names_in(self, region: RegionLike | None) -> set[object]:
        """What makes two region arguments the same."""
        keys = [] if region is None else region_keys(region)
        return {key if callable(key) else self.lookup(key)[0].name for key in keys}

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
        if not {self.dim - 1, self.dim} <= dims:
            return self.dim if self.dim in dims else self.dim - 1
        if has_indices(key):
            return self.dim - self._is_boundary(key)
        self._warn_of_both(key, self.dim - (not prefer_cells))
        return self.dim - (not prefer_cells)

    def support_regions(self, key: Any) -> list[Region]:
        """Those that a key stands for where any dimension will do: a surface, if there is one."""
        regions = self.lookup(key)
        dims = {each.dim for each in regions}
        if {self.dim - 1, self.dim} <= dims and not (has_indices(key) and self._is_boundary(key)):
            self._warn_of_both(key, self.dim - 1)
        chosen = next(each for each in (self.dim - 1, 0, 1, self.dim) if each in dims)
        return [each for each in regions if each.dim == chosen]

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

    def _is_boundary(self, indices: Array) -> bool:
        inner = np.setdiff1d(self.owned(self.dim - 1, indices), self.exterior_facets)
        return not self.comm.allreduce(len(inner))

    def _warn_of_both(self, key: Any, chosen: int) -> None:
        """Files often give a surface the name of its cells, so a name for a surface is no news."""
        taken = f"both cells and facets, and the {self.kind(chosen)} are taken here."
        if has_indices(key):
            warn(
                f"These indices could be those of {taken} To say which, give "
                "dolfinx.mesh.meshtags(mesh, dim, indices, 1) as the region."
            )
        elif chosen == self.dim or str(key).isdigit():
            warn(
                f"The region {key!r} stands for {taken} Give them different tags or names, or "
                "give the indices, as from tags.find()."
            )

    def _named(self, key: object, dim: int, purpose: str) -> Array:
        regions = self.lookup(key)
        fitting = [each for each in regions if each.dim == dim]
        fitting = fitting or [each for each in regions if dim in each.entities]
        if not fitting:
            wanted = "a volume (cells)" if dim == self.dim else "a surface (facets)"
            known = [each.name for each in self.regions if each.dim == dim]
            raise InputError(
                f"{purpose} needs {wanted}, but the region {describe(key)} consists of "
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
