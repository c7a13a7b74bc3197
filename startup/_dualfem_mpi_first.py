"""Lets a script import `dolfinx` or `petsc4py` before `dualfem`.

The pip build of DOLFINx finds its MPI library only once mpi4py has loaded it. The `.pth` file
beside this one has Python read it at start-up. It loads nothing until one of the two is imported,
and nothing at all beside any other build.
"""

import sys


class _MpiFirst:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py"):
            from importlib.util import find_spec

            if find_spec("dolfinx_solver") and find_spec("mpi4py"):
                import mpi4py.MPI  # noqa: F401


sys.meta_path.insert(0, _MpiFirst)
