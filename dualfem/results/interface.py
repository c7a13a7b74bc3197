"""What users read of a condition: its nodes' values, the same on every rank."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dualfem.algebra.vectors import Array, gathered, row_norms
from dualfem.discretization.contact.conditions import Side
from dualfem.results.state import OPEN, STATES, ConditionState, NodalState


@dataclass(frozen=True)
class Interface:
    """One contact, obstacle or slip condition, at each of its nodes that `fix` has left free.

    The arrays are the same on every rank, and sorted by the nodes' coordinates.

    Attributes:
        points: the undeformed coordinates, shape (nodes, dimension).
        gap: the remaining distance; zero on a slip wall.
        pressure: the normal stress, positive in compression.
        shear: the size of the tangential stress.
        slip: the size of the tangential motion: within the step for a solid, a speed for a flow.
        state: "open", "closed" (without friction), "stick" or "slip".
        force: the resultant that acts on the region; a number for a membrane.
        shear_vector: the tangential stress that acts on the region, shape (nodes, components).
        slip_vector: the region's tangential motion relative to what it touches.
    """

    points: Array
    gap: Array
    pressure: Array
    shear: Array
    slip: Array
    state: Array
    force: Array | float
    shear_vector: Array
    slip_vector: Array


def merged(parts: list[tuple[Array, NodalState]]) -> tuple[Array, NodalState]:
    """Several conditions' nodes, once each. The one that presses hardest, or is nearest, counts."""
    nodes = np.concatenate([nodes for nodes, _ in parts])
    values = NodalState.of(lambda name: np.concatenate([getattr(each, name) for _, each in parts]))
    order = np.lexsort((values.gap, -values.pressure, values.state == OPEN))
    distinct, first = np.unique(nodes[order], return_index=True)
    return distinct, values[order[first]]


def interface_of(sheets: list[tuple[ConditionState, Side]]) -> Interface:
    """The interface of one side, over all sheets of its condition, on every rank."""
    space, parts, resultants = sheets[0][0].coupling.trace.space, [], []
    for state, side in sheets:
        nodes, values, resultant = state.shown(side)
        parts.append(
            (nodes, replace(values, shear=side.sign * values.shear, slip=side.sign * values.slip))
        )
        resultants.append(side.sign * resultant)
    nodes, local = merged(parts)
    points = gathered(space.comm, space.at_rest.points[nodes, : space.domain.dim])
    order = np.lexsort(np.round(points / (np.abs(points).max(initial=0) or 1), 10).T[::-1])
    values = NodalState.of(lambda name: gathered(space.comm, getattr(local, name)))[order]
    force = np.sum(resultants, axis=0)
    return Interface(
        points=points[order],
        gap=values.gap,
        pressure=values.pressure,
        shear=row_norms(values.shear),
        slip=row_norms(values.slip),
        state=STATES[values.state],
        force=force if len(force) > 1 else force[0],
        shear_vector=values.shear,
        slip_vector=values.slip,
    )
