"""The rigid obstacles of a solution, sampled around it for a picture."""

import contextlib

import numpy as np

from dualfem.algebra.vectors import Array, gathered
from dualfem.errors import InputError
from dualfem.outputs.picture import Backdrop
from dualfem.results.state import State

# By dimension, the points along each axis.
_RESOLUTION = {2: 400, 3: 50}
# Obstacles are shown this share of the bodies' size beyond them.
_MARGIN = 0.17
_FAR = 1e200


def backdrop_of(state: State) -> Backdrop | None:
    """None if there are no obstacles. Collective."""
    if not state.obstacles:
        return None
    space, dim = state.space, state.space.width
    x = space.points[: space.owned, :dim] + state.u
    ends = gathered(space.comm, np.array([x.min(axis=0), x.max(axis=0)]) if len(x) else x)
    margin = _MARGIN * np.ptp(ends, axis=0).max()
    axes = np.linspace(ends.min(axis=0) - margin, ends.max(axis=0) + margin, _RESOLUTION[dim]).T
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    distances = np.full(points.shape[:-1], np.inf)
    for each in state.obstacles:
        with contextlib.suppress(InputError):  # a user's function need not hold so far out
            own = each.measure(points.reshape(-1, dim), state.instant)[0]
            distances = np.minimum(distances, own.reshape(distances.shape))
    return Backdrop(axes, distances) if (distances < 0).any() else None


def membrane_bounds(state: State) -> dict[str, Array]:
    """A membrane's "lower" and "upper" obstacle at its owned nodes; far away where it has none."""
    if state.space.width > 1:
        return {}
    limits = np.full((2, state.space.owned), _FAR)
    for each in state.conditions:
        if (coupling := each.coupling).is_nodal:
            places = (
                (coupling.directions[:, 0] > 0).astype(int),
                coupling.trace.nodes[coupling.nodes],
            )
            np.minimum.at(limits, places, coupling.rows.offset)
    return {"lower": -limits[0, :, None], "upper": limits[1, :, None]}
