"""Why a user's QP has no solution, decided by linear programs."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from dualfem.errors import InputError
from dualfem.solvers.frontend.arguments import UserQp

_INFEASIBLE = 2  # linprog's status
_MAX_DENSIFIED = 3000
_MAX_CUTS = 60
# An eigenvalue below this share of the largest is rounding.
_NO_CURVATURE = 1e-9
# The feasibility tolerance of the LP solver, which cannot decide less.
_LP_TOLERANCE = 1e-7
# A ray proves the QP unbounded only if A and C vanish on it more exactly than that.
_ON_RAY = 1e-10


def raise_if_unsolvable(qp: UserQp) -> None:
    """Raise if the QP is infeasible, unbounded or not convex. It should be scaled to order one."""
    if _is_infeasible(qp):
        rows = "equalities and inequalities" if qp.slacks else "equalities"
        raise InputError(
            f"The QP is infeasible: no point satisfies the {rows} within the bounds and discs."
        )
    A, size = qp.A, len(qp.b)
    if not sp.issparse(A):
        if size > _MAX_DENSIFIED:
            return
        dense = np.column_stack([A @ column for column in np.eye(size)])
        values = np.linalg.eigvalsh(dense)
        if values[0] < -_NO_CURVATURE * abs(values).max():
            raise InputError(
                "A is not positive semidefinite, so the QP is not convex and may be unbounded."
            )
        A = sp.csr_array(dense)
    # Look for a direction that the constraints allow for ever, with no curvature and a descent.
    low, high = np.where(np.isinf(qp.lower), -1.0, 0.0), np.where(np.isinf(qp.upper), 1.0, 0.0)
    low[qp.pairs], high[qp.pairs] = 0.0, 0.0
    rows, slope = sp.vstack([A, qp.C]), qp.b / (np.abs(qp.b).max() or 1)
    ray = linprog(-slope, A_eq=rows, b_eq=np.zeros(rows.shape[0]), bounds=np.c_[low, high])
    if ray.status == 0 and ray.fun < -_LP_TOLERANCE and np.abs(rows @ ray.x).max() < _ON_RAY:
        most = np.abs(ray.x[: size - qp.slacks]).argmax()
        raise InputError(
            "The QP is unbounded: the objective falls without limit along a direction that the "
            f"constraints allow, in which x[{most}] changes most."
        )


def _is_infeasible(qp: UserQp) -> bool:
    """Discs start as squares, and are cut down wherever the LP's point lies outside them."""
    if not len(qp.d):
        return False
    bounds = np.c_[qp.lower, qp.upper]
    bounds[qp.pairs] = qp.radii[:, None, None] * [-1, 1]
    unit = np.abs(qp.d).max() or 1.0
    cuts, limits = sp.csr_array((0, len(qp.b))), np.empty(0)
    for _ in range(_MAX_CUTS):
        found = linprog(np.zeros(len(qp.b)), cuts, limits / unit, qp.C, qp.d / unit, bounds / unit)
        if found.status:
            return found.status == _INFEASIBLE
        arms = unit * found.x[qp.pairs]
        lengths = np.linalg.norm(arms, axis=1)
        outside = np.flatnonzero(lengths > qp.radii * (1 + _LP_TOLERANCE))
        if not len(outside):
            break
        normals = (arms[outside] / lengths[outside, None]).ravel()
        entries = (np.repeat(np.arange(len(outside)), 2), qp.pairs[outside].ravel())
        cuts = sp.vstack([cuts, sp.csr_array((normals, entries), (len(outside), len(qp.b)))])
        limits = np.r_[limits, qp.radii[outside]]
    return False
