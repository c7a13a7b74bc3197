"""The geometries of the cases with many parts."""

from typing import Any

import numpy as np

from dualfem import Geometry, join, rectangle
from dualfem.cases.shapes import meshed

# gmsh widens a bounding box by less than this.
_MARGIN = 1e-4


def lap_joint(cell: float) -> Geometry:
    """Two plates of thickness 6 and width 30, and a bolt of diameter 10 in holes of 11.

    Surfaces: the upper plate has `top`, `under` and its end `pulled`; the lower `over`, `bottom`
    and `held`. The bolt bears on them with `head` and `nut`, and its middle is the volume `shank`.
    """

    def draw(model: Any) -> None:
        occ = model.occ

        def plate(x: float, z: float) -> int:
            hole = [(3, occ.addCylinder(0, 0, -7, 0, 0, 14, 5.5))]
            return occ.cut([(3, occ.addBox(x, -15, z, 45, 30, 6))], hole)[0][0][1]

        upper, lower = plate(-15, 0), plate(-30, -6)
        sizes = ((-6, 12, 5), (6, 6, 8.5), (-12, 6, 8.5))
        pieces = [(3, occ.addCylinder(0, 0, z, 0, 0, *rest)) for z, *rest in sizes]
        shank, head, nut = (each[0][1] for each in occ.fragment(pieces, [])[1])
        occ.synchronize()
        volumes = {"upper": [upper], "lower": [lower], "shank": [shank], "ends": [head, nut]}
        for name, tags in volumes.items():
            model.addPhysicalGroup(3, tags, name=name)
        for name, (body, axis, place) in {
            "top": (upper, 2, 6),
            "under": (upper, 2, 0),
            "pulled": (upper, 0, 30),
            "over": (lower, 2, 0),
            "bottom": (lower, 2, -6),
            "held": (lower, 0, -30),
            "head": (head, 2, 6),
            "nut": (nut, 2, -6),
        }.items():
            faces = [
                tag
                for _, tag in model.getBoundary([(3, body)], oriented=False)
                if np.allclose(model.getBoundingBox(2, tag)[axis::3], place, atol=_MARGIN)
                and len(model.getAdjacencies(2, tag)[0]) == 1
            ]
            model.addPhysicalGroup(2, faces, name=name)

    return meshed(draw, 3, 2, lambda x, y: cell * (0.6 + 0.05 * max(np.hypot(x, y), 5)))


def stone_arch(radius: float, depth: float, stones: int, cells: int) -> Geometry:
    """The bodies `stone1`, `stone2`, … from the pier `left` to the pier `right`."""
    along = max(round(cells * np.pi * radius / stones / depth), 1)
    bodies = {}
    for number in range(stones):
        stone = rectangle((-0.5, number), (0.5, number + 1), (cells, along))
        x = stone.mesh.geometry.x
        distance, angle = radius + depth * x[:, 0], np.pi * (1 - x[:, 1] / stones)
        x[:, 0], x[:, 1] = distance * np.cos(angle), distance * np.sin(angle)
        bodies[f"stone{number + 1}"] = stone
    for name, middle in (("left", -radius), ("right", radius)):
        bodies[name] = rectangle((middle - depth, -depth), (middle + depth, 0), (2 * cells, cells))
    return join(comm=None, **bodies)
