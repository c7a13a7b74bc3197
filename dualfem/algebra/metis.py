"""Partitions and orderings of graphs, by METIS."""

import importlib
import os
import sys
from types import ModuleType
from typing import Any

import numpy as np

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array


def parts_of(graph: Sparse, count: int) -> Array:
    """The part of each vertex of a connected graph, whose entries weigh its edges."""
    if count == 1 or count >= graph.shape[0]:
        return np.arange(graph.shape[0]) % count
    pymetis = _pymetis()
    options = pymetis.Options(contig=1, seed=0)
    return np.asarray(
        pymetis.part_graph(
            int(count), _adjacency(graph), eweights=graph.data, recursive=False, options=options
        )[1]
    )


def nested_dissection(graph: Sparse) -> Array:
    """The vertices of a graph without loops, in an order of elimination with little fill."""
    if not graph.nnz:
        return np.arange(graph.shape[0])
    pymetis = _pymetis()
    options = pymetis.Options(seed=0)
    return np.asarray(pymetis.nested_dissection(_adjacency(graph), options=options)[0])


def _adjacency(graph: Sparse) -> Any:
    return _pymetis().CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))


def _pymetis() -> ModuleType:
    # dolfinx.fem.petsc makes PETSc's METIS, whose integers are shorter, visible to all libraries.
    # Deep binding keeps pymetis calling its own.
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module("pymetis")
    finally:
        sys.setdlopenflags(flags)
