"""The laws of the conditions' rows in scaled multipliers, which may have others after them."""

import math

import numpy as np
from mpi4py import MPI

from dualfem.algebra.vectors import Array, ratio, total
from dualfem.dualization.primal import ConstraintRows, Law
from dualfem.solvers.program import Iterate
from dualfem.solvers.sets.feasible import CoulombLaw, FeasibleSet

# A node is open, or slips, if its trial force passes the bound by this share of the solution.
_AT_BOUND = 1e-9


def row_scales(rows: ConstraintRows, squares: Array) -> tuple[Array, Array]:
    """Each row's force for a unit multiplier, and a spring's compliance, from squared lengths."""
    flexibility = ratio(rows.law == Law.SPRING, rows.parameter)
    squares = squares + flexibility
    # Both rows of a disc need one scale, or it would become an ellipse.
    squares = np.where(rows.partner < 0, squares, (squares + squares[rows.partner]) / 2)
    scales = ratio(1.0, np.sqrt(squares), 1.0)
    return scales, flexibility * scales**2


def feasible_set(rows: ConstraintRows, scales: Array, size: int) -> FeasibleSet:
    """Where the multipliers may lie."""
    index = np.arange(len(rows))
    friction = (rows.law == Law.TRESCA) | (rows.law == Law.COULOMB)
    bounds = np.where(friction, rows.parameter / scales, np.inf)
    upper = np.where(rows.partner < 0, bounds, np.inf)
    lower = np.where(rows.law == Law.UNILATERAL, 0.0, -upper)
    first = index[rows.partner > index]
    tangent = index[rows.law == Law.COULOMB]
    normal = rows.normal[tangent]
    coulomb = CoulombLaw(tangent, normal, bounds[tangent] * scales[normal])
    pairs = np.column_stack([first, rows.partner[first]])
    feasible = FeasibleSet.of(lower, upper, pairs, bounds[first], coulomb if len(tangent) else None)
    return feasible.padded(size)


def condition_errors(rows: ConstraintRows, values: Array, violation: Array) -> dict[str, Array]:
    """What the rows' values and multipliers get wrong, by the name of its residual."""
    values, violation = values[: len(rows)], violation[: len(rows)]
    unilateral, walls = rows.law == Law.UNILATERAL, rows.law == Law.EQUALITY
    return {
        "penetration": np.r_[np.maximum(values[unilateral], 0), violation[walls]],
        "complementarity": violation[unilateral],
        "friction": violation[~unilateral & ~walls],
    }


def relative_sizes(comm: MPI.Intracomm, errors: dict[str, Array], scale: float) -> dict[str, float]:
    """The residuals."""
    squares = total(comm, [each @ each for each in errors.values()])
    return {
        name: (math.sqrt(square) / scale if scale else math.inf) if square else 0.0
        for name, square in zip(errors, squares, strict=True)
    }


def states(
    rows: ConstraintRows, feasible: FeasibleSet, multipliers: Array, values: Array, scale: float
) -> tuple[Array, Array]:
    """Multipliers that obey their laws exactly, and which of the rows' are at a bound."""
    trial = Iterate(multipliers, -values).trial()
    nearest = feasible.at(trial).project(trial)
    at_bound = (np.abs(trial - nearest) > _AT_BOUND * scale)[: len(rows)]
    at_bound |= at_bound[rows.partner] & (rows.partner >= 0)
    # Elsewhere the solver's own multipliers stay, since it is they that balance the load.
    chosen = multipliers.copy()
    chosen[: len(rows)][at_bound] = nearest[: len(rows)][at_bound]
    return feasible.at(chosen).project(chosen), at_bound
