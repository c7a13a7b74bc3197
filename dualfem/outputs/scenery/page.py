"""The picture around the panels' images: titles, axes or a scale, colour bars and legends."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib import rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from PIL import Image

from .camera import Camera
from .panels import Panel, round_ticks

# In pixels: the room left of a view, right of it, above it and below it, and a legend's line.
_LEFT, _RIGHT, _ABOVE, _BELOW, _LINE = 80, 90, 34, 46, 22
_DPI, _MOST_NAMES = 100, 48

rcParams.update({"text.parse_math": False, "axes.formatter.limits": (-3, 5), "font.size": 10})


@dataclass(frozen=True)
class View:
    """What stays the same through an animation: a box along a panel's axes, and its scale."""

    box: Any
    span: tuple[float, float] | None

    @classmethod
    def of(cls, panel: Panel) -> "View":
        """That which holds one panel."""
        return cls(panel.box, None if panel.mesh is None else panel.span)

    def __or__(self, other: "View") -> "View":
        box = np.array(
            [np.minimum(self.box[0], other.box[0]), np.maximum(self.box[1], other.box[1])]
        )
        if self.span is None or other.span is None:
            return View(box, None)
        return View(box, (min(self.span[0], other.span[0]), max(self.span[1], other.span[1])))

    @property
    def padded(self) -> Any:
        """The box with a margin, and high and wide enough for a colour bar and a title."""
        extent = np.ptp(self.box, axis=0)
        extent = extent + 0.04 * extent[:2].max()
        extent[:2] = np.maximum(extent[:2], extent[1::-1] / [3, 7])
        return self.box.mean(axis=0) + np.outer([-0.5, 0.5], extent)


def picture(camera: Camera, title: str, panels: list[Panel], views: list[View]) -> Image.Image:
    """Panels one above the other if they are wide, else side by side."""
    aspects = [np.divide(*np.ptp(each.padded[:, :2], axis=0)) for each in views]
    is_stacked = min(aspects) > 1.5
    most = (560, 480) if len(panels) == 1 else (390, 420)
    most = (780, 480 if len(panels) == 1 else 330) if is_stacked else most
    widths = np.minimum(most[0], most[1] * np.array(aspects)).round()
    heights = (widths / aspects).round()
    slots = np.full(len(panels), widths.max()) if is_stacked else np.maximum(widths, 240)
    legends = [_legend(panel, slot) for panel, slot in zip(panels, slots, strict=True)]
    lines = np.array([max(-(-len(handles) // columns), 1) for handles, columns in legends])
    across, down = slots + _LEFT + _RIGHT, heights + _ABOVE + _BELOW + _LINE * lines
    size = np.array([across.max(), down.sum()] if is_stacked else [across.sum(), down.max()]) + [
        0,
        _ABOVE,
    ]
    figure = Figure(size / _DPI, _DPI)
    figure.suptitle(title, y=1 - 10 / size[1], fontsize=12, fontweight="bold")
    for n, panel in enumerate(panels):
        left = _LEFT + (slots[n] - widths[n]) / 2 + (0 if is_stacked else across[:n].sum())
        bottom = size[1] - 2 * _ABOVE - heights[n] - (down[:n].sum() if is_stacked else 0)
        axes = figure.add_axes(np.divide([left, bottom, widths[n], heights[n]], np.tile(size, 2)))
        _view(camera, axes, panel, views[n], widths[n])
        if (legend := legends[n])[0]:
            place = (0.5, -(_BELOW - 8) / heights[n])
            axes.legend(
                handles=legend[0],
                ncols=legend[1],
                loc="upper center",
                bbox_to_anchor=place,
                frameon=False,
                borderaxespad=0,
                handletextpad=0.2,
                columnspacing=1,
            )
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _legend(panel: Panel, width: float) -> tuple[list[Any], int]:
    """Its entries and its number of columns."""
    # Cells and facets may share a name, and then differ in their colour.
    named = {(each.name, each.colour): each for each in panel.layers if each.name}
    handles = [
        Line2D(
            [],
            [],
            ls="",
            marker="o_s"[each.mesh.get_cell(0).dimension],
            ms=9,
            mew=3 * (each.mesh.get_cell(0).dimension == 1),
            color=each.colour,
            label=name if len(name) < 40 else f"{name[:38]}…",
        )
        for (name, _), each in list(named.items())[:_MOST_NAMES]
    ]
    if len(named) > _MOST_NAMES:
        handles.append(Line2D([], [], ls="", label=f"and {len(named) - _MOST_NAMES} more"))
    longest = max((len(each.get_label()) for each in handles), default=0)
    return handles, max(int((width + _LEFT) // (45 + 8 * longest)), 1)


def _view(camera: Camera, axes: Any, panel: Panel, view: View, width: float) -> None:
    box, ticks = view.padded, view.span and round_ticks(*view.span)
    limits = None if ticks is None else ticks[[0, -1]]
    axes.imshow(camera.image(panel, limits, box, width), extent=box[:, :2].T.ravel(), aspect="auto")
    axes.set_title(panel.title, fontsize=11)
    if panel.flow is not None:
        _stream_lines(axes, panel.flow, box)
    if panel.eye is None:
        axes.set(xlabel="x", ylabel="y")
        axes.xaxis.labelpad = axes.yaxis.labelpad = 1
        axes.locator_params(steps=[1, 2, 5, 10])
    else:
        axes.set_axis_off()
        _scale(axes, panel, box, width)
    axes.set(xlim=box[:, 0], ylim=box[:, 1])
    if limits is not None:
        bar = axes.inset_axes((1 + 14 / width, 0, 14 / width, 0.94))
        axes.figure.colorbar(ScalarMappable(Normalize(*limits), panel.colours), bar, ticks=ticks)
        bar.yaxis.get_offset_text().set(x=0, ha="left")


def _scale(axes: Any, panel: Panel, box: Any, width: float) -> None:
    """The directions of x, y and z, and a bar of a round length."""
    pixel = np.ptp(box[:, 0]) / width
    origin = box[0, :2] + pixel * np.array([-25, 0])
    for name, direction in zip("xyz", panel.axes[:2].T, strict=True):
        if np.linalg.norm(direction) > 0.2:
            label = "u" if name == "z" and not panel.is_to_scale else name
            tip = origin + 24 * pixel * direction
            axes.plot(*np.transpose([origin, tip]), color="#404040", lw=1, clip_on=False)
            axes.text(
                *(tip + 9 * pixel * direction / np.linalg.norm(direction)),
                label,
                ha="center",
                va="center",
            )
    length = np.diff(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, np.ptp(box[:, 0])))[0]
    right, level = box[1, 0], box[0, 1] - 10 * pixel
    axes.plot([right - length, right], [level] * 2, "|-", color="#404040", lw=1, clip_on=False)
    axes.text(right - length / 2, level - 6 * pixel, f"{length:g}", ha="center", va="top")


def _stream_lines(axes: Any, grid: Any, box: Any) -> None:
    """A few, evenly spaced and thin."""
    extent = np.ptp(box[:, :2], axis=0)
    counts = np.ceil(300 * extent / extent.max()).astype(int)
    x, y = (np.linspace(box[0, axis], box[1, axis], counts[axis]) for axis in (0, 1))
    probe = pv.RectilinearGrid(x, y, grid.points[:1, 2]).sample(grid)
    outside = probe["vtkValidPointMask"] == 0
    u, v = (
        np.ma.array(each, mask=outside).reshape(counts[::-1]) for each in probe["velocity"].T[:2]
    )
    if np.hypot(u, v).max():
        density = np.maximum(0.7 * extent / extent.max(), 0.4)
        axes.streamplot(x, y, u, v, density, 0.6, (1, 1, 1, 0.6), arrowsize=0.6)
