"""Contact, friction and stick-slip flow on FEniCSx, with exact constraints and checked answers.

What this module exports is the public interface. Everything else is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mpi4py import MPI as _MPI  # noqa: F401  (loads the MPI library that DOLFINx and PETSc need)

from dualfem import errors
from dualfem.errors import ConvergenceError, Error, InputError

if TYPE_CHECKING:
    from dualfem.cases.study import Study, study
    from dualfem.geometries.geometry import Geometry, join
    from dualfem.geometries.importing import from_gmsh, read_mesh
    from dualfem.geometries.structured import box, rectangle
    from dualfem.models.contact import Coulomb, Plane, Sphere, Tresca
    from dualfem.models.elasticity import Elasticity
    from dualfem.models.interface import Interface
    from dualfem.models.membrane import Membrane
    from dualfem.models.solution import Solution
    from dualfem.models.stokes import Stokes
    from dualfem.outputs.report import Report
    from dualfem.solvers.settings import (
        InteriorPoint,
        Multigrid,
        Newton,
        PathFollowing,
        Smale,
        Uzawa,
    )
    from dualfem.solvers.user_qp import QPResult, solve_qp

__version__ = "0.1.0"

# Names load on first use, so that the command starts at once.
_HOMES = {
    "cases.study": ("Study", "study"),
    "geometries.geometry": ("Geometry", "join"),
    "geometries.importing": ("from_gmsh", "read_mesh"),
    "geometries.structured": ("box", "rectangle"),
    "models.contact": ("Coulomb", "Plane", "Sphere", "Tresca"),
    "models.elasticity": ("Elasticity",),
    "models.interface": ("Interface",),
    "models.membrane": ("Membrane",),
    "models.solution": ("Solution",),
    "models.stokes": ("Stokes",),
    "outputs.report": ("Report",),
    "solvers.settings": ("InteriorPoint", "Multigrid", "Newton", "PathFollowing", "Smale", "Uzawa"),
    "solvers.user_qp": ("QPResult", "solve_qp"),
}

__all__ = [
    "ConvergenceError",
    "Coulomb",
    "Elasticity",
    "Error",
    "Geometry",
    "InputError",
    "Interface",
    "InteriorPoint",
    "Membrane",
    "Multigrid",
    "Newton",
    "PathFollowing",
    "Plane",
    "QPResult",
    "Report",
    "Smale",
    "Solution",
    "Sphere",
    "Stokes",
    "Study",
    "Tresca",
    "Uzawa",
    "box",
    "from_gmsh",
    "join",
    "read_mesh",
    "rectangle",
    "solve_qp",
    "study",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            module = importlib.import_module(f"dualfem.{home}")
            errors.restore_broken_pipe_errors()
            return getattr(module, name)
    raise AttributeError(f"module 'dualfem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
