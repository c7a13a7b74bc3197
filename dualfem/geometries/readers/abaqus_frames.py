"""Where an Abaqus deck puts its nodes: local systems, and the placement of instances."""

import numpy as np
from scipy.spatial.transform import Rotation

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError
from dualfem.geometries.readers.abaqus_cards import Card


def node_coordinates(node: Card, given: Array, system: Card | None) -> Array:
    """Global coordinates, from those of a *NODE card in the *SYSTEM that is in force."""
    kind = node.options.get("SYSTEM", "R").upper()[:1]
    if kind not in ("R", "C", "S"):
        raise InputError(f"it gives nodes in the unknown system {node.options['SYSTEM']!r}")
    if kind != "R":
        radius, angle, third = given.T
        if kind == "S":
            radius, third = radius * np.cos(np.radians(third)), radius * np.sin(np.radians(third))
        given = np.c_[radius * np.cos(np.radians(angle)), radius * np.sin(np.radians(angle)), third]
    if system is None or not system.lines:
        return given
    table = system.table(6)
    origin = table[0, :3]
    if len(next(system.rows())) <= 3:
        return origin + given
    # A point on the local x axis, and one in its xy plane. Without that, z stays the global one.
    along = (table[0, 3:] - origin) * (1 if len(table) > 1 else np.array([1, 1, 0]))
    normal = np.cross(along, table[1, :3] - origin) if len(table) > 1 else np.array([0.0, 0, 1])
    axes = np.array([along, np.cross(normal, along), normal])
    if not (lengths := np.linalg.norm(axes, axis=1)).all():
        raise InputError("the points of a *SYSTEM lie on one line")
    return origin + given @ (axes / lengths[:, None])


def placed(instance: Card, points: Array) -> Array:
    """The points after an instance's translation and rotation. Either line may be blank."""
    for line, row in zip(instance.lines, instance.table(7), strict=True):
        if line.rstrip(", ").count(",") < 3:
            points = points + row[:3]
        elif row[6]:
            pivot, axis = row[:3], row[3:6] - row[:3]
            turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * row[6], degrees=True)
            points = pivot + turn.apply(points - pivot)
    return points
