"""What holds each body, and whether it can carry its load."""

import numpy as np
import scipy.linalg
import scipy.optimize
from mpi4py import MPI

from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array, gathered, ratio, row_norms, smallest, total, unit_vectors
from dualfem.dualization.blocks import Blocks
from dualfem.dualization.kernels import NO_ENERGY
from dualfem.errors import InputError, warn
from dualfem.solvers.sets.feasible import FeasibleSet

# A resultant below this share of the load is the rounding of a balanced one.
BALANCED = 1e-9
_MAX_ROUNDS, _RAYS_PER_MOTION = 500, 4
# A body takes part in a collapse if it moves by this share of the fastest.
_TAKES_PART = 0.01
# A unit multiplier with less resultant than this does not act on a motion.
_NO_EFFECT = 1e-10
# A body is wholly free if the loose motions span its modes to within this.
_ALL_MODES = 1e-6


def driven_error(body: str) -> InputError:
    """The refusal of a load that nothing balances."""
    return InputError(
        f"Nothing holds {body} back: the load drives a rigid motion that no condition resists. "
        "Fix it, or add friction or adhesion."
    )


def warn_of_loose_motion(body: str) -> None:
    """Say that the solution is not unique."""
    warn(
        f"No condition resists a rigid motion of {body}. The load does not drive it, so the "
        "solution without that motion is returned."
    )


class Support:
    """The rigid motions of whole bodies that no equality prevents, as coefficients in R.

    Attributes:
        floating: the motions that only contact or friction resists.
        loose: the motions that nothing resists.
        loose_modes: the same as coefficients of the operators' modes, body by body.
        independent: the rows of G that remain when one is dropped for each loose motion.
    """

    def __init__(self, blocks: Blocks, transpose: Sparse, feasible: FeasibleSet) -> None:
        self._blocks, self._comm = blocks, blocks.comm
        kernels = blocks.kernels
        effect = transpose @ kernels.motions
        bounded = np.flatnonzero(feasible.bounded)
        equalities = effect[np.flatnonzero(~feasible.bounded)]
        held = kernels.resistance + total(self._comm, (equalities.T @ equalities).toarray())
        unheld = _split(held)[0]
        carrying = np.isfinite(feasible.pinned_curvature().values[bounded])
        on_contact = (effect[bounded] @ unheld) * carrying[:, None]
        loose, floating = _split(total(self._comm, on_contact.T @ on_contact))
        self._loose, self._floating = unheld @ loose, unheld @ floating
        self.loose, self.floating = kernels.motions @ self._loose, kernels.motions @ self._floating
        self.loose_modes = kernels.unit_modes @ self._loose
        self._effect = np.zeros((feasible.size, floating.shape[1]))
        self._effect[bounded] = on_contact @ floating
        self.independent = np.arange(transpose.shape[1])
        if self.loose.size:
            order = scipy.linalg.qr(self.loose.T, mode="r", pivoting=True)[1]
            self.independent = np.sort(order[self.loose.shape[1] :])

    def carries_floating(self) -> Array:
        """Flags the multipliers that take part in holding a floating body."""
        return row_norms(self._effect) > _NO_EFFECT

    def needless_motion(self, amounts: Array, idle: Array, gaps: Array) -> Array:
        """The part of a motion that can be taken back, as coefficients in R like `amounts`.

        Nothing resists that part but the flagged `idle` rows, which bear no force and keep a gap.
        """
        needless = self.loose @ (self.loose.T @ amounts)
        if not self.floating.size:
            return needless
        bearing = self._effect[~idle]
        free = _split(total(self._comm, bearing.T @ bearing))[0]
        motion = free @ (free.T @ (self.floating.T @ amounts))
        closing = -(self._effect[idle] @ motion)
        closing[closing < _NO_EFFECT * np.linalg.norm(motion)] = 0.0
        share = min(1.0, smallest(self._comm, ratio(np.maximum(gaps[idle], 0), closing, np.inf)))
        return needless + share * self.floating @ motion

    def check(self, feasible: FeasibleSet, unilateral: Array, load: Array, size: float) -> None:
        """Raise unless admissible forces can balance `load` = Rᵀf, of which `size` is ‖f‖."""
        width = self._blocks.operators.modes.shape[1]
        if self.loose.size:
            unconstrained = (self._loose**2).reshape(-1, width * self.loose.shape[1]).sum(axis=1)
            if unconstrained.max() > width - _ALL_MODES:
                body = self._blocks.operators.body_names[unconstrained.argmax()]
                raise InputError(
                    f"Nothing holds {body}: it can move freely. "
                    "Fix a part of it, or give it a condition that resists the motion."
                )
            drive = self.loose.T @ load
            if np.linalg.norm(drive) > BALANCED * size:
                raise driven_error(self._body(self._loose @ drive))
            warn_of_loose_motion(self._body(self._loose[:, 0]))
        wanted = self.floating.T @ load
        if np.linalg.norm(wanted) <= BALANCED * size:
            return
        forces = _AdmissibleForces(self._comm, self._effect, feasible, unilateral)
        if (escape := forces.escape(wanted)) is not None:
            body = self._body(self._floating @ escape)
            speeds = row_norms((self._floating @ escape).reshape(-1, width))
            if (moving := np.count_nonzero(speeds > _TAKES_PART * speeds.max())) > 2:
                cause = (
                    f"The structure cannot stand: {moving} bodies, most of all {body}, can tip, "
                    "slide or lift off under the load"
                )
            elif forces.separates(escape):
                cause = f"The load lifts {body} off its support"
            else:
                cause = f"The load on {body} is more than friction can hold back"
            raise InputError(
                f"{cause}, so no equilibrium exists. Check the size and sign of the load, "
                "or fix a part of it."
            )

    def _body(self, motion: Array) -> str:
        names = self._blocks.operators.body_names
        return names[int(row_norms(motion.reshape(len(names), -1)).argmax())]


def _split(gram: Array) -> tuple[Array, Array]:
    """Orthonormal bases of the kernel of a Gram matrix, and of the rest."""
    values, vectors = np.linalg.eigh(gram)
    return vectors[:, values < NO_ENERGY], vectors[:, values >= NO_ENERGY]


class _AdmissibleForces:
    """The resultants Hᵀλ of all admissible multipliers: a cone plus a bounded convex set."""

    def __init__(
        self, comm: MPI.Intracomm, effect: Array, feasible: FeasibleSet, unilateral: Array
    ) -> None:
        self._comm, self._effect, self._feasible = comm, effect, feasible
        self._unilateral = unilateral
        self._tresca = feasible.at(np.zeros(feasible.size))

    def escape(self, wanted: Array) -> Array | None:
        """A motion along which the load beats every admissible force, or None if there is none.

        Column generation: fit `wanted` with the extreme forces found so far, then add the ones
        that reach furthest along the misfit.
        """
        size = np.linalg.norm(wanted)
        target = wanted / size
        # Each column ends in its weight in the convex combination; a ray has none.
        columns = np.r_[np.zeros_like(target), 1.0][:, None]
        misfit = target
        for _ in range(_MAX_ROUNDS):
            direction = misfit / np.linalg.norm(misfit)
            rays = self._steepest_rays(direction)
            support = self._tresca.support(self._effect @ direction)
            vertex = total(self._comm, self._effect.T @ support) / size
            if (rays @ direction).max() <= BALANCED and (target - vertex) @ direction > BALANCED:
                return direction
            new = np.column_stack([np.pad(rays, ((0, 0), (0, 1))).T, np.r_[vertex, 1.0]])
            columns = np.column_stack([columns, unit_vectors(new.T).T])
            weights = scipy.optimize.nnls(columns, np.r_[target, 1.0], maxiter=10_000)[0]
            fit = columns @ weights
            if np.linalg.norm(fit - np.r_[target, 1.0]) <= BALANCED:
                return None
            columns, misfit = columns[:, weights > 0], target - fit[:-1]
            if not misfit.any():
                return None
        return None

    def separates(self, motion: Array) -> bool:
        """Whether the motion mainly opens the contact, rather than sliding along it."""
        change = self._effect @ motion
        opening, sliding = change[self._unilateral], change[~self._unilateral]
        squares = total(self._comm, [opening @ opening, sliding @ sliding])
        return bool(squares[0] > squares[1])

    def _steepest_rays(self, direction: Array) -> Array:
        """Unit resultants of single nodes' unbounded forces that point most along `direction`."""
        rays = self._effect * self._unilateral[:, None]
        if (law := self._feasible.coulomb) is not None:
            cone = self._feasible.at(np.ones(self._feasible.size))
            friction = cone.support(self._effect @ direction)[law.tangent]
            np.add.at(rays, law.normal, friction[:, None] * self._effect[law.tangent])
        rays = np.vstack([rays[self._unilateral], np.zeros_like(direction)])
        lengths = row_norms(rays)
        rays = ratio(rays, np.where(lengths > _NO_EFFECT, lengths, 0.0)[:, None])
        best = np.argsort(-(rays @ direction))[: _RAYS_PER_MOTION * len(direction)]
        return gathered(self._comm, rays[best])
