"""The panels that show a membrane, a solid, a flow, or one field."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyvista as pv

from .panels import Layer, Panel

# By the numbers in the field "state".
_STATES = {
    1: ("open", "#9a9a9a"),
    2: ("closed", "#d62728"),
    3: ("stick", "#1f5fb4"),
    4: ("slip", "#ff8c1a"),
}
EYE, _RIGID, PALE = (0.5, -1.0, 0.55), "#b8b8b8", "#ececec"
# The fields that lie on contacts and walls alone.
_ON_WALLS = (
    "gap",
    "initial_gap",
    "contact_pressure",
    "shear",
    "slip",
    "wall_shear",
    "state",
    "accumulated_slip",
)
# A plane view reaches this share of the bodies' size beyond them, where it has obstacles.
_BEYOND = 0.1
# Up to so many cells, their edges are drawn.
FEW_CELLS = 5000
# A slip below this share of the largest speed is rounding.
_NO_SLIP = 1e-7


def skin_of(grid: Any) -> Any:
    """Curved cells fall into triangles, which the array "cell" keeps together."""
    grid.cell_data["cell"] = np.arange(grid.n_cells)
    return grid.extract_surface(algorithm="dataset_surface")


def _eye(grid: Any) -> tuple[float, ...] | None:
    return EYE if np.ptp(grid.points[:, 2]) else None


def _marks(mesh: Any, size: float, first: int = 1) -> list[Layer]:
    state = mesh.point_data["state"]
    return [
        Layer(pv.PolyData(mesh.points[state == number]), colour, name, size)
        for number, (name, colour) in _STATES.items()
        if number >= first and (state == number).any()
    ]


def _walls(surface: Any, title: str, scalars: str) -> Panel:
    """A field on those parts of the boundary that have a condition."""
    eye, outline = _eye(surface), surface
    if eye is None:
        outline = surface.extract_feature_edges(feature_edges=False, manifold_edges=False)
    has_state = outline.point_data["state"] > 0
    wall = outline.extract_points(has_state, adjacent_cells=False)
    body = Layer(surface, PALE, opacity=0.15 if eye else 1.0)
    return Panel(
        title, surface.points, eye, wall if wall.n_cells else outline, scalars, "plasma", [body]
    )


def _deflected(grid: Any) -> tuple[Any, float]:
    surface = skin_of(grid)
    factor = 0.0 if _eye(grid) else 0.3 * grid.length / (np.ptp(grid["u"]) or 1)
    return surface.warp_by_scalar("u", factor=factor, normal=(0, 0, 1)), factor


def membrane(grid: Any) -> list[Panel]:
    """The deflected membranes with the nodes in contact, and a cut that shows the obstacles."""
    surface, factor = _deflected(grid)
    whole = Panel("deflection u", surface.points, EYE, surface, "u", layers=_marks(surface, 5, 2))
    whole.has_edges, whole.is_to_scale = grid.n_cells < FEW_CELLS, not factor
    (low, high), obstacles = surface.get_data_range("u"), list[Layer]()
    for name, side in (("lower", -1), ("upper", 1)) if factor else ():
        flat, reach = skin_of(grid), 0.3 * (high - low)
        part = flat.extract_points(np.abs(flat[name]) < 1e100, adjacent_cells=False)
        if part.n_cells:
            part = part.clip_scalar(
                scalars=name, invert=side > 0, value=(low, high)[side > 0] + side * reach
            )
        if part.n_cells:
            part.points[:, 2] = factor * part[name] + side * 2e-3 * grid.length
            obstacles.append(Layer(part, _RIGID, "obstacle"))
    if not obstacles:
        return [whole]
    frame = np.vstack([surface.points, *(each.mesh.points for each in obstacles)])
    half = surface.clip("y", invert=False)
    cut = replace(whole, title="cut open", frame=frame, mesh=half if half.n_cells else surface)
    return [whole, replace(cut, layers=obstacles)]


def magnification(grid: Any) -> float:
    """That of a solid's displacement: a round number, at which no gap seems to overclose."""
    if "initial_gap" not in grid.point_data or "accumulated_slip" in grid.point_data:
        return 1.0
    size = np.linalg.norm(grid["displacement"], axis=1).max()
    start, closing = grid["initial_gap"], grid["initial_gap"] - grid["gap"]
    moves = (np.abs(closing) > 0.01 * size) & ((closing > 0) | (start < 0))
    factor = (
        min(0.04 * grid.length / size, *np.abs(start / np.where(moves, closing, 1))[moves], np.inf)
        if size
        else 1.0
    )
    decade = 10 ** np.floor(np.log10(max(factor, 1.0)))
    return float(decade * max(each for each in (1, 2, 5) if each <= max(factor / decade, 1)))


def solid(grid: Any, obstacles: Any, factor: float) -> list[Panel]:
    """The deformed body by its stress, and the contact or the plastic zone from close by."""
    surface, eye = skin_of(grid), _eye(grid)
    surface["size"] = np.linalg.norm(surface["displacement"], axis=1)
    deformed = surface.warp_by_vector("displacement", factor=factor)
    has_stress = "von_mises" in grid.point_data
    scalars, title = ("von_mises", "von Mises stress") if has_stress else ("size", "displacement")
    rigid = (
        [] if obstacles is None else [Layer(obstacles, _RIGID, "rigid", opacity=0.4 if eye else 1)]
    )
    reach = np.reshape(deformed.bounds, (3, 2)).T + _BEYOND * np.ptp(
        deformed.points, axis=0
    ).max() * np.array([[-1], [1]])
    frame = np.vstack(
        [
            deformed.points,
            *(each.mesh.points if eye else np.clip(each.mesh.points, *reach) for each in rigid),
        ]
    )
    whole = Panel(title + _magnified(factor), frame, eye, deformed, scalars, layers=rigid)
    whole.has_edges, state = (
        len(np.unique(surface["cell"])) < FEW_CELLS,
        surface.point_data["state"],
    )
    if eye is None and "plastic_strain" in grid.point_data and grid["plastic_strain"].any():
        zone = _around(deformed.points[deformed["plastic_strain"] > 0], whole)
        return [
            whole,
            Panel("plastic strain", zone, None, deformed, "plastic_strain", "inferno_r", rigid),
        ]
    if not state.any():
        return [whole]
    touching = state > (1 if (state > 1).sum() > 1 else 0)
    if eye is None:
        marks = _marks(deformed, float(np.clip(300 / touching.sum(), 4, 8)))
        zone = _around(deformed.points[touching], whole)
        return [whole, replace(whole, title="near the contact", frame=zone, layers=rigid + marks)]
    return [
        whole,
        _contact_patch(deformed if "accumulated_slip" in grid.point_data else surface, touching),
    ]


def _magnified(factor: float) -> str:
    return f" (deformation × {factor:g})" * (factor > 1)


def _around(points: Any, whole: Panel) -> Any:
    """The corners of a box around some points, within a plane panel."""
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.4 * (np.linalg.norm(high - low) or np.ptp(whole.box, axis=0).max() / 10)
    return np.clip([low - margin, high + margin], *whole.box)


def _contact_patch(surface: Any, touching: Any) -> Panel:
    points = surface.points[touching]
    distances = np.abs(surface.points - (points.min(axis=0) + points.max(axis=0)) / 2).max(axis=1)
    near = (distances <= 0.9 * np.ptp(points, axis=0).max()) & (surface["state"] > 0)
    zone = surface.extract_points(near, adjacent_cells=False)
    zone = zone if zone.n_cells else surface
    _, sizes, axes = np.linalg.svd(zone.points - zone.points.mean(axis=0), full_matrices=False)
    eye = (
        EYE if sizes[-1] > 0.3 * sizes[1] else None if abs(axes[-1, 2]) > 0.95 else tuple(axes[-1])
    )
    marks = _marks(zone, float(np.clip(150 / np.sqrt(zone.n_points), 3, 7)))
    return Panel(
        "contact pressure", zone.points, eye, zone, "contact_pressure", "YlGn", marks, is_matt=True
    )


def flow(grid: Any) -> list[Panel]:
    """Speed with stream lines, pressure, and what the walls do. In 3D, a cut along the flow."""
    grid["speed"], eye = np.linalg.norm(grid["velocity"], axis=1), _eye(grid)
    surface = cut = skin_of(grid)
    hull: list[Layer] = []
    if eye:
        across = np.eye(3)[np.argmin(np.var(grid["velocity"], axis=0) * [1, 0.5, 1])]
        cut = grid.slice(across, np.add(grid.center, 1e-6 * grid.length))
        cut, hull = (cut, [Layer(surface, _RIGID, opacity=0.15)]) if cut.n_cells else (surface, [])
        eye = (1.0, -0.5, 0.55) if across[0] else (0.5, -1.0, 1.2) if across[2] else EYE
    speed = Panel("speed", surface.points, eye, cut, "speed", layers=hull, is_matt=True)
    panels = [speed, replace(speed, title="pressure", scalars="pressure", colours="RdYlBu_r")]
    if eye is None:
        speed.flow = grid
    elif (lines := _stream_lines(grid, cut)).n_points:
        speed.layers = [*hull, Layer(lines, "#303030", size=0.7)]
    state = surface.point_data["state"]
    if state.any():
        surface["slip speed"] = np.linalg.norm(surface["slip"], axis=1)
        kinds = ["along"] * bool((state > 2).any()) + ["through"] * bool(
            np.isin(state, (1, 2)).any()
        )
        wall = _walls(surface, f"speed {' or '.join(kinds)} the wall", "slip speed")
        wall.noise, wall.eye = _NO_SLIP * grid["speed"].max(), eye
        for number, name in ((2, "tight"), (3, "stick")):
            if (state == number).any():
                wall.layers.append(
                    Layer(pv.PolyData(surface.points[state == number]), "#17becf", name, 6)
                )
        panels.append(wall)
    return panels


def _stream_lines(grid: Any, cut: Any) -> Any:
    centres = cut.cell_centers().points
    sizes = cut.compute_cell_sizes(length=False, volume=False)["Area"]
    chosen = np.random.default_rng(0).choice(len(centres), 12, p=sizes / sizes.sum())
    return grid.streamlines_from_source(
        pv.PolyData(centres[chosen]),
        "velocity",
        max_length=grid.length,
        terminal_speed=1e-9 * grid["speed"].max(),
        compute_vorticity=False,
    )


def one_field(grid: Any, first: Panel, field: list[str], factor: float) -> list[Panel]:
    """The array "chosen" in place of a scene's first panel. `field` is its source and label."""
    name, label = field
    title = label.replace("von_mises", "von Mises stress").replace("_", " ") + _magnified(factor)
    if name in _ON_WALLS and first.is_to_scale and grid.point_data["state"].any():
        surface = skin_of(grid) if "velocity" in grid.point_data else first.mesh
        wall, state = _walls(surface, title, "chosen"), surface["state"]
        if (
            wall.eye is None
            and (state > 1).sum() > 1
            and name not in ("gap", "initial_gap", "slip")
        ):
            wall.frame = _around(surface.points[state > 1], wall)
        return [wall]
    return [replace(first, title=title, scalars="chosen")]
