"""From DOLFINx spaces and forms to the primal record."""

from mpi4py import MPI  # noqa: F401  (loads the MPI library that DOLFINx needs)
