"""Vectors spread over the ranks: each rank holds its part as a NumPy array."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.linalg.blas import daxpy

type Array = NDArray[Any]
type Operator = Callable[[Array], Array]


def total(comm: MPI.Intracomm, local: Any) -> Any:
    """The sum over the ranks of a number or an array, in one reduction."""
    values = np.array(local, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)
    return values if values.ndim else float(values)


def dot(comm: MPI.Intracomm, left: Array, right: Array) -> float:
    """The Euclidean inner product."""
    return total(comm, left @ right)


def add_multiple(target: Array, factor: float, vector: Array) -> None:
    """target += factor · vector, without a temporary. The target must be contiguous."""
    if len(target):
        daxpy(vector, target, a=factor)


def norm(comm: MPI.Intracomm, vector: Array) -> float:
    """The Euclidean norm."""
    return float(np.sqrt(dot(comm, vector, vector)))


def smallest(comm: MPI.Intracomm, local: Any) -> float:
    """The least entry on any rank; infinity if there is none."""
    own = float(np.asarray(local, float).min(initial=np.inf))
    return own if comm.size == 1 else comm.allreduce(own, MPI.MIN)


def largest(comm: MPI.Intracomm, local: Any) -> float:
    """The greatest entry on any rank, and at least zero."""
    own = float(np.asarray(local, float).max(initial=0.0))
    return own if comm.size == 1 else comm.allreduce(own, MPI.MAX)


def anywhere(comm: MPI.Intracomm, flags: Any) -> bool:
    """Whether a flag is set on any rank."""
    own = bool(np.asarray(flags).any())
    return own if comm.size == 1 else comm.allreduce(own, MPI.LOR)


def gathered(comm: MPI.Intracomm, local: Array) -> Array:
    """The ranks' arrays one after the other, on every rank."""
    return np.concatenate(comm.allgather(local)) if comm.size > 1 else local


def first_index(comm: MPI.Intracomm, count: int) -> int:
    """The global number of this rank's first item, when every rank has `count` of its own."""
    return comm.scan(int(count)) - int(count)


def row_norms(rows: Array) -> Array:
    """The length of each vector along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", rows, rows))


def ratio(numerator: Any, denominator: Array, otherwise: float = 0.0) -> Array:
    """The quotient where the denominator is positive, and `otherwise` elsewhere."""
    out = np.full(np.broadcast_shapes(np.shape(numerator), denominator.shape), otherwise)
    return np.divide(numerator, denominator, out=out, where=denominator > 0)


def unit_vectors(vectors: Array) -> Array:
    """The rows scaled to length one."""
    return ratio(vectors, row_norms(vectors)[..., None])
