"""A step's linear system, for which a model gives nearly the solution.

The generalized conjugate residual method (GCR) removes the model's error. It needs no symmetry,
so Coulomb's bounds follow the normal forces within the step.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from dualfem.algebra.vectors import Array, norm, total
from dualfem.solvers.program import Enough, Iterate, Progress, QuadraticProgram, Step
from dualfem.solvers.sets.curvature import Curvature

# A move below this share of x is rounding, and not worth a product.
NO_MOVE = 1e-14
# So many directions are kept. The method ends if they leave more than this share of the residual.
_DIRECTIONS, _STAGNATION = 60, 0.9
# A direction with less than this share of its image outside the earlier ones is rounding.
_DEPENDENT = 1e-10


class Model(Protocol):
    """Nearly the inverse of a step's system."""

    def solve(self, rhs: Array, defect: Array, move: Array | None = None) -> Array:
        """The change of x that goes with a `move` of the held directions."""


class ModelledSystem:
    """A `System`, from a function that makes the model for this curvature."""

    follows_bounds = True

    def __init__(
        self, qp: QuadraticProgram, curvature: Curvature, make_model: Callable[[Curvature], Model]
    ) -> None:
        self._qp, self._curvature = qp, curvature
        # This raises if a body has no support, before the model costs anything.
        weights = 1 / (1 + curvature.values)
        self._coarse = qp.equalities.oblique(curvature, weights)
        self._model = make_model(curvature)
        self._emphasis = np.sqrt(weights)
        self._finite = np.where(np.isinf(curvature.values), 0.0, curvature.values)

    def estimate(self, start: Iterate, force: Array) -> Array:
        """The model's step, which takes no product."""
        return self._model.solve(-start.gradient - force, self._qp.equalities.defect(start.x))

    def solve(
        self, start: Iterate, force: Array, move: Array, enough: Enough, guess: Step | None = None
    ) -> Step:
        """The step from `start`, with the held directions changed by `move`."""
        qp, comm, size = self._qp, self._qp.comm, len(move)
        # On a thin body the least force opens a huge gap, unless the free forces take it over.
        first = move + self._model.solve(np.zeros(size), qp.equalities.defect(start.x + move), move)
        is_negligible = norm(comm, first) <= NO_MOVE * norm(comm, start.x)
        # The rows are the changes of x and of the gradient, and what they leave unbalanced.
        state = self._effects(first, 0 * first if is_negligible else qp.multiply(first))
        state += self._effects(0 * first, 0 * first, start.gradient + force)
        kept: Array = np.empty((_DIRECTIONS, *state.shape))
        norms = [norm(comm, state[2])]

        def step() -> Step:
            return Step(*state[:2].copy())

        while not enough(Progress(norms[0], norms[-1], step)):
            count = (len(norms) - 1) % _DIRECTIONS
            is_stuck = len(norms) > _DIRECTIONS and norms[-1] > _STAGNATION * norms[-_DIRECTIONS]
            if is_stuck or qp.work.is_out_of_products:
                break
            direction = self._direction(state[2])
            new = self._effects(direction, qp.multiply(direction))
            whole = norm(comm, new[2])
            new -= np.tensordot(total(comm, kept[:count, 2] @ new[2]), kept[:count], 1)
            if not (length := norm(comm, new[2])) > _DEPENDENT * whole:
                break
            kept[count] = new / length
            state -= total(comm, kept[count, 2] @ state[2]) * kept[count]
            norms.append(norm(comm, state[2]))
        return step()

    def _direction(self, unbalanced: Array) -> Array:
        equalities = self._qp.equalities
        rhs = self._curvature.from_frame(np.sqrt(1 + self._finite) * unbalanced)
        direction = self._model.solve(rhs, np.zeros(equalities.count))
        return self._coarse.precondition(direction, np.asarray) if equalities.count else direction

    def _effects(self, change: Array, image: Array, load: Array | float = 0.0) -> Array:
        """A change, its image with the equalities' reaction, and the weighted sum of all forces."""
        frame = self._curvature
        forces = frame.to_frame(image + load) + self._finite * frame.to_frame(frame.strain(change))
        if self._qp.equalities.count:
            reaction = self._coarse.reaction(frame.from_frame(forces))
            image, forces = image - reaction, forces - frame.to_frame(reaction)
        return np.stack([change, image, self._emphasis * forces])
