"""The PyVista scenes: `python scenes.py PICTURE PIECE.vtu…`, with an empty name for a window.

This runs as a script, and imports nothing of dualfem so that it does not join an MPI job.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

# By the numbers in the field "state".
STATES = {
    1: ("open", "#d9d9d9"),
    2: ("closed", "#d62728"),
    3: ("stick", "#1f5fb4"),
    4: ("slip", "#ff8c1a"),
}
_BAR = {
    "color": "black",
    "title_font_size": 16,
    "label_font_size": 13,
    "fmt": "%.3g",
    "unconstrained_font_size": True,
    "n_labels": 4,
}


def _plotter(off_screen: bool, panels: int, aspect: float) -> Any:
    """Panels one above the other if they are wide, else side by side."""
    if aspect > 1.6:
        shape, size = (panels, 1), (1000, panels * int(np.clip(1000 / aspect + 90, 240, 640)))
    else:
        shape, size = (
            (1, panels),
            (panels * (900 if panels == 1 else 520), 700 if panels == 1 else 580),
        )
    plotter = pv.Plotter(off_screen=off_screen, shape=shape, window_size=size, border=False)
    plotter.set_background("white")
    return plotter


def _show(plotter: Any, mesh: Any, field: str, title: str, **style: Any) -> None:
    bar = {
        **_BAR,
        "title": f"{title}\n",
        "position_x": 0.2,
        "position_y": 0.01,
        "width": 0.6,
        "height": 0.11,
    }
    bar["height"] = 62 / (plotter.window_size[1] / plotter.shape[0])
    plotter.add_mesh(mesh.copy(), scalars=field, scalar_bar_args=bar, **style)


def _view(plotter: Any, mesh: Any, direction: tuple[float, float, float] | None) -> None:
    """Fill the panel above its colour bar. Without a direction, look at the plane z = 0."""
    plotter.enable_parallel_projection()
    up = np.array((0.0, 1.0, 0.0) if direction is None else (0.0, 0.0, 1.0))
    eye = np.array(direction or (0.0, 0.0, 1.0))
    eye /= np.linalg.norm(eye)
    right = np.cross(up, eye) / np.linalg.norm(np.cross(up, eye))
    frame = np.array([right, np.cross(eye, right), eye])
    seen = mesh.points @ frame.T
    middle, extent = (seen.min(axis=0) + seen.max(axis=0)) / 2, np.ptp(seen, axis=0)
    width, height = np.array(plotter.window_size) / plotter.shape[::-1]
    pixel = max(extent[0] / (width - 40), extent[1] / (height - 110))
    focus = (middle - [0, 40 * pixel, 0]) @ frame
    plotter.camera_position = [focus + 3 * mesh.length * eye, focus, frame[1]]
    plotter.camera.parallel_scale = pixel * height / 2
    plotter.reset_camera_clipping_range()


def _mark_states(plotter: Any, mesh: Any, size: float, skip_open: bool = False) -> None:
    state = mesh.point_data["state"]
    shown = [each for each in STATES if (state == each).any() and not (skip_open and each == 1)]
    for row, number in enumerate(shown):
        name, colour = STATES[number]
        points = mesh.points[state == number]
        plotter.add_points(
            points, color=colour, point_size=size, render_points_as_spheres=True, lighting=False
        )
        text_colour = "#808080" if number == 1 else colour
        plotter.add_text(name, position=(10, 8 + 22 * row), color=text_colour, font_size=10)


def _skin(grid: Any) -> Any:
    return grid.extract_surface(algorithm="dataset_surface")


def membrane(grid: Any, off_screen: bool) -> Any:
    """The deflected membranes, with the nodes in contact."""
    plotter = _plotter(off_screen, 1, 1.0)
    surface = _skin(grid)
    if np.ptp(grid.points[:, 2]) == 0:
        surface = surface.warp_by_scalar("u", factor=0.3 * grid.length / (np.ptp(grid["u"]) or 1))
    _show(
        plotter,
        surface,
        "u",
        "u",
        cmap="viridis",
        show_edges=grid.n_cells < 6000,
        edge_opacity=0.25,
    )
    _mark_states(plotter, surface, 7, skip_open=True)
    _view(plotter, surface, (0.45, -1.0, 0.55))
    return plotter


def _obstacles(folder: Path) -> Any:
    """Their areas in a plane, or their surfaces in space; None if there are none."""
    if not (folder / "obstacles.npz").exists():
        return None
    with np.load(folder / "obstacles.npz") as saved:
        grid = pv.RectilinearGrid(*saved["axes"])
        grid["distance"] = saved["distances"].ravel(order="F")
        return grid.contour([0.0]) if len(saved["axes"]) == 3 else grid.clip_scalar(value=0.0)


def _magnification(surface: Any) -> float:
    if "accumulated_slip" in surface.point_data:  # a nonlinear solid
        return 1.0
    # Magnified, a gap that closes would show bodies passing through each other.
    closed_gaps = np.abs(surface["initial_gap"][surface.point_data["state"] > 1])
    if closed_gaps.max(initial=0) > 0.01 * surface["size"].max():
        return 1.0
    return max(1.0, float(f"{0.04 * surface.length / (surface['size'].max() or 1):.1g}"))


def solid(grid: Any, off_screen: bool, obstacles: Any = None) -> Any:
    """The deformed body by its stress, and the contact zone from close by."""
    flat = np.ptp(grid.points[:, 2]) == 0
    surface = _skin(grid)
    contact = surface.point_data["state"] > 0
    surface["size"] = np.linalg.norm(surface["displacement"], axis=1)
    factor = _magnification(surface)
    deformed = surface.warp_by_vector("displacement", factor=factor)
    extent = np.ptp(grid.points, axis=0)
    plotter = _plotter(off_screen, 1 + int(contact.any()), extent[0] / extent[1:].max())
    field, title = (
        ("von_mises", "von Mises stress")
        if "von_mises" in grid.point_data
        else ("size", "displacement")
    )
    _show(
        plotter,
        deformed,
        field,
        f"{title} (deformation x {factor:g})",
        cmap="viridis",
        show_edges=surface.n_cells < 5000,
        edge_opacity=0.2,
    )
    seen = deformed
    if obstacles is not None and obstacles.n_points and factor == 1:
        plotter.add_mesh(obstacles, color="#b0b0b0", opacity=1 if flat else 0.35, lighting=not flat)
        seen = deformed.merge(obstacles)
    _view(plotter, seen, None if flat else (0.5, -1.0, 0.55))
    if contact.any():
        plotter.subplot(*np.subtract(plotter.shape, 1))
        _contact_zone(plotter, surface if "initial_gap" in grid.point_data else deformed, flat)
    return plotter


def _contact_zone(plotter: Any, surface: Any, flat: bool) -> None:
    state = surface.point_data["state"]
    if flat and "plastic_strain" in surface.point_data and surface["plastic_strain"].any():
        _plastic_zone(plotter, surface)
        return
    touching = surface.points[state > 1] if (state > 1).sum() > 1 else surface.points[state > 0]
    centre = (touching.min(axis=0) + touching.max(axis=0)) / 2
    near = np.linalg.norm(surface.points - centre, axis=1) <= 0.9 * np.linalg.norm(
        np.ptp(touching, axis=0)
    )
    zone = surface.extract_points(near if flat else near & (state > 0), adjacent_cells=False)
    if not zone.n_cells:
        zone = surface
    field, title = (
        ("von_mises", "von Mises stress near the contact")
        if flat and "von_mises" in zone.point_data
        else ("contact_pressure", "contact pressure")
    )
    _show(
        plotter,
        zone,
        field,
        title,
        cmap="viridis" if flat else "Greens",
        lighting=False,
        show_edges=zone.n_cells < 5000,
        edge_opacity=0.2,
    )
    _mark_states(plotter, zone, float(np.clip(250 / np.sqrt(zone.n_points), 5, 10)))
    normal = np.linalg.svd(zone.points - zone.points.mean(axis=0), full_matrices=False)[2][-1]
    _view(plotter, zone, None if flat or abs(normal[2]) > 0.95 else tuple(normal))


def _plastic_zone(plotter: Any, surface: Any) -> None:
    yielded = surface.points[surface["plastic_strain"] > 0]
    low, high = yielded.min(axis=0), yielded.max(axis=0)
    near = np.linalg.norm(surface.points - (low + high) / 2, axis=1) <= np.linalg.norm(high - low)
    zone = surface.extract_points(near)
    _show(plotter, zone, "plastic_strain", "plastic strain", cmap="inferno_r", lighting=False)
    _view(plotter, zone, None)


def flow(grid: Any, off_screen: bool) -> Any:
    """Speed with stream lines, pressure, and the slip along the walls."""
    flat = np.ptp(grid.points[:, 2]) == 0
    grid["speed"] = np.linalg.norm(grid["velocity"], axis=1)
    walls = (grid.point_data["state"] > 0).any()
    extent = np.ptp(grid.points, axis=0)
    plotter = _plotter(off_screen, 2 + int(walls), extent[0] / extent[1:].max())
    surface = _skin(grid)
    cut = surface if flat else grid.slice(normal="y", origin=np.add(grid.center, 1e-6 * extent))
    cut = cut if cut.n_points else surface
    panels = [("speed", cut, "viridis"), ("pressure", cut, "coolwarm")]
    for panel, (field, mesh, colours) in enumerate(panels):
        plotter.subplot(*np.unravel_index(panel, plotter.shape))
        _show(plotter, mesh, field, field, cmap=colours, lighting=False)
        if panel == 0 and (lines := _stream_lines(grid, cut)).n_points:
            plotter.add_mesh(lines, color="white" if flat else "black", line_width=1, opacity=0.8)
        _view(plotter, surface, None if flat else (0.5, -1.0, 0.55))
    if walls:
        plotter.subplot(*np.subtract(plotter.shape, 1))
        surface["slip speed"] = np.linalg.norm(surface["slip"], axis=1)
        outline = surface
        if flat:
            plotter.add_mesh(surface, color="#f0f0f0", lighting=False)
            outline = surface.extract_feature_edges(feature_edges=False, manifold_edges=False)
        wall = outline.extract_points(outline.point_data["state"] > 0, adjacent_cells=False)
        if wall.n_cells:
            _show(
                plotter,
                wall,
                "slip speed",
                "slip along the wall",
                cmap="plasma",
                line_width=7,
                lighting=False,
            )
        stuck = outline.point_data["state"] == 3
        if stuck.any():
            plotter.add_points(outline.points[stuck], color="#17becf", point_size=8, lighting=False)
            plotter.add_text("stick", position=(10, 8), color="#17becf", font_size=10)
        _view(plotter, surface, None if flat else (0.5, -1.0, 0.55))
    return plotter


def _stream_lines(grid: Any, cut: Any) -> Any:
    centres = cut.cell_centers().points
    sizes = cut.compute_cell_sizes(length=False, volume=False)["Area"]
    chosen = np.random.default_rng(0).choice(len(centres), 40, p=sizes / sizes.sum())
    return grid.streamlines_from_source(
        pv.PolyData(centres[chosen]),
        "velocity",
        max_length=2 * grid.length,
        max_steps=4000,
        terminal_speed=1e-9 * grid["speed"].max(),
        compute_vorticity=False,
    )


def main(target: str, *pieces: str) -> None:
    """Draw the scene that suits the fields."""
    grids = [pv.read(piece) for piece in pieces]
    grid = pv.merge(grids, merge_points=False) if len(grids) > 1 else grids[0]
    if "displacement" in grid.point_data:
        plotter = solid(grid, bool(target), _obstacles(Path(pieces[0]).parent))
    else:
        plotter = (flow if "velocity" in grid.point_data else membrane)(grid, bool(target))
    if target:
        plotter.screenshot(target)
    else:
        plotter.show()


if __name__ == "__main__":
    main(*sys.argv[1:])
