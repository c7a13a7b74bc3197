"""The solvers for a user's own matrices."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from mpi4py import MPI

from dualfem.algebra.factorization import SingularMatrixError
from dualfem.algebra.matrices import Sparse, scaled
from dualfem.algebra.threads import one_thread
from dualfem.algebra.vectors import Array, ratio
from dualfem.errors import ConvergenceError, InputError, check_number
from dualfem.solvers.coarse import Equalities
from dualfem.solvers.frontend.arguments import UserQp, checked_qp
from dualfem.solvers.frontend.diagnosis import raise_if_unsolvable
from dualfem.solvers.frontend.inequalities import Slackened
from dualfem.solvers.interior_point import InteriorPoint
from dualfem.solvers.newton import Newton
from dualfem.solvers.program import (
    CONVERGED,
    ITERATION_LIMIT,
    STALLED,
    Iterate,
    QuadraticProgram,
    Work,
)
from dualfem.solvers.sets.feasible import FeasibleSet
from dualfem.solvers.settings import QpSolver, Settings, check_solves_qps, settings_for
from dualfem.solvers.smale import Smale

# After this many products without an answer, ask whether there is one before going on.
_PRODUCTS_BEFORE_DIAGNOSIS = 5000
_MAX_ATTEMPTS = 5
# Without a load, residuals are measured against this share of the nearest feasible point.
_SHARE_OF_BOUNDS = 1e-3
# A solution near zero is measured against this share of the data.
_SHARE_OF_DATA = 1e-4
# Rounding leaves this share of x as a residual …
_ROUNDING = 1e-14
# … which excuses at most this share of the data.
_MOST_EXCUSED = 1e-5
# Rows of unit length are dependent, or their right-hand sides agree, to within this.
_DEPENDENT = 1e-6


@dataclass(frozen=True)
class QPResult:
    """The answer of `solve_qp`.

    Attributes:
        x: the minimiser.
        objective: ½xᵀAx − bᵀx.
        status: "converged", "iteration limit" or "stalled".
        iterations: outer iterations.
        products: products with A while iterating.
        setup_products: products for norm estimates, probes and checks.
        residual: the relative KKT residual of the scaled problem, recomputed from A.
        steps: how many steps of each kind were taken, such as MPRGP's "cg" and "expansion".
        multipliers: for "lower", "upper", "equality", "inequality" and "discs", one for each
            constraint. With them Ax − b − lower + upper + Cᵀ·equality + Gᵀ·inequality, plus each
            disc's times its outward normal, is zero. Only those of equalities can be negative.
    """

    x: Array
    objective: float
    status: str
    iterations: int
    products: int
    setup_products: int
    residual: float
    steps: dict[str, int]
    multipliers: dict[str, Array] = field(default_factory=dict, repr=False)


def solve_qp(
    A: Any,
    b: Any,
    lower: Any = None,
    upper: Any = None,
    equality: tuple[Any, Any] | None = None,
    discs: tuple[Any, Any] | None = None,
    solver: str | Settings = "auto",
    rtol: float = 1e-8,
    inequality: tuple[Any, Any] | None = None,
) -> QPResult:
    """Minimise ½xᵀAx − bᵀx. Under MPI, each rank solves the problem that it is given.

    Args:
        A: symmetric and positive semidefinite; dense, sparse or a SciPy `LinearOperator`.
        b: a vector.
        lower: a bound, or one for each unknown. A size of 1e20 or more means none.
        upper: likewise.
        equality: (C, d), for Cx = d.
        discs: (index_pairs, radii), for x[i]² + x[j]² ≤ radius².
        solver: a settings object, or a solver's name.
        rtol: the bound on the relative KKT residual.
        inequality: (G, h), for Gx ≤ h.

    Raises:
        InputError: the QP is wrongly shaped, not symmetric, not convex, infeasible or unbounded.
        ConvergenceError: no checked answer was reached.
    """
    slackened = Slackened(checked_qp(A, b, lower, upper, equality, discs), inequality)
    given = slackened.qp
    # With a matrix each step is factored, and the interior-point method takes the fewest.
    auto = InteriorPoint() if sp.issparse(given.A) else Newton()
    settings = check_solves_qps(settings_for(solver, auto))
    rtol = check_number("rtol", rtol, 0, 1)
    # MPRGP's steps are those of the matrix as it is given, so it gets one scale for all unknowns.
    balanced, unit, weights, size = _balanced(given, uniformly=isinstance(settings, Smale))
    work = Work(settings.max_iterations, settings.max_products)
    qp, start, independent = _program(balanced, rtol, work)
    threads = one_thread() if sp.issparse(given.A) else nullcontext()  # an operator may want them
    # A QP without a solution may overflow before it is diagnosed.
    with threads, np.errstate(all="ignore"):
        iterate, residual, status = _solve(qp, balanced, start, rtol, settings)
        of_rows, trial = np.zeros(len(given.d)), iterate.trial()
        reaction = iterate.gradient - balanced.A @ iterate.x + balanced.b
        of_rows[independent] = qp.equalities.orthogonal.multipliers(reaction)
        multipliers = slackened.multipliers(
            size * iterate.gradient / unit,
            size * weights * of_rows,
            qp.feasible.project(trial) != trial,
        )
    x = FeasibleSet.of(given.lower, given.upper, given.pairs, given.radii).project(unit * iterate.x)
    objective = float(x @ (given.A @ x) / 2 - given.b @ x)
    result = QPResult(
        x[: len(x) - given.slacks],
        objective,
        status,
        work.iterations,
        work.products,
        work.setup_products,
        residual,
        dict(work.steps),
        multipliers,
    )
    if status != CONVERGED:
        raise ConvergenceError(
            f"The solver {settings.name!r} ended with the status {status!r} after "
            f"{work.iterations} iterations and {work.products} products, at a residual of "
            f"{residual:.1e} (rtol = {rtol:g}).",
            result,
        )
    return result


def _solve(
    qp: QuadraticProgram, data: UserQp, start: Iterate, rtol: float, settings: QpSolver
) -> tuple[Iterate, float, str]:
    work, tolerance, diagnosed = qp.work, rtol, False
    work.max_products = min(settings.max_products, _PRODUCTS_BEFORE_DIAGNOSIS)
    for _ in range(_MAX_ATTEMPTS):
        outcome = settings.minimize(qp, start, tolerance)
        iterate = qp.recomputed(outcome.iterate)
        residual = qp.residual(iterate)
        if residual <= rtol:
            return iterate, residual, CONVERGED
        if outcome.converged:
            start, tolerance = iterate, tolerance / 5
            continue
        if not diagnosed:
            raise_if_unsolvable(data)
        paused = not diagnosed and work.max_products <= work.products < settings.max_products
        if not paused:
            break
        start, diagnosed, work.max_products = iterate, True, settings.max_products
    return iterate, residual, ITERATION_LIMIT if work.exhausted else STALLED


def _balanced(qp: UserQp, uniformly: bool) -> tuple[UserQp, Array, Array, float]:
    """The QP with A and the rows of C of order one.

    With the unit of x, the factors of those rows, and the divisor of the objective.
    """
    unit, rows = np.ones(len(qp.b)), np.ones(len(qp.d))
    A = qp.A
    if sp.issparse(A) and not uniformly:
        for _ in range(10):  # Ruiz's equilibration of the KKT matrix
            C = abs(scaled(qp.C, rows, unit))
            largest = sp.vstack([abs(scaled(A, unit, unit)), C]).max(axis=0).toarray()
            largest[qp.pairs] = largest[qp.pairs].max(axis=1, keepdims=True)
            unit *= ratio(1.0, np.sqrt(largest), 1.0)
            rows *= ratio(1.0, np.sqrt(C.max(axis=1).toarray()), 1.0) if len(rows) else 1.0
        A = scaled(A, unit, unit)
    probe = np.random.default_rng(0).choice([-1.0, 1.0], len(unit))
    size = A.diagonal().mean() if sp.issparse(A) else probe @ (A @ probe) / len(unit)
    size = size * len(unit) / (len(unit) - qp.slacks) if size > 0 else 1.0
    C = scaled(qp.C, None, unit)
    rows = ratio(1.0, np.sqrt(C.power(2).sum(axis=1)), 1.0)
    balanced = UserQp(
        A * (1 / size),
        unit * qp.b / size,
        qp.lower / unit,
        qp.upper / unit,
        scaled(C, rows),
        rows * qp.d,
        qp.pairs,
        qp.radii / unit[qp.pairs[:, 0]],
        qp.slacks,
    )
    return balanced, unit, rows, size


def _program(data: UserQp, rtol: float, work: Work) -> tuple[QuadraticProgram, Iterate, Array]:
    """With its start, and the rows of C that it keeps."""
    feasible = FeasibleSet.of(data.lower, data.upper, data.pairs, data.radii)
    equalities, independent = _equalities(data.C, data.d, feasible)
    x = equalities.orthogonal.restore(equalities.rhs)
    nearest = feasible.project(x)
    size = max(
        np.linalg.norm(each)
        for each in (data.b, 0.1 * (data.A @ nearest), _SHARE_OF_BOUNDS * nearest)
    )

    def scale(iterate: Iterate) -> float:
        # It must not grow with an iterate that runs away, or that would pass as converged.
        length = float(np.linalg.norm(iterate.x))
        return float(
            min(size, max(length, _SHARE_OF_DATA * size))
            + min(_ROUNDING * length, _MOST_EXCUSED * size) / rtol
        )

    matrix = data.A if sp.issparse(data.A) else None
    qp = QuadraticProgram(
        MPI.COMM_SELF, data.A.dot, data.b, feasible, equalities, scale, work, matrix=matrix
    )
    gradient = qp.probe(x) - data.b
    return qp, Iterate(x, gradient - equalities.orthogonal.reaction(gradient)), independent


def _equalities(C: Sparse, d: Array, feasible: FeasibleSet) -> tuple[Equalities, Array]:
    """The equalities without rows that follow from others, and the rows that are left."""

    def made(rows: Array) -> tuple[Equalities, Array]:
        equalities = Equalities(MPI.COMM_SELF, sp.csr_array(C[rows].T), feasible.bounded)
        equalities.rhs = d[rows]
        x = equalities.orthogonal.restore(equalities.rhs)
        if np.linalg.norm(C @ x - d) > _DEPENDENT * np.linalg.norm(d):
            raise InputError("The QP is infeasible: its equalities contradict each other.")
        return equalities, rows

    try:
        return made(np.arange(len(d)))
    except (SingularMatrixError, InputError):
        triangle, order = scipy.linalg.qr(C.T.toarray(), mode="r", pivoting=True)
        return made(np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)]))
