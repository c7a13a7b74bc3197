"""The gmsh geometries of the built-in cases."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from dualfem import Geometry, from_gmsh, rectangle
from dualfem.errors import InputError, collectively


def meshed(
    draw: Callable[[Any], None],
    dim: int,
    order: int,
    size: Callable[[float, float], float] | None = None,
) -> Geometry:
    """Mesh on rank 0, in a model of its own, and leave gmsh as it was."""
    comm = MPI.COMM_WORLD
    with collectively(comm):
        try:
            import gmsh
        except OSError as error:
            raise InputError(
                f"gmsh cannot start ({error}). On Debian or Ubuntu: sudo apt-get install "
                "libglu1-mesa libxcursor1 libxft2 libxinerama1"
            ) from error
    started = not gmsh.isInitialized()
    if started:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    options = {
        "General.Terminal": 0,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.MeshSizeFromPoints": 0,
    }
    before, current = (
        {name: gmsh.option.getNumber(name) for name in options},
        gmsh.model.getCurrent(),
    )
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("dualfem")
        with collectively(comm):
            if comm.rank == 0:
                draw(gmsh.model)
                if size is not None:
                    gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, default: size(x, y))
                gmsh.model.mesh.generate(dim)
                gmsh.model.mesh.setOrder(order)
        return from_gmsh(gmsh.model)
    finally:
        gmsh.model.remove()
        gmsh.model.setCurrent(current)
        for name, value in before.items():
            gmsh.option.setNumber(name, value)
        if started:
            gmsh.finalize()


def name_groups(model: Any, dim: int, **groups: list[int]) -> None:
    """Make a physical group of each keyword."""
    for name, tags in groups.items():
        model.addPhysicalGroup(dim, tags, name=name)


def graded_block(dim: int, width: float, fine_width: float, cell: float) -> Geometry:
    """A square or cube below the origin, with cells of size `cell` up to `fine_width` from it.

    Shells of growing cells surround that core, so that no cell is much longer than wide.
    Regions: `top`, `bottom`, and the planes of symmetry `x0` and, in 3D, `y0`.
    """
    count, growth = int(np.ceil(fine_width / cell)), 1.25
    core = count * cell
    layers = int(np.ceil(np.log(width / core) / np.log(growth)))
    flip = np.r_[np.ones(dim - 1), -1.0]

    def draw(model: Any) -> None:
        geo, made = model.geo, {}

        def entity(corners: Any) -> int:
            """The point, line, face or block with these corners, shape (2, …, 2, dim)."""
            key, rank = frozenset(map(tuple, corners.reshape(-1, dim))), corners.ndim - 1
            if key not in made:
                sides = [entity(corners.take(end, axis)) for axis in range(rank) for end in (0, 1)]
                if rank == 0:
                    made[key] = geo.addPoint(*np.pad(flip * corners, (0, 3 - dim)))
                elif rank == 1:
                    made[key] = geo.addLine(*sides)
                    radial = corners[1].max() > corners[0].max() > 0
                    geo.mesh.setTransfiniteCurve(
                        made[key], 1 + (layers if radial else count), coef=growth if radial else 1
                    )
                elif rank == 2:
                    made[key] = geo.addPlaneSurface([geo.addCurveLoop(sides, reorient=True)])
                    geo.mesh.setTransfiniteSurface(made[key])
                    geo.mesh.setRecombine(2, made[key])
                else:
                    made[key] = geo.addVolume([geo.addSurfaceLoop(sides)])
                    geo.mesh.setTransfiniteVolume(made[key])
            return made[key]

        unit = np.moveaxis(np.indices((2,) * dim), 0, -1)
        entity(core * unit)
        for axis in range(dim):
            entity(np.stack([size * unit.take(1, axis) for size in (core, width)]))
        geo.synchronize()
        planes = {"top": (dim - 1, 0.0), "bottom": (dim - 1, width), "x0": (0, 0.0), "y0": (1, 0.0)}
        facets = {key: tag for key, tag in made.items() if len(key) == 2 ** (dim - 1)}
        for name, (axis, level) in list(planes.items())[: dim + 1]:
            name_groups(
                model,
                dim - 1,
                **{
                    name: [tag for key, tag in facets.items() if all(x[axis] == level for x in key)]
                },
            )

    return meshed(draw, dim, 1)


def two_half_discs(radius: float, fine_width: float, cell: float, order: int) -> Geometry:
    """Two half discs that touch at the origin, with meshes that do not match.

    Regions: `upper`, `upper.flat`, `upper.arc` near the origin, and the same for `lower`.
    """

    def draw(model: Any) -> None:
        geo, parts = model.geo, {}
        for name, sign in (("upper", 1), ("lower", -1)):
            centre = geo.addPoint(0, sign * radius, 0)
            angles = np.array([-np.pi / 2, -0.3, 0.3, np.pi / 2])
            points = [
                geo.addPoint(radius * np.sin(each), sign * radius * (1 - np.cos(each)), 0)
                for each in angles
            ]
            arcs = [
                geo.addCircleArc(start, centre, end)
                for start, end in zip(points[:-1], points[1:], strict=True)
            ]
            flat = geo.addLine(points[-1], points[0])
            parts[name] = (geo.addPlaneSurface([geo.addCurveLoop([*arcs, flat])]), flat, arcs[1])
        geo.synchronize()
        for name, (surface, flat, arc) in parts.items():
            name_groups(model, 2, **{name: [surface]})
            name_groups(model, 1, **{f"{name}.flat": [flat], f"{name}.arc": [arc]})

    def size(x: float, y: float) -> float:
        beyond = float(np.hypot(max(abs(x) - fine_width, 0), max(abs(y) - x**2 / radius, 0)))
        return min((cell if y > 0 else 1.3 * cell) + 0.25 * beyond, radius / 6)

    return meshed(draw, 2, order, size)


def channel_with_disc(edges: int, order: int) -> Geometry:
    """(0, 3) × (0, 1) without a disc of radius 0.2 at (1, 0.5), whose wall has so many edges.

    Regions: `inlet`, `outlet`, `walls` and `obstacle`.
    """

    def draw(model: Any) -> None:
        geo = model.geo
        corners = [geo.addPoint(x, y, 0) for x, y in ((0, 0), (3, 0), (3, 1), (0, 1))]
        sides = [geo.addLine(corners[each], corners[(each + 1) % 4]) for each in range(4)]
        cuts, centre = edges * np.arange(5) // 4, geo.addPoint(1, 0.5, 0)
        rim = [
            geo.addPoint(1 + 0.2 * np.cos(each), 0.5 + 0.2 * np.sin(each), 0)
            for each in 2 * np.pi * cuts[:4] / edges
        ]
        arcs = [geo.addCircleArc(rim[each], centre, rim[(each + 1) % 4]) for each in range(4)]
        for arc, count in zip(arcs, np.diff(cuts), strict=True):
            geo.mesh.setTransfiniteCurve(arc, count + 1)
        geo.addPlaneSurface([geo.addCurveLoop(sides), geo.addCurveLoop(arcs)])
        geo.synchronize()
        name_groups(model, 1, inlet=[sides[3]], outlet=[sides[1]], walls=sides[::2], obstacle=arcs)

    cell = 0.4 * np.pi / edges
    return meshed(
        draw,
        2,
        order,
        lambda x, y: min(cell * (1 + 4 * (float(np.hypot(x - 1, y - 0.5)) - 0.2)), 3 * cell, 0.2),
    )


def branched_channel(cell: float, order: int) -> Geometry:
    """A channel that enters through x = 0, |y| ≤ ½, has a bay on one side, and forks in three.

    Regions: `inlet`, `outlets` and `walls`.
    """
    walls = [
        [(0, -0.5), (0.6, -0.5), (1.4, -0.52), (2.2, -0.75), (3.0, -1.35), (3.7, -2.0)],
        [
            (4.15, -1.5),
            (3.7, -1.1),
            (3.3, -0.72),
            (3.25, -0.45),
            (3.55, -0.35),
            (4.4, -0.35),
            (5.4, -0.3),
        ],
        [(5.4, 0.3), (4.4, 0.27), (3.7, 0.3), (3.42, 0.42), (3.5, 0.68), (3.95, 0.98), (4.6, 1.3)],
        [
            (4.35, 1.85),
            (3.5, 1.4),
            (2.7, 0.85),
            (2.1, 0.6),
            (1.75, 0.7),
            (1.65, 1.15),
            (1.3, 1.4),
            (0.95, 1.15),
            (0.85, 0.7),
            (0.5, 0.52),
            (0, 0.5),
        ],
    ]

    def draw(model: Any) -> None:
        occ = model.occ
        points = [[occ.addPoint(x, y, 0) for x, y in wall] for wall in walls]
        curves = [occ.addSpline(each) for each in points]
        ends = [occ.addLine(points[each][-1], points[(each + 1) % 4][0]) for each in range(4)]
        occ.addPlaneSurface(
            [occ.addCurveLoop([tag for pair in zip(curves, ends, strict=True) for tag in pair])]
        )
        occ.synchronize()
        name_groups(model, 1, inlet=ends[3:], outlets=ends[:3], walls=curves)

    return meshed(draw, 2, order, lambda x, y: cell)


def dfg_channel(edges: int) -> Geometry:
    """(0, 2.2) × (0, 0.41) without a disc of radius 0.05 at (0.2, 0.2), with about so many edges.

    Regions: `inlet`, `outlet`, `walls` and `cylinder`.
    """

    def draw(model: Any) -> None:
        geo = model.geo
        corners = [geo.addPoint(x, y, 0) for x, y in ((0, 0), (2.2, 0), (2.2, 0.41), (0, 0.41))]
        sides = [geo.addLine(corners[each - 1], corners[each]) for each in range(4)]
        centre, *rim = [
            geo.addPoint(0.2 + 0.05 * each.real, 0.2 + 0.05 * each.imag, 0)
            for each in (0, 1, 1j, -1, -1j)
        ]
        arcs = [geo.addCircleArc(rim[each - 1], centre, rim[each]) for each in range(4)]
        geo.addPlaneSurface([geo.addCurveLoop(sides), geo.addCurveLoop(arcs)])
        geo.synchronize()
        name_groups(model, 1, inlet=sides[:1], outlet=sides[2:3], walls=sides[1::2], cylinder=arcs)

    cell = 0.1 * np.pi / edges
    return meshed(draw, 2, 2, lambda x, y: cell * min(float(np.hypot(x - 0.2, y - 0.2)) / 0.05, 10))


def ice_sheet(length: float, slope: float, bump: float, cells: int) -> Geometry:
    """Under a sloping surface, a bed that lies 1,000 less one wave of this height below it."""
    geometry = rectangle((0, 0), (length, 1), (6 * cells, cells), "triangle")
    x = geometry.mesh.geometry.x
    depth = 1000 - bump * np.sin(2 * np.pi * x[:, 0] / length)
    x[:, 1] = -x[:, 0] * np.tan(slope) - depth * (1 - x[:, 1])
    return geometry
