"""The linear system of one Newton or interior-point step, solved by iteration or by factoring.

    (A + C) Δx + Gᵀ Δμ = −gradient − force,    G Δx = e − Gx,

where Δx is prescribed in the directions of infinite curvature.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.cg import conjugate_gradients
from dualfem.algebra.factorization import Factorization, with_diagonal
from dualfem.algebra.low_rank import LowRankModel
from dualfem.algebra.vectors import Array, Operator, anywhere, norm, total
from dualfem.solvers.coarse import CoarseSpace
from dualfem.solvers.modelled import NO_MOVE, ModelledSystem
from dualfem.solvers.program import Enough, Iterate, Progress, QuadraticProgram, Step, System
from dualfem.solvers.sets.curvature import Curvature
from dualfem.solvers.woodbury import Woodbury

# The size of the inverse of a scaled FETI operator on its roughest vectors.
_FETI_STIFFNESS = 0.5
_MAX_CG_STEPS = 1000
# CG's residual may rise for a while, but not by this factor.
_DIVERGED = 1e6
# An equality whose unknowns are all held still needs some shift.
_LEAST_REACH = 1e-12


@dataclass(frozen=True)
class Preconditioner:
    """An approximate inverse M of A, and its size s on single unknowns (0 ignores C)."""

    inverse: Operator | None
    stiffness: float
    deflate: bool = False


def system_factory(qp: QuadraticProgram, preconditioner: str) -> Callable[[Curvature], System]:
    """How to solve this QP's systems, given the name of a preconditioner."""
    if qp.systems is not None:
        return qp.systems
    if qp.matrix is not None and preconditioner in ("auto", "factored"):
        return lambda curvature: FactoredSystem(qp, curvature)
    if preconditioner == "none":
        chosen = Preconditioner(None, 0.0)
    elif preconditioner == "identity":
        chosen = Preconditioner(None, 1.0)
    elif preconditioner == "diagonal" or qp.preconditioner is None:
        chosen = Preconditioner(None, 1 / mean_diagonal(qp))
    elif isinstance(own := qp.preconditioner(preconditioner), LowRankModel):
        return lambda curvature: ModelledSystem(
            qp, curvature, partial(Woodbury, own, qp.equalities)
        )
    else:
        chosen = Preconditioner(own, _FETI_STIFFNESS, deflate=True)
    return lambda curvature: IterativeSystem(qp, curvature, chosen)


def mean_diagonal(qp: QuadraticProgram) -> float:
    """The mean of diag A, estimated from three seeded ±1 probes."""
    signs = np.random.default_rng(qp.comm.rank).choice([-1.0, 1.0], (3, qp.feasible.size))
    trace, count = total(qp.comm, [sum(each @ qp.probe(each) for each in signs), signs.size])
    return trace / count if trace > 0 else 1.0


class IterativeSystem:
    """Projected CG, preconditioned by ΘMΘ + sΘ(1 − Θ) with Θ = 1 / (1 + sC).

    With M = s this is (D_A + C)⁻¹. The iteration runs in the frame where C is diagonal, so that
    a huge eigenvalue does not drown its neighbour in rounding.
    """

    follows_bounds = False

    def __init__(
        self, qp: QuadraticProgram, curvature: Curvature, preconditioner: Preconditioner
    ) -> None:
        self._qp, self._curvature, self._preconditioner = qp, curvature, preconditioner
        held = np.isinf(curvature.values)
        self._finite = np.where(held, 0.0, curvature.values)
        self._theta = np.where(held, 0.0, 1 / (1 + preconditioner.stiffness * self._finite))
        deflation = qp.deflation() if preconditioner.deflate and qp.deflation else None
        self._coarse: CoarseSpace = deflation or qp.equalities.oblique(curvature, self._theta)

    def solve(
        self, start: Iterate, force: Array, move: Array, enough: Enough, guess: Step | None = None
    ) -> Step:
        """The step from `start`, with the held directions changed by `move`."""
        qp, frame = self._qp, self._curvature
        if guess is None:
            first = move + self._coarse.restore(qp.equalities.defect(start.x + move))
            negligible = norm(qp.comm, first) <= NO_MOVE * norm(qp.comm, start.x)
            guess = Step(first, np.zeros_like(first) if negligible else qp.multiply(first))
        x = frame.to_frame(guess.x)
        rhs = -frame.to_frame(start.gradient + force)
        residual = rhs - frame.to_frame(guess.gradient) - self._finite * x
        weights = np.sqrt(self._theta)
        norms: list[float] = []

        def step() -> Step:
            return Step(frame.from_frame(x), frame.from_frame(rhs - residual - self._finite * x))

        def done() -> bool:
            norms.append(norm(qp.comm, weights * residual))
            spent = len(norms) > _MAX_CG_STEPS or qp.work.is_out_of_products
            # An inconsistent system, from constraints that contradict each other, diverges.
            diverged = not norms[-1] <= _DIVERGED * min(norms)
            return spent or diverged or enough(Progress(norms[0], norms[-1], step))

        def operator(direction: Array) -> Array:
            return self._in_frame(qp.multiply, direction) + self._finite * direction

        conjugate_gradients(
            qp.comm,
            operator,
            lambda vector: self._in_frame(self._precondition, vector),
            x,
            residual,
            done,
            (lambda vector: self._in_frame(self._coarse.reaction, vector))
            if qp.equalities.count
            else None,
        )
        return step()

    def estimate(self, start: Iterate, force: Array) -> Array | None:
        """There is no cheaper way."""
        return None

    def _in_frame(self, operator: Operator, vector: Array) -> Array:
        return self._curvature.to_frame(operator(self._curvature.from_frame(vector)))

    def _precondition(self, residual: Array) -> Array:
        return self._coarse.precondition(residual, self._local_inverse)

    def _local_inverse(self, residual: Array) -> Array:
        theta, inverse = self._theta, self._preconditioner.inverse
        result = theta * self._curvature.to_frame(residual)
        if inverse is not None:
            nodal = self._preconditioner.stiffness * (1 - theta) * result
            result = theta * self._in_frame(inverse, result) + nodal
        return self._curvature.from_frame(result)


class FactoredSystem:
    """The KKT matrix, factored with a small shift that iterative refinement then removes."""

    follows_bounds = False
    _SHIFT = 1e-10  # above rounding, and small enough for three steps of refinement

    def __init__(self, qp: QuadraticProgram, curvature: Curvature) -> None:
        self._qp = qp
        held = np.isinf(curvature.values)
        finite = np.where(held, 0.0, curvature.values)
        # Scaling by √Θ keeps the matrix of order one, however large the curvature.
        self._root = curvature.matrix(np.where(held, 0.0, (1 + finite) ** -0.5))
        self._finite = curvature.matrix(finite)
        nodal = curvature.matrix(np.where(held, 1.0, finite / (1 + finite)))
        coupling = self._root @ qp.equalities.transpose
        self._kkt = sp.block_array(
            [[self._root @ qp.matrix @ self._root + nodal, coupling], [coupling.T, None]],
            format="csr",
        )
        reach = np.maximum(coupling.power(2).sum(axis=0), _LEAST_REACH)
        shift = sp.diags_array(self._SHIFT * np.r_[np.ones(len(held)), -reach])
        self._factor = Factorization(with_diagonal(self._kkt + shift), definite=False)

    def solve(
        self, start: Iterate, force: Array, move: Array, enough: Enough, guess: Step | None = None
    ) -> Step:
        """The step from `start`, with the held directions changed by `move`."""
        qp = self._qp
        unbalanced = start.gradient + force + self._finite @ move
        if anywhere(qp.comm, move):
            unbalanced = unbalanced + qp.multiply(move)
        rhs = np.r_[-(self._root @ unbalanced), qp.equalities.defect(start.x + move)]
        solution = self._factor.solve(rhs)
        for _ in range(3):
            solution += self._factor.solve(rhs - self._kkt @ solution)
        change = move + self._root @ solution[: len(move)]
        return Step(change, qp.multiply(change) + qp.equalities.transpose @ solution[len(move) :])

    def estimate(self, start: Iterate, force: Array) -> Array | None:
        """The exact step costs no more."""
        return None
