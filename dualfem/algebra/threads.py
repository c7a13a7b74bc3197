"""The thread pools of the BLAS libraries."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  # loads SciPy's BLAS, so that the controller finds it
from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager:
    """A context in which every BLAS runs on one thread.

    NumPy and SciPy each bring a pool, whose idle threads spin and take the cores from the other's.
    Most of a solve is spent in MUMPS and sparse products, which use neither.
    """
    return _pools().limit(limits=1, user_api="blas")


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()
