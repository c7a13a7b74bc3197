"""Contact, friction and stick-slip flow on FEniCSx, with exact constraints and checked answers.

What this module exports is the public interface. Everything else is private.
"""

from typing import TYPE_CHECKING, Any

from mpi4py import MPI as _MPI  # noqa: F401  (loads the MPI library that DOLFINx and PETSc need)

from dualfem import errors
from dualfem.errors import ConvergenceError, Error, InputError
from dualfem.solvers import table as _table

if TYPE_CHECKING:
    from dualfem.geometries.geometry import Geometry, join
    from dualfem.geometries.importing import from_gmsh, read_mesh
    from dualfem.geometries.structured import box, rectangle
    from dualfem.models.elasticity import Elasticity
    from dualfem.models.friction import Coulomb, Tresca
    from dualfem.models.materials import Hooke, Hyperelastic, MooneyRivlin, NeoHooke, Plastic
    from dualfem.models.membrane import Membrane
    from dualfem.models.obstacles import Cylinder, Plane, Sphere
    from dualfem.models.solid import Solid
    from dualfem.models.stokes import NonNewtonian, Stokes
    from dualfem.outputs.report import Report
    from dualfem.results.animation import animate
    from dualfem.results.interface import Interface
    from dualfem.results.solution import Solution
    from dualfem.solvers.frontend.solve_qp import QPResult, solve_qp
    from dualfem.solvers.interior_point import InteriorPoint
    from dualfem.solvers.multigrid.smale import Multigrid
    from dualfem.solvers.multigrid.uzawa import Uzawa
    from dualfem.solvers.newton import Newton
    from dualfem.solvers.path_following import PathFollowing
    from dualfem.solvers.smale import Smale
    from dualfem.studies.study import Study, study

__version__ = "0.2.0"

# Names load on first use, so that the command starts at once. The solvers have their own table.
_HOMES = {
    "errors": "ConvergenceError Error InputError",
    "geometries.geometry": "Geometry join",
    "geometries.importing": "from_gmsh read_mesh",
    "geometries.structured": "box rectangle",
    "models.elasticity": "Elasticity",
    "models.friction": "Coulomb Tresca",
    "models.materials": "Hooke Hyperelastic MooneyRivlin NeoHooke Plastic",
    "models.membrane": "Membrane",
    "models.obstacles": "Cylinder Plane Sphere",
    "models.solid": "Solid",
    "models.stokes": "NonNewtonian Stokes",
    "outputs.report": "Report",
    "results.animation": "animate",
    "results.interface": "Interface",
    "results.solution": "Solution",
    "solvers.frontend.solve_qp": "QPResult solve_qp",
    "studies.study": "Study study",
}


def _places() -> dict[str, str]:
    places = [f"dualfem.{home}:{name}" for home, names in _HOMES.items() for name in names.split()]
    return {place.partition(":")[2]: place for place in (*places, *_table.SOLVERS.values())}


def __getattr__(name: str) -> Any:
    if (place := _places().get(name)) is None:
        raise AttributeError(f"module 'dualfem' has no attribute {name!r}")
    found = _table.load(place)
    errors.restore_broken_pipe_errors()
    return found


def __dir__() -> list[str]:
    return sorted(_places())


__all__ = __dir__()
