"""Refusing early what cannot fit in memory, since the system would kill it without a word."""

import os
import resource
from functools import cache
from pathlib import Path

from mpi4py import MPI

from dualfem.errors import InputError

_CONTROL_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes(comm: MPI.Intracomm) -> float:
    """The memory that the ranks' machines have together, as far as the ranks may use it."""
    hosts = dict(comm.allgather((MPI.Get_processor_name(), _installed_bytes())))
    available: float = sum(hosts.values())
    if (of_process := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        available = min(available, comm.size * of_process)
    return comm.allreduce(available, MPI.MIN)


def check_memory(comm: MPI.Intracomm, what: str, least_bytes: float) -> None:
    """Raise if there is less. Estimates must err on the low side."""
    if least_bytes > (available := available_bytes(comm)):
        raise InputError(
            f"{what} is too large: it needs at least {min(least_bytes, 1e300) / 1e9:.3g} GB of "
            f"memory, and there are {available / 1e9:.3g}. Use a coarser mesh, or more machines."
        )


def check_mesh_size(comm: MPI.Intracomm, dim: int, vertices: float) -> None:
    """Raise if not even a membrane could be solved on a mesh."""
    check_memory(comm, "The mesh", vertices * bytes_per_unknown(3**dim))


def bytes_per_unknown(row_length: float) -> int:
    """The least for the mesh, the vectors, the matrix with its copies, and its factors."""
    return 700 + round(45 * row_length)


@cache
def _installed_bytes() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in map(Path, _CONTROL_GROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdecimal():
            limits.append(int(text))
    return min(limits)
