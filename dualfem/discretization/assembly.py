"""Assembly on spaces with a dofmap of our own. DOLFINx's low-level calls are all in this file.

A torn space numbers the pairs (subdomain, node) on one rank. Forms and coefficients stay those of
the user's mesh, and one assembly gives the rank's block-diagonal matrix.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import cpp
from mpi4py import MPI

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array
from dualfem.discretization.compiling import compiled
from dualfem.discretization.scatter import CellMatrices, Scatter
from dualfem.discretization.space import NodalSpace
from dualfem.dualization.primal import Tearing


class Numbering:
    """The nodes of a space on this rank's owned cells: torn by subdomain, or else as they are.

    Attributes:
        nodes: the local node of the space that each of the numbers stands for.
    """

    def __init__(self, space: NodalSpace, subdomain_of_cell: Array | None = None) -> None:
        self.space = space
        self._cell_numbers, self.nodes = space.cell_nodes, np.arange(space.local)
        self._subdomains = np.zeros(space.local, int)
        if subdomain_of_cell is not None:
            self._tear(subdomain_of_cell)
        self._index_map = cpp.common.IndexMap(MPI.COMM_SELF, len(self.nodes))

    @property
    def tearing(self) -> Tearing:
        """The record of the copies."""
        space = self.space
        return Tearing(
            space.numbers[self.nodes], self._subdomains, space.owned, space.total, space.width
        )

    def function_space(self, scalar: bool = False) -> dolfinx.fem.FunctionSpace:
        """The space with this numbering; with `scalar`, that of one component."""
        space, mesh = self.space, self.space.domain.mesh
        element, width = (space.element, 1) if scalar else (space.blocked, space.width)
        wrapped = dolfinx.fem.finiteelement(
            mesh.topology.cell_type, element, np.float64
        )._cpp_object
        layout = cpp.fem.create_element_dof_layout(wrapped, [])
        cells = cpp.graph.AdjacencyList_int32(np.ascontiguousarray(self._cell_numbers, np.int32))
        dofmap = cpp.fem.DofMap(layout, self._index_map, width, cells, width)
        return dolfinx.fem.FunctionSpace(
            mesh, element, cpp.fem.FunctionSpace_float64(mesh._cpp_object, wrapped, dofmap)
        )

    @property
    def cell_unknowns(self) -> Array:
        """The numbers of the unknowns of each cell."""
        return self.space.unknowns(self._cell_numbers)

    def matrix(
        self, form: Callable[[Any, Any], ufl.Form] | CellMatrices, scalar: bool = False
    ) -> Sparse:
        """This rank's matrix of `form(u, v)`; with `scalar`, that of one component."""
        if isinstance(form, CellMatrices):
            return self._scatter(form)
        space = self.function_space(scalar)
        return assemble(form(ufl.TrialFunction(space), ufl.TestFunction(space)))

    @cached_property
    def _scatter(self) -> Scatter:
        numbers = self._cell_numbers[: self.space.domain.cell_count]
        return Scatter(numbers, len(self.nodes), self.space.width)

    def _tear(self, subdomain: Array) -> None:
        local, cell_nodes = self.space.local, self.space.cell_nodes[: len(subdomain)]
        # Most nodes lie in one subdomain. Only the further copies need sorting.
        home = np.full(local, -1, np.int32)
        home[cell_nodes] = subdomain[:, None]
        away = np.nonzero(home[cell_nodes] != subdomain[:, None])
        keys = subdomain[away[0]].astype(np.int64) * local + cell_nodes[away]
        further, which = np.unique(keys, return_inverse=True)
        nodes, subdomains = np.r_[np.arange(local), further % local], np.r_[home, further // local]
        order = np.argsort(subdomains, kind="stable")[np.count_nonzero(home < 0) :]
        number = np.zeros(len(nodes), np.int32)
        number[order] = np.arange(len(order))
        self._cell_numbers = number[self.space.cell_nodes]
        self._cell_numbers[away] = number[local + which]
        self.nodes, self._subdomains = nodes[order], subdomains[order]


def assemble(form: ufl.Form) -> Sparse:
    """This rank's matrix of a bilinear form on the spaces of `Numbering`s."""
    ready = compiled(form)
    dofmaps = [each.ufl_function_space().dofmap for each in form.arguments()]
    pattern = cpp.la.SparsityPattern(
        MPI.COMM_SELF, [each.index_map for each in dofmaps], [each.index_map_bs for each in dofmaps]
    )
    cpp.fem.build_sparsity_pattern(pattern, ready._cpp_object)
    pattern.finalize()
    matrix = dolfinx.la.matrix_csr(pattern)
    constants, coefficients = (
        dolfinx.fem.pack_constants(ready),
        dolfinx.fem.pack_coefficients(ready),
    )
    cpp.fem.assemble_matrix(matrix._cpp_object, ready._cpp_object, constants, coefficients, [])
    return sp.csr_array(matrix.to_scipy().tocsr(copy=True))


def assemble_divergence(velocity: Numbering, pressure: Numbering, dx: Any = None) -> Sparse:
    """The matrix of −∫q div u, one component at a time, since DOLFINx has no 1 × d blocks."""
    mesh, width = velocity.space.domain.mesh, velocity.space.width
    u, q = (
        ufl.TrialFunction(velocity.function_space(scalar=True)),
        ufl.TestFunction(pressure.function_space()),
    )
    axis = dolfinx.fem.Constant(mesh, np.zeros(width))
    space, dx = velocity.space, ufl.dx if dx is None else dx
    form = -q * (ufl.dot(axis, ufl.grad(u)) + space.hoop(axis) * u) * space.girth * dx
    parts = []
    for direction in np.eye(width):
        axis.value = direction
        parts.append(assemble(form))
    values = np.column_stack([part.data for part in parts]).ravel()
    columns = (parts[0].indices[:, None] * width + np.arange(width, dtype=np.int32)).ravel()
    shape = (parts[0].shape[0], parts[0].shape[1] * width)
    return sp.csr_array((values, columns, parts[0].indptr * width), shape)
