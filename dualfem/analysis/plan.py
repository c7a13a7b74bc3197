"""All that "auto" decides for a model: which routes to try, on what subdomains, and for how long.

Everything here is a plain function of sizes.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

from dualfem.analysis.costs import STEPS, Cost, primal_cost, torn_cost, whole_cost
from dualfem.discretization.factor_size import FactorSize
from dualfem.discretization.partition import About, Subdomains, check_subdomains
from dualfem.errors import InputError
from dualfem.solvers.interior_point import InteriorPoint
from dualfem.solvers.multigrid.saddle_point import CycleSettings
from dualfem.solvers.multigrid.smale import Multigrid
from dualfem.solvers.newton import Newton
from dualfem.solvers.settings import KrylovSettings, Settings, check_solves_qps, settings_for

TOTAL_FETI, PRIMAL, MULTIGRID = "total-feti", "factored-primal", "multigrid"
TANGENT = "factored-tangent"

# In 2D, and in 3D up to the first size, one factorization for each body and rank is fastest.
# Beyond, subdomains of the second size balance factorization against iteration. A flow's coarse
# space makes small ones dearer.
_SOLID_UNTORN, _SOLID_SUBDOMAIN = 6000, 500
_FLOW_UNTORN, _FLOW_SUBDOMAIN = 60_000, 5000
# METIS's cuts are ragged, which subdomains this much larger make up for.
_RAGGED = 4
# The coarse problem's operations grow with the square of the subdomains. Up to so many on one rank,
# and the root of the ranks times that on several, they cost less than smaller subdomains save.
_COARSE_BALANCE = 5000
# Stretched cells can cost a torn flow thousands of products. So many, and one more for so many
# unknowns of a rank, take about as long as factoring it whole …
_TORN_PRODUCTS, _UNKNOWNS_PER_PRODUCT = 200, 250
# … which would not fit in memory with more unknowns on a rank.
_MOST_UNTORN = 300_000
# Every rank holds the graph of the nodes for the analysis. Larger solids are torn without one.
_MOST_ANALYSED = 5_000_000
# A route may count on this share of the memory.
_MEMORY_SHARE = 0.7
# Below this size the direct solve is faster than setting up the grids.
_LEAST_FOR_MULTIGRID = 20_000
# In 2D a direct solve takes as long as this many multigrid steps. Long channels need more.
_MULTIGRID_PRODUCTS = 120
# K⁺ on the constrained unknowns is stored while it is no larger than the factor's top separators,
# which are these multiples of n^(1/2) in 2D and of n^(2/3) in 3D, and while it fits in memory.
_SEPARATORS, _MOST_STORED = {2: 8, 3: 2}, 6000
# Beyond those separators, and with this share of the unknowns, rows are too many for the dual
# problem: a factorization in each step costs less than its products.
_WIDE = {2: 0.05, 3: 0.75}
# By dimension, the factored primal system takes about as long as so many products.
_PRIMAL_PRODUCTS = {2: 500, 3: 1500}
# Where more than this share of the unknowns lies on subdomain boundaries, the Dirichlet
# preconditioner's interior solves add little.
_MOSTLY_BOUNDARY = 0.5
# Cuts between ranks with more unknowns than this are beyond a low-rank model.
_MOST_MODELLED = 6000
# With a low-rank model the interior-point method's steps may be rough. They then cost less than
# Newton's, which are many where thin bodies just touch, so the path is followed further.
_ROUGH_STEPS, _LATE_HANDOVER = 0.35, 1e-5


@dataclass(frozen=True)
class Sizes:
    """What the plan knows of a problem.

    Attributes:
        rows: those of its conditions.
        has_grids: whether there are nested Crouzeix-Raviart grids.
        factor: that of its whole bodies, if `needs_factor_size`.
    """

    dim: int
    unknowns: int
    ranks: int = 1
    rows: int = 0
    bodies: int = 1
    is_scalar: bool = False
    is_flow: bool = False
    is_mixed: bool = False
    is_steady: bool = True
    has_conditions: bool = False
    has_grids: bool = False
    memory: float = math.inf
    factor: FactorSize | None = None

    @property
    def is_large_solid(self) -> bool:
        """Whether this is a problem in 3D whose factorization counts, without a pressure."""
        return (
            self.dim == 3 and not (self.is_flow or self.is_mixed) and self.unknowns > _SOLID_UNTORN
        )

    @property
    def is_wide(self) -> bool:
        """Whether the conditions act on much of the bodies."""
        least = max(_separators(self.dim, self.unknowns), _WIDE[self.dim] * self.unknowns)
        return not self.is_flow and self.rows > least

    def needs_factor_size(self, subdomains: Subdomains) -> bool:
        """Whether the plan chooses by the size of the factor."""
        return self.is_large_solid and subdomains == "auto" and self.unknowns <= _MOST_ANALYSED


@dataclass(frozen=True)
class Attempt:
    """One way to solve.

    Attributes:
        budget: it is given up if it fails, or after so many products …
        pace: … or if its iterations take more than so many each.
        warm: the solver for a start near the solution, if another suits that better.
        is_merged: whether the bodies are whole across the ranks.
    """

    route: str
    solver: Settings
    subdomains: Subdomains | About
    budget: int | None = None
    pace: int | None = None
    warm: Settings | None = None
    is_merged: bool = False


@dataclass(frozen=True)
class LateChoices:
    """The dualization's `Choices` for an attempt."""

    sizes: Sizes
    attempt: Attempt

    @property
    def is_merged(self) -> bool:
        return self.attempt.is_merged

    def stores_inverse(self, constrained: int, unknowns: int) -> bool:
        most = min(_MOST_STORED, _separators(self.sizes.dim, unknowns), unknowns / 2)
        return 0 < constrained <= most

    def preconditioner(self, on_boundaries: float, unknowns: float) -> str:
        sizes = self.sizes
        if sizes.is_flow:
            return "dirichlet"
        # Dirichlet's takes open nodes for clamped, which only matters to what can bend.
        is_whole = self.attempt.subdomains == 1 and (
            sizes.ranks == 1 or on_boundaries <= _MOST_MODELLED
        )
        if self.is_merged or (is_whole and not sizes.is_scalar):
            return "low-rank"
        return "lumped" if on_boundaries > _MOSTLY_BOUNDARY * unknowns else "dirichlet"


def checked_settings(sizes: Sizes, solver: str | Settings, subdomains: Subdomains) -> Settings:
    """What a user's `solver=` stands for. Raises unless it and `subdomains=` suit the problem."""
    check_subdomains(subdomains, sizes.dim)
    settings = settings_for(solver, auto=Newton())
    if not (sizes.is_flow and isinstance(settings, CycleSettings)):
        return check_solves_qps(settings)
    if sizes.has_conditions:
        raise InputError(
            f"The solver {settings.name!r} cannot treat slip walls or periods. Use 'auto'."
        )
    return settings


def plan(sizes: Sizes, solver: str | Settings, subdomains: Subdomains) -> list[Attempt]:
    """The attempts for a user's `solver=` and `subdomains=`, in their order."""
    settings = checked_settings(sizes, solver, subdomains)
    if isinstance(settings, CycleSettings):
        return [Attempt(MULTIGRID, settings, 1)]
    preconditioner = settings.preconditioner if isinstance(settings, KrylovSettings) else None
    is_merged = sizes.is_large_solid and preconditioner not in ("dirichlet", "lumped")
    whole = Attempt(TOTAL_FETI, settings, 1, is_merged=is_merged)
    primal = Attempt(PRIMAL, settings, 1, is_merged=True)
    if solver == "auto":
        # From afar, Newton's method moves the edge of a contact by about one node a step.
        primal = replace(primal, solver=InteriorPoint(), warm=settings)
        if is_merged:
            cold = InteriorPoint(reduction=_ROUGH_STEPS, handover=_LATE_HANDOVER)
            whole = replace(whole, solver=cold, warm=settings)
    if preconditioner == "factored":
        return [primal]
    if subdomains != "auto":
        return [whole if subdomains == 1 else Attempt(TOTAL_FETI, settings, subdomains)]

    torn = Attempt(TOTAL_FETI, settings, _small_subdomains(sizes))
    if sizes.is_flow:
        return _for_flow(sizes, solver == "auto", torn, whole)
    if sizes.is_mixed and sizes.dim == 3 and sizes.unknowns > _MOST_UNTORN * sizes.ranks:
        return [torn]
    if not sizes.is_large_solid:
        if solver != "auto":
            return [primal if sizes.is_wide and preconditioner == "auto" else whole]
        # A very slender body's free response drowns the dual problem in rounding.
        return (
            [primal]
            if sizes.is_wide
            else [replace(whole, budget=_PRIMAL_PRODUCTS[sizes.dim]), primal]
        )
    if sizes.factor is None or preconditioner not in ("auto", "low-rank", "dirichlet", "lumped"):
        return [torn]
    arguments = (sizes.unknowns, sizes.factor, sizes.ranks)
    chain = [(torn, torn_cost(*arguments, sizes.bodies))]
    dearer = (
        []
        if sizes.is_wide and preconditioner == "auto"
        else [(whole, whole_cost(*arguments, sizes.bodies, sizes.rows))]
    )
    if preconditioner == "auto":
        dearer.append((primal, primal_cost(*arguments)))
    chain += [each for each in dearer if each[1].bytes < _MEMORY_SHARE * sizes.memory]
    return _by_cost(chain)


def can_factor(sizes: Sizes) -> bool:
    """Whether the primal system of the whole bodies fits in memory."""
    if sizes.factor is None:
        return sizes.dim == 2 or sizes.unknowns <= _MOST_UNTORN * sizes.ranks
    return (
        primal_cost(sizes.unknowns, sizes.factor, sizes.ranks).bytes < _MEMORY_SHARE * sizes.memory
    )


def tangent_attempt(sizes: Sizes, solver: str | Settings, subdomains: Subdomains) -> Attempt | None:
    """The attempt for a nonlinear problem's corrections, unless they must be convex QPs.

    With the true tangent they are several times fewer, which makes up for any factorization.
    """
    settings = checked_settings(sizes, solver, subdomains)
    is_free = isinstance(settings, Newton | InteriorPoint) and settings.preconditioner in (
        "auto",
        "factored",
    )
    if is_free and subdomains == "auto" and can_factor(sizes):
        return Attempt(TANGENT, settings, 1, is_merged=True)
    return None


def _by_cost(chain: list[tuple[Attempt, Cost]]) -> list[Attempt]:
    """Start at the cheapest of routes that are ever more robust.

    One may spend what the next would take. If it cannot finish on that, its pace shows it within
    the first tenth.
    """
    chain = chain[min(range(len(chain)), key=lambda each: chain[each][1].seconds) :]
    attempts = []
    for (attempt, own), (_, following) in pairwise(chain):
        budget = round(max(following.seconds / own.product, 2 * own.products))
        attempts.append(replace(attempt, budget=budget, pace=math.ceil(1.5 * budget / STEPS)))
    return [*attempts, chain[-1][0]]


def _for_flow(sizes: Sizes, is_auto: bool, torn: Attempt, whole: Attempt) -> list[Attempt]:
    if is_auto and sizes.has_grids and sizes.is_steady and sizes.unknowns > _LEAST_FOR_MULTIGRID:
        budget = _MULTIGRID_PRODUCTS if sizes.dim == 2 else None
        return [Attempt(MULTIGRID, Multigrid(), 1, budget), whole]
    if sizes.dim == 2 or sizes.unknowns <= _FLOW_UNTORN:
        return [whole]
    per_rank = sizes.unknowns / sizes.ranks
    # A solver without a preconditioner takes many products on whole bodies too.
    if per_rank >= _MOST_UNTORN or not isinstance(torn.solver, KrylovSettings):
        return [torn]
    return [replace(torn, budget=_TORN_PRODUCTS + round(per_rank / _UNKNOWNS_PER_PRODUCT)), whole]


def _small_subdomains(sizes: Sizes) -> About:
    wanted = sizes.unknowns / (
        _FLOW_SUBDOMAIN if sizes.is_flow or sizes.is_mixed else _SOLID_SUBDOMAIN
    )
    return About(round(min(wanted, _COARSE_BALANCE * math.sqrt(sizes.ranks))), _RAGGED)


def _separators(dim: int, unknowns: int) -> float:
    return _SEPARATORS[dim] * unknowns ** (1 - 1 / dim)
