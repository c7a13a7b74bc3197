"""All that "auto" decides for a model: which routes to try, on what subdomains, and for how long.

Everything here is a plain function of sizes.
"""

from dataclasses import dataclass

from dualfem.discretization.partition import About, Subdomains, check_subdomains
from dualfem.errors import InputError
from dualfem.solvers.multigrid.saddle_point import CycleSettings
from dualfem.solvers.multigrid.smale import Multigrid
from dualfem.solvers.newton import Newton
from dualfem.solvers.settings import KrylovSettings, Settings, check_solves_qps, settings_for

TOTAL_FETI, MULTIGRID = "total-feti", "multigrid"

# In 2D, and in 3D up to the first size, one factorization for each body and rank is fastest.
# Beyond, subdomains of the second size balance factorization against iteration. A flow's coarse
# space makes small ones dearer.
_SOLID_UNTORN, _SOLID_SUBDOMAIN = 6000, 500
_FLOW_UNTORN, _FLOW_SUBDOMAIN = 60_000, 5000
# METIS's cuts are ragged, which subdomains this much larger make up for.
_RAGGED = 4
# Beyond this, factoring the coarse problem costs more than smaller subdomains save.
_MOST_SUBDOMAINS = 2200
# Stretched cells or an incompressible material can cost a torn body thousands of products. So
# many, and one more for so many unknowns of a rank, take about as long as factoring it whole.
_TORN_PRODUCTS, _UNKNOWNS_PER_PRODUCT = 200, 250
# The factors of a whole body with more unknowns on a rank would not fit in memory.
_MOST_UNTORN = 300_000
# Below this size the direct solve is faster than setting up the grids.
_LEAST_FOR_MULTIGRID = 20_000
# In 2D a direct solve takes as long as this many multigrid steps. Long channels need more.
_MULTIGRID_PRODUCTS = 120
# K⁺ on the constrained unknowns is stored while it is no larger than the factor's top separators,
# which are these multiples of n^(1/2) in 2D and of n^(2/3) in 3D, and while it fits in memory.
_SEPARATORS, _MOST_STORED = {2: 8, 3: 2}, 6000
# Where more than this share of the unknowns lies on subdomain boundaries, the Dirichlet
# preconditioner's interior solves add little.
_MOSTLY_BOUNDARY = 0.5


@dataclass(frozen=True)
class Sizes:
    """What the plan knows of a problem. `has_grids` means nested Crouzeix-Raviart grids."""

    dim: int
    unknowns: int
    ranks: int = 1
    is_flow: bool = False
    is_steady: bool = True
    has_conditions: bool = False
    has_grids: bool = False

    def stores_inverse(self, constrained: int, unknowns: int) -> bool:
        """Whether a rank makes F explicit, given its constrained and all its torn unknowns."""
        separators = _SEPARATORS[self.dim] * unknowns ** (1 - 1 / self.dim)
        return 0 < constrained <= min(_MOST_STORED, separators, unknowns / 2)

    def preconditioner(self, on_boundaries: float, unknowns: float) -> str:
        """The faster preconditioner, given the torn unknowns on boundaries and in all."""
        is_mostly_boundary = on_boundaries > _MOSTLY_BOUNDARY * unknowns
        return "lumped" if is_mostly_boundary and not self.is_flow else "dirichlet"


@dataclass(frozen=True)
class Attempt:
    """One way to solve. It is given up if it fails, or takes more than `budget` products."""

    route: str
    solver: Settings
    subdomains: Subdomains | About
    budget: int | None = None


def plan(sizes: Sizes, solver: str | Settings, subdomains: Subdomains) -> list[Attempt]:
    """The attempts for a user's `solver=` and `subdomains=`, in their order."""
    check_subdomains(subdomains, sizes.dim)
    settings, is_free = settings_for(solver, auto=Newton()), subdomains == "auto"
    if sizes.is_flow and isinstance(settings, CycleSettings):
        if sizes.has_conditions:
            raise InputError(f"The solver {settings.name!r} cannot treat slip walls. Use 'auto'.")
        return [Attempt(MULTIGRID, settings, 1)]
    check_solves_qps(settings)
    if not is_free:
        return [Attempt(TOTAL_FETI, settings, subdomains)]
    whole = Attempt(TOTAL_FETI, settings, 1)
    suits_multigrid = sizes.has_grids and sizes.is_steady and sizes.unknowns > _LEAST_FOR_MULTIGRID
    if solver == "auto" and suits_multigrid:
        budget = _MULTIGRID_PRODUCTS if sizes.dim == 2 else None
        return [Attempt(MULTIGRID, Multigrid(), 1, budget), whole]

    untorn, each = (
        (_FLOW_UNTORN, _FLOW_SUBDOMAIN) if sizes.is_flow else (_SOLID_UNTORN, _SOLID_SUBDOMAIN)
    )
    if sizes.dim == 2 or sizes.unknowns <= untorn:
        return [whole]
    parts = About(min(round(sizes.unknowns / each), _MOST_SUBDOMAINS), _RAGGED)
    per_rank = sizes.unknowns / sizes.ranks
    # A solver without a preconditioner takes many products on whole bodies too.
    if per_rank >= _MOST_UNTORN or not isinstance(settings, KrylovSettings):
        return [Attempt(TOTAL_FETI, settings, parts)]
    budget = _TORN_PRODUCTS + round(per_rank / _UNKNOWNS_PER_PRODUCT)
    return [Attempt(TOTAL_FETI, settings, parts, budget), whole]
