"""The physics in UFL, the conditions that users state, and the solutions."""

from mpi4py import MPI  # noqa: F401  (loads the MPI library that DOLFINx needs)
