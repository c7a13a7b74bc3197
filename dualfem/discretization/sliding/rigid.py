"""Contact of a deformed solid with a rigid obstacle."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from dualfem.algebra.exchange import with_columns
from dualfem.algebra.matrices import ParallelMatrix, Sparse, block_diagonal, from_blocks, scaled
from dualfem.algebra.vectors import Array, largest, row_norms
from dualfem.discretization.contact.conditions import Moment
from dualfem.discretization.contact.contacts import Contact
from dualfem.discretization.contact.coupling import Coupling
from dualfem.discretization.contact.skins import Facets
from dualfem.discretization.contact.traces import with_areas
from dualfem.discretization.instants import Instant
from dualfem.discretization.sliding.touches import Derivatives, Pose, Touch, Tracker
from dualfem.discretization.sliding.turning import spread_over, turning_of_forces
from dualfem.discretization.space import NodalSpace
from dualfem.dualization.primal import Law

# The obstacle's curvature is a difference of its normals over this share of a cell.
_DIFFERENCE_STEP = 1e-3
# Looking at an obstacle costs little, so its travel counts so many times.
_CLOSER = 4


class ObstacleTracker(Tracker):
    """The same nodes and weights as at rest, with gaps and normals where the nodes now are."""

    def __init__(self, contact: Contact) -> None:
        super().__init__(contact)
        assert contact.obstacle is not None
        self._contact, self._obstacle, trace = contact, contact.obstacle, contact.trace
        radii = Facets.of(trace.patches.surface).radii
        self._cells = trace.lump(2 * radii[:, None]) / trace.weights
        self._unknowns = trace.space.unknowns(trace.space.numbers[trace.nodes, None])
        self._allowance: tuple[Instant, Array | float] | None = None

    def touches(self, pose: Pose) -> list[Touch]:
        moment, contact = pose.moment, self._on(pose.space, self._contact.law == Law.TRESCA)
        gaps, normals = contact.measured(moment.now)
        slip = pose.space.apply(contact.trace.operator, pose.u - moment.previous)
        slip -= self._obstacle.shift(moment.before, moment.now)
        coupling = contact.rows(moment, gaps + self._allowed(moment.now), normals, -slip)
        coupling.slid = slip
        derivatives = partial(self._derivatives, coupling, moment.now, normals, slip)
        return [
            Touch(
                coupling,
                lambda: contact.sides,
                couple=0,
                derivatives=derivatives,
                relief=partial(self._relief, moment),
            )
        ]

    def course(self, before: Instant, now: Instant) -> Array:
        shift = self._obstacle.shift(before, now)
        if np.ndim(shift):
            return np.asarray(shift)
        return self._contact.measured(now)[0] - self._contact.measured(before)[0]

    def travel(self, change: Array, before: Instant, now: Instant) -> float:
        trace = self._contact.trace
        own = row_norms(change[trace.nodes] - self._obstacle.shift(before, now))
        if not np.ndim(self._obstacle.shift(before, now)):
            own += np.abs(self.course(before, now))
        return largest(trace.space.comm, _CLOSER * own / self._cells)

    def overlap(self, path: Iterable[tuple[NodalSpace, Instant]]) -> float:
        depths = [
            largest(space.comm, -self._on(space, False).measured(instant)[0] / self._cells)
            for space, instant in path
        ]
        return max(depths) - max(depths[0], depths[-1])

    def _relief(self, moment: Moment) -> Array | float:
        """What an overlap at the start, or a distance that changes with time, accounts for."""
        change = self._contact.allowance(moment.before) - self._allowed(moment.now)
        if np.ndim(self._obstacle.shift(moment.before, moment.now)):
            return change
        return change + np.abs(self.course(moment.before, moment.now))

    def _on(self, space: NodalSpace, needs_areas: bool) -> Contact:
        trace = self._contact.trace
        moved = replace(trace, patches=trace.patches.on(space))
        return replace(self._contact, trace=with_areas(moved) if needs_areas else moved)

    def _allowed(self, now: Instant) -> Array | float:
        if self._allowance is None:
            ends = (Instant.at(now.start), now)
            self._contact.check_facing(np.stack([self._contact.measured(e)[1] for e in ends]))
        if self._allowance is None or self._allowance[0] is not now:
            self._allowance = now, self._contact.allowance(now)
        return self._allowance[1]

    def _derivatives(
        self, coupling: Coupling, now: Instant, normals: Array, slip: Array, forces: Array
    ) -> Derivatives:
        trace, nodes, directions = coupling.trace, coupling.nodes, coupling.directions
        count, width = normals.shape
        steps = _DIFFERENCE_STEP * self._cells[:, None]
        x = trace.points[:, :width] + np.r_[np.eye(width), -np.eye(width)][:, None] * steps
        outward = self._obstacle.measure(x.reshape(-1, width), now)[1].reshape(
            2, width, count, width
        )
        bending = np.moveaxis((outward[1] - outward[0]) / (2 * steps), 0, 2)
        size, is_normal = trace.space.total * width, coupling.rows.law == Law.UNILATERAL

        def on_nodes(blocks: Array, where: Array | slice) -> Sparse:
            rows = np.arange(blocks.shape[0] * blocks.shape[1]).reshape(blocks.shape[:2])
            return from_blocks(rows, self._unknowns[where], blocks, (rows.size, size))

        changes = on_nodes(turning_of_forces(coupling, forces, normals) @ bending, slice(None))
        tilts = -(~is_normal * np.vecdot(normals, slip)[nodes])[:, None] * directions
        slopes = on_nodes(tilts[:, None] @ bending[nodes], nodes)
        if trace.averaging is not None:  # a gap is then a sum of several nodes' distances
            slopes += self._spread_of_normals(coupling, normals, is_normal)
        return Derivatives(slopes, spread_over(trace, changes))

    def _spread_of_normals(self, coupling: Coupling, normals: Array, is_normal: Array) -> Sparse:
        trace, space = coupling.trace, coupling.trace.space
        everywhere = np.zeros((space.owned, 1, space.width))
        everywhere[trace.nodes, 0] = normals
        first = space.index_map.local_range[0] * space.width
        along = with_columns(
            block_diagonal(everywhere),
            first + np.arange(everywhere.size),
            space.total * space.width,
        )
        true = ParallelMatrix.from_rows(
            space.comm, trace.operator[coupling.nodes], space.owned
        ).times(along)
        return scaled(true - coupling.rows.matrix, 1.0 * is_normal)
