"""What users read of a condition: its nodes' values, the same on every rank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dualfem.algebra.vectors import Array, gathered, row_norms
from dualfem.discretization.contact.conditions import Side
from dualfem.errors import InputError
from dualfem.geometries.domain import Domain, RegionLike, describe, region_keys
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


def sheets_named(
    domain: Domain, conditions: list[ConditionState], region: RegionLike | None
) -> list[tuple[ConditionState, Side]]:
    """The sheets of the one condition that a region stands for."""

    def names(region: RegionLike | None) -> set[object]:
        keys = [] if region is None else region_keys(region)
        return {key if callable(key) else domain.lookup(key)[0].name for key in keys}

    sides = [(state, side) for state in conditions for side in state.sides]
    if not sides:
        raise InputError("The model has no contact, obstacle or slip condition.")
    wanted = names(region)
    whole = [each for each in sides if not each[1].is_part]
    lists = [each for each in whole if wanted < names(each[1].region)]
    of_lists = {(side.call, side.sign) for _, side in lists}
    parts = [each for each in sides if each[1].is_part and (each[1].call, each[1].sign) in of_lists]
    # What was named just so; else those entries of a list; else all of a list that holds them.
    found = [each for each in whole if names(each[1].region) == wanted]
    found = found or [each for each in parts if names(each[1].region) <= wanted] or lists
    found = [each for each in found if each[1].sign > 0] or found
    if len({side.call for _, side in found}) != 1:
        problem = "No condition is" if not found else "Several conditions are"
        where = "in the model" if region is None else f"on the region {describe(region)}"
        known = "; ".join(dict.fromkeys(describe(side.region) for _, side in sides))
        raise InputError(f"{problem} {where}. Name one of these regions: {known}.")
    return found


def interface_of(sheets: list[tuple[ConditionState, Side]]) -> Interface:
    """The interface of one side, over all sheets of its condition, on every rank."""
    space, sign = sheets[0][0].coupling.trace.space, sheets[0][1].sign
    shown = [state.shown(side) for state, side in sheets]
    nodes, local = merged([(nodes, values) for nodes, values, _ in shown])
    points = gathered(space.comm, space.points[nodes, : space.domain.dim])
    order = np.lexsort(np.round(points / (np.abs(points).max(initial=0) or 1), 10).T[::-1])
    values = NodalState.of(lambda name: gathered(space.comm, getattr(local, name)))[order]
    force = sign * np.sum([force for *_, force in shown], axis=0)
    return Interface(
        points=points[order],
        gap=values.gap,
        pressure=values.pressure,
        shear=row_norms(values.shear),
        slip=row_norms(values.slip),
        state=STATES[values.state],
        force=force if len(force) > 1 else force[0],
        shear_vector=sign * values.shear,
        slip_vector=sign * values.slip,
    )
