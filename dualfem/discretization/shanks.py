"""The cells of a bolt that its preload shortens."""

from dataclasses import dataclass

import numpy as np

from dualfem.algebra.vectors import Array, gathered, largest, smallest
from dualfem.discretization.patches import Patches
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.values import Value
from dualfem.errors import TOUCHING, InputError
from dualfem.geometries.bodies import bodies_of
from dualfem.geometries.regions import RegionLike, describe


@dataclass(frozen=True, eq=False)
class Shank:
    """Owned cells, with a unit `axis`."""

    region: RegionLike
    cells: Array
    axis: Array
    force: Value

    def check(self, space: NodalSpace) -> None:
        """Raise if the cells are those of several bolts, whose forces would only add up."""
        bodies = bodies_of(space.given_domain).of_cell[self.cells]
        if len(np.unique(gathered(space.comm, np.unique(bodies)))) > 1:
            raise InputError(
                f"The preloaded region {describe(self.region)} lies in several bodies. Call "
                "preload once for each bolt."
            )

    def force_at(self, time: float) -> float:
        """The wanted force."""
        return float(self.force.at_points(np.zeros((3, 1)), time)[0, 0])

    def volumes(self, space: NodalSpace) -> Array:
        """Those of the cells."""
        cells = Patches(space, space.domain.dim, self.cells)
        points, weights = cells.rule(2)
        return (cells.measures(points) * weights).sum(axis=1)

    def stretch(self, space: NodalSpace) -> tuple[Array, float]:
        """A field that moves the far end by one along the axis, and the length between the ends.

        Ends may be ragged or stepped. The field is constant over each, so that the work of the
        stress on it is the force through any section between them.
        """
        comm, everything = space.comm, np.arange(space.domain.cell_count)
        inside, outside = (
            space.closure(space.domain.dim, cells)
            for cells in (self.cells, np.setdiff1d(everything, self.cells))
        )
        heights = space.points[: space.owned, : len(self.axis)] @ self.axis
        low, high = smallest(comm, heights[inside]), -smallest(comm, -heights[inside])
        joined, middle = heights[inside & outside], (low + high) / 2
        start = low + largest(comm, joined[joined < middle] - low)
        end = high - largest(comm, high - joined[joined >= middle])
        is_embedded = largest(comm, np.abs(joined - middle) < (high - low) / 4)
        if is_embedded or end - start < TOUCHING * (high - low):
            start, end = low, high
        return np.outer(np.clip((heights - start) / (end - start), 0, 1), self.axis), high - low
