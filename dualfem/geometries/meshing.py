"""Making a DOLFINx mesh from arrays, and keeping it until it is safe to free."""

import sys
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from dualfem.algebra.vectors import Array
from dualfem.layouts import lagrange_element

_held: list[Any] = []


def hold(mesh: dolfinx.mesh.Mesh | None = None) -> None:
    """Keep a mesh until the first call after its last use.

    A mesh frees its communicator. If that happens while an exception unwinds, mpi4py's clean-up
    fails with its lock taken, and the next collective call waits for ever.
    """
    if mesh is not None and not any(each is mesh._cpp_object for each in _held):
        _held.append(mesh._cpp_object)
    _held.append(object())  # shows how many references the list alone makes
    counts = [sys.getrefcount(each) for each in _held]
    _held[:] = [each for each, count in zip(_held, counts, strict=True) if count > counts[-1]]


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

    hold()
    element = ufl.Mesh(lagrange_element(cell, order, (points.shape[1],)))
    partitioner = None if repartition or comm.size == 1 else stay
    return dolfinx.mesh.create_mesh(comm, cells, element, points, partitioner)


def input_positions(mesh: dolfinx.mesh.Mesh) -> Array:
    """For each cell of a mesh that was not repartitioned, its row in this rank's input."""
    original = np.asarray(mesh.topology.original_cell_index)
    return original - (mesh.comm.scan(len(original)) - len(original))
