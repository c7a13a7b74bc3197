"""Meshes with named regions: built in, made by gmsh, read from files, joined and refined."""

from mpi4py import MPI  # noqa: F401  (loads the MPI library that DOLFINx needs)
