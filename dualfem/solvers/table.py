"""Every solver's name, and where its class is. The package, `solver=` and the command read this.

Classes load on first use, so that the command starts at once.
"""

import importlib
from typing import Any

SOLVERS = {
    "newton": "dualfem.solvers.newton:Newton",
    "interior-point": "dualfem.solvers.interior_point:InteriorPoint",
    "path-following": "dualfem.solvers.path_following:PathFollowing",
    "smale": "dualfem.solvers.smale:Smale",
    "multigrid": "dualfem.solvers.multigrid.smale:Multigrid",
    "uzawa": "dualfem.solvers.multigrid.uzawa:Uzawa",
}


def load(place: str) -> Any:
    """The object at "module:name"."""
    module, _, name = place.partition(":")
    return getattr(importlib.import_module(module), name)
