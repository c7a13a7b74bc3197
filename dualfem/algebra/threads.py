"""The thread pools of the BLAS libraries."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  # loads SciPy's BLAS, so that the controller finds it
from mpi4py import MPI
from threadpoolctl import ThreadpoolController

# A thread pays for its waking with so many floating-point operations.
_OPERATIONS_PER_THREAD = 2e7

# The threads that the user had allowed when each open `one_thread` began.
_allowed: list[int] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """A context in which every BLAS runs on one thread, except within `threads_for`.

    NumPy and SciPy each bring a pool, whose idle threads spin and take the cores from the other's.
    """
    counts = [
        each["num_threads"] for each in _pools().info() if each.get("threading_layer") != "disabled"
    ]
    _allowed.append(min(counts, default=1) if MPI.COMM_WORLD.size == 1 else 1)
    try:
        with _pools().limit(limits=1):
            yield
    finally:
        _allowed.pop()


@contextmanager
def threads_for(operations: float) -> Iterator[None]:
    """Give a serial run its threads back for dense work of this size. Call only SciPy's BLAS."""
    count = min(_allowed[-1] if _allowed else 1, int(operations / _OPERATIONS_PER_THREAD))
    if count <= 1:
        yield
        return
    with _pools().limit(limits=count):
        yield


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
