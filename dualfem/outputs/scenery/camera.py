"""Panels through PyVista: as images, or in a window that can be turned."""

from typing import Any

import numpy as np
import pyvista as pv

from .panels import Panel, round_ticks

# Images have so many pixels for each one of the picture, which smooths their edges.
_FINER = 2


def _cell_edges(mesh: Any) -> Any:
    """The edges of a surface, without those between two parts of one cell."""
    grid = mesh.cast_to_unstructured_grid()
    starts, counts = grid.cell_connectivity, np.diff(grid.offset)
    following = np.arange(len(starts)) + 1
    following[grid.offset[1:] - 1] = grid.offset[:-1]
    ends = np.sort(np.c_[starts, starts[following]])
    edges, uses = np.unique(
        np.c_[ends, np.repeat(grid["cell"], counts)], axis=0, return_counts=True
    )
    lines = np.unique(edges[uses == 1, :2], axis=0)
    return pv.PolyData(grid.points, lines=np.insert(lines, 0, 2, axis=1))


def _add(plotter: Any, panel: Panel, limits: Any, zoom: float, has_bar: bool) -> None:
    plain = {"lighting": False, "reset_camera": False}
    style = (
        {"ambient": 0.35, "diffuse": 0.75, "reset_camera": False}
        if panel.eye and not panel.is_matt
        else plain
    )
    depth = 1e-4 * np.linalg.norm(np.ptp(panel.box, axis=0)) * panel.axes[2]

    def add(mesh: Any, level: int, has_edges: bool, size: float, **look: Any) -> None:
        """Of what coincides, the higher level is in front."""
        sizes = {"point_size": size * zoom, "line_width": size * zoom}
        is_dotted = mesh.n_cells == mesh.n_points and mesh.get_cell(0).dimension == 0
        own = plain | {"render_points_as_spheres": True} if is_dotted else style
        plotter.add_mesh(mesh, **own, **sizes, **look).position = level * depth
        if has_edges and mesh.get_cell(0).dimension == 2:
            edges = plotter.add_mesh(
                _cell_edges(mesh),
                color="black",
                opacity=0.2,
                line_width=zoom / 2,
                lighting=False,
                reset_camera=False,
            )
            edges.position = (level + 1 + 6 * bool(panel.eye)) * depth

    if panel.mesh is not None:
        look = {"cmap": panel.colours, "clim": limits, "show_scalar_bar": has_bar}
        add(panel.mesh.copy(), 1, panel.has_edges, 6, scalars=panel.scalars, **look)
    for layer in panel.layers:
        dim = layer.mesh.get_cell(0).dimension
        is_region = panel.mesh is None
        level = 8 - 2 * dim if dim < 2 else 2 * bool(is_region and layer.name)
        add(
            layer.mesh,
            level,
            is_region and panel.has_edges,
            layer.size,
            color=layer.colour,
            opacity=layer.opacity,
        )


def _aim(plotter: Any, panel: Panel, box: Any) -> None:
    focus, axes = box.mean(axis=0) @ panel.axes, panel.axes
    plotter.enable_parallel_projection()
    distance = 3 * np.linalg.norm(np.ptp(box, axis=0))
    plotter.camera_position = [focus + distance * axes[2], focus, axes[1]]
    plotter.camera.parallel_scale = np.ptp(box[:, 1]) / 2
    plotter.reset_camera_clipping_range()


class Camera:
    """One hidden window for all images, since each new one takes long to open."""

    def __init__(self) -> None:
        self._plotter = pv.Plotter(off_screen=True)
        self._plotter.set_background("white")

    def image(self, panel: Panel, limits: Any, box: Any, width: float) -> Any:
        """What lies in a box of the panel's axes, for so many pixels across."""
        plotter, extent = self._plotter, np.ptp(box, axis=0)
        plotter.clear_actors()
        plotter.window_size = [round(_FINER * width * each / extent[0]) for each in extent[:2]]
        _add(plotter, panel, limits, _FINER, False)
        _aim(plotter, panel, box)
        plotter.render()
        return plotter.screenshot(return_img=True)


def window(title: str, panels: list[Panel]) -> None:
    """Show the panels side by side, until the user closes them."""
    plotter = pv.Plotter(shape=(1, len(panels)), title=title, window_size=(600 * len(panels), 600))
    plotter.set_background("white")
    for number, panel in enumerate(panels):
        plotter.subplot(0, number)
        limits = None if panel.mesh is None else round_ticks(*panel.span)[[0, -1]]
        _add(plotter, panel, limits, 1, True)
        if named := [(each.name, each.colour) for each in panel.layers if each.name]:
            plotter.add_legend(named, size=(0.2, min(0.04 * len(named), 0.9)), bcolor="white")
        plotter.add_text(panel.title, font_size=10, color="black")
        plotter.add_axes()
        reach = 0.6 * np.ptp(panel.box, axis=0).max()
        _aim(plotter, panel, panel.box.mean(axis=0) + [[-reach], [reach]])
    plotter.show()
