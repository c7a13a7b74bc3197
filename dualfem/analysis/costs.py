"""Estimates of what the routes cost for a solid in 3D, in seconds on one core of a laptop.

Only their ratios matter. They are fitted to the parts in `benchmarks/`.
"""

from dataclasses import dataclass

from dualfem.discretization.factor_size import FactorSize

# Dense factorization gets this many operations a second, and a solve passes so many entries.
_OPERATIONS, _ENTRIES = 3.2e10, 7e8
# For each unknown: assembly with the rest of set-up, and a product with its preconditioner on
# small subdomains of a grid, and on METIS's larger ones.
_SET_UP, _REGULAR_PRODUCT, _RAGGED_PRODUCT = 2e-5, 6e-7, 1.1e-6
# Products that small subdomains usually need with flat cuts, and with those of METIS. The latter
# are for so many unknowns, and grow with their fourth root, as Newton's steps do.
_REGULAR_PRODUCTS, _RAGGED_PRODUCTS, _RAGGED_UNKNOWNS = 50, 150, 50_000
# A product on whole bodies passes this share of the factor. So many are usual, samples included.
_REACHED, _WHOLE_PRODUCTS = 0.6, 66
# Where many bodies meet, rows repeat each other. Each further body adds this share to the products.
_CROWDING = 0.15
# The model has about so many columns, and as many more for each body.
_COLUMNS, _MODES = 288, 6
# The steps on whole bodies take this long, however small those are.
_WHOLE_STEPS = 0.2
# Contact joins the bodies' separators, which multiplies operations and entries by these.
_COUPLED_OPERATIONS, _COUPLED_ENTRIES = 4.0, 2.0
# The usual count of steps, and of solves in each on the primal route.
STEPS, _PRIMAL_SOLVES = 20, 6
# Besides its operations, such a step takes this long for each unknown.
_PRIMAL_STEP = 8e-6
# The top fronts have one rank each, so that more ranks than this gain little on whole bodies.
_MOST_USEFUL_RANKS = 6
# Bytes for each entry of a factor with the updates beside it, and for each unknown.
_ENTRY_BYTES, _UNKNOWN_BYTES = 13, 5000


@dataclass(frozen=True)
class Cost:
    """The seconds of set-up and of one product, the usual count of products, and the memory."""

    set_up: float
    product: float
    products: float
    bytes: float

    @property
    def seconds(self) -> float:
        """The usual time of a solve."""
        return self.set_up + self.products * self.product


def torn_cost(unknowns: int, factor: FactorSize, ranks: int, bodies: int) -> Cost:
    """Of Total FETI on small subdomains."""
    product, products = _REGULAR_PRODUCT, _REGULAR_PRODUCTS * factor.stretch
    if not factor.is_regular:
        growth = max(unknowns / _RAGGED_UNKNOWNS, 1) ** 0.25
        product, products = _RAGGED_PRODUCT, _RAGGED_PRODUCTS * growth
    each, products = unknowns / ranks, products * _crowded(bodies)
    return Cost(1.5 * _SET_UP * each, product * each, products, _UNKNOWN_BYTES * unknowns)


def whole_cost(unknowns: int, factor: FactorSize, ranks: int, bodies: int, rows: int) -> Cost:
    """Of the dual problem on whole bodies, with a low-rank model."""
    useful = min(ranks, _MOST_USEFUL_RANKS)
    return Cost(
        _WHOLE_STEPS + _SET_UP * unknowns / ranks + factor.operations / _OPERATIONS / useful,
        (_REACHED * factor.entries / useful + rows * (_COLUMNS + _MODES * bodies) / ranks)
        / _ENTRIES,
        _WHOLE_PRODUCTS * _crowded(bodies),
        _UNKNOWN_BYTES * unknowns + _ENTRY_BYTES * factor.entries,
    )


def primal_cost(unknowns: int, factor: FactorSize, ranks: int) -> Cost:
    """Of factoring the primal system in every step."""
    useful, entries = min(ranks, _MOST_USEFUL_RANKS), _COUPLED_ENTRIES * factor.entries
    factoring = _COUPLED_OPERATIONS * factor.operations / _OPERATIONS / useful
    factoring += _PRIMAL_STEP * unknowns / ranks
    return Cost(
        _SET_UP * unknowns / ranks + STEPS * factoring,
        entries / _ENTRIES / useful,
        STEPS * _PRIMAL_SOLVES,
        2 * _UNKNOWN_BYTES * unknowns + _ENTRY_BYTES * entries,
    )


def _crowded(bodies: int) -> float:
    return 1 + _CROWDING * (bodies - 1)
