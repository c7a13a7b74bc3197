"""A Stokes problem assembled without tearing, and Crouzeix-Raviart grids below it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.matrices import ParallelMatrix, Sparse, scaled, selection
from dualfem.algebra.vectors import Array
from dualfem.discretization.space import NodalSpace
from dualfem.geometries.bodies import bodies_of
from dualfem.geometries.refinement import in_parent
from dualfem.solvers.multigrid.cycles import SplitMatrix

# An entry below this share of its row's largest is a zero that assembly has rounded.
_NO_ENTRY = 1e-14


@dataclass(frozen=True)
class Unknowns:
    """`width` unknowns at each node of a space, of which `free` flags the owned ones not fixed."""

    space: NodalSpace
    free: Array

    @property
    def width(self) -> int:
        """The number of unknowns at a node."""
        return self.free.shape[1]

    @cached_property
    def local_free(self) -> Array:
        """1 for each free local unknown, and 0 for a fixed one."""
        return self.space.spread(self.free.astype(float)).ravel()

    @cached_property
    def numbers(self) -> Array:
        """The global number of each local unknown."""
        return (self.space.numbers[:, None] * self.width + np.arange(self.width)).ravel()


def assembled(
    local: Sparse, rows: Unknowns, columns: Unknowns, unit_diagonal: bool = False
) -> SplitMatrix:
    """Sum the ranks' matrices on the free unknowns; fixed ones get zeros, or a unit diagonal."""
    comm = rows.space.comm
    matrix = scaled(local, rows.local_free, columns.local_free)
    if unit_diagonal:
        matrix.setdiag(
            matrix.diagonal()
            + np.r_[~rows.free.ravel(), np.zeros(len(rows.local_free) - rows.free.size)]
        )
    # Right angles leave zeros, or rounding, in many places.
    sizes = np.abs(matrix.data)
    largest_in_row = np.maximum.reduceat(np.r_[sizes, 0.0], matrix.indptr[:-1])
    matrix.data[sizes < _NO_ENTRY * np.repeat(largest_in_row, np.diff(matrix.indptr))] = 0.0
    matrix.eliminate_zeros()
    if comm.size > 1:
        width = columns.space.total * columns.width
        matrix = sp.csr_array(
            (matrix.data, columns.numbers[matrix.indices], matrix.indptr), (matrix.shape[0], width)
        )
        owners = selection(rows.numbers, rows.space.total * rows.width)
        matrix = ParallelMatrix.from_rows(comm, owners, rows.free.size).transpose().times(matrix)
    return SplitMatrix(comm, matrix, columns.free.size)


def by_component(scalar: Sparse, width: int) -> Sparse:
    """The matrix that acts on each of `width` components alike."""
    return (
        scalar if width == 1 else sp.csr_array(sp.kron(scalar, sp.eye_array(width), format="csr"))
    )


def coarsened(fine: Unknowns) -> tuple[Unknowns, SplitMatrix]:
    """The Crouzeix-Raviart unknowns of the next coarser grid, and the prolongation from them.

    A fine node takes the mean of the values that the parents of its cells give it.
    """
    space, domain = fine.space, fine.space.given_domain
    assert domain.coarser is not None and domain.parents is not None
    coarse = NodalSpace(domain.coarser, space.element, 1)
    parent, child = domain.parents
    nodes, size = space.cell_nodes[: len(parent)], space.cell_nodes.shape[1]
    points = in_parent(domain.mesh.topology.cell_name(), space.reference_points)
    table = np.round([coarse.basis(each) for each in points], 12)
    columns = np.repeat(coarse.cell_nodes[parent], size, axis=0).ravel()
    pointers = np.arange(0, len(columns) + 1, size, dtype=np.int32)
    values = sp.csr_array((table[child].ravel(), columns, pointers), (nodes.size, coarse.local))
    sharing = space.spread(space.add_up(np.bincount(nodes.ravel(), minlength=space.local)))
    mean = sp.csr_array(selection(nodes.ravel(), space.local, 1 / sharing[nodes.ravel()]).T)

    # A coarse shape function is 1 exactly on its own facet, so that marks the fixed facets.
    fixed = 1 - fine.local_free.reshape(-1, fine.width)
    touched = np.flatnonzero(fixed.any(axis=1)[nodes.ravel()])
    held = coarse.add_up((values[touched] == 1).T @ fixed[nodes.ravel()[touched]])
    unknowns = Unknowns(coarse, held == 0)
    return unknowns, assembled(by_component(mean @ values, fine.width), fine, unknowns)


def cell_patches(unknowns: Unknowns) -> Array:
    """For each owned cell, the owned unknowns on it and on its neighbours; −1 pads the rows."""
    space = unknowns.space
    count, pairs = space.domain.cell_count, bodies_of(space.given_domain).neighbours
    cell, other = np.r_[pairs, pairs[:, ::-1]].T
    order = np.argsort(cell, kind="stable")
    cell, other = cell[order], other[order]
    size = space.cell_nodes.shape[1]
    members = np.repeat(np.arange(count)[:, None], size + 1, axis=1)
    members[cell, 1 + np.arange(len(cell)) - np.searchsorted(cell, cell)] = other
    nodes = np.sort(space.cell_nodes[members].reshape(count, size * (size + 1)), axis=1)
    nodes[:, 1:][nodes[:, 1:] == nodes[:, :-1]] = -1
    nodes = -np.sort(-np.where(nodes < space.owned, nodes, -1), axis=1)[:, : size * size, None]
    patches = np.where(nodes < 0, -1, nodes * unknowns.width + np.arange(unknowns.width))
    return patches.reshape(count, size * size * unknowns.width)
