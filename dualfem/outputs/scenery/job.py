"""The folder that `picture.py` has filled, and what is drawn from it."""

import json
from collections.abc import Iterator
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from PIL import Image

from . import scenes
from .camera import Camera, window
from .page import View, picture
from .panels import Panel
from .regions import regions

# In milliseconds: an animation lasts about so long, and no frame longer than that.
_DURATION, _LONGEST_FRAME = 4000, 600


def _grid(folder: Path) -> Any:
    grids = [pv.read(each) for each in sorted(folder.glob("*.vtu"))]
    return pv.merge(grids, merge_points=False) if len(grids) > 1 else grids[0]


def _obstacles(folder: Path) -> Any:
    """Their areas in a plane, or their surfaces in space; None if there are none."""
    if not (folder / "obstacles.npz").exists():
        return None
    with np.load(folder / "obstacles.npz") as saved:
        grid = pv.RectilinearGrid(*saved["axes"])
        grid["distance"] = saved["distances"].ravel(order="F")
        # A surface lies a little deep, or it would flicker through the bodies that touch it.
        depth = 0.2 * (grid.x[1] - grid.x[0])
        found = grid.contour([-depth]) if len(saved["axes"]) == 3 else grid.clip_scalar(value=0.0)
    return found if found.n_cells else None


def _panels(folder: Path, job: dict[str, Any], factor: float) -> list[Panel]:
    grid = _grid(folder)
    if "displacement" in grid.point_data:
        panels = scenes.solid(grid, _obstacles(folder), factor)
    else:
        panels = (scenes.flow if "velocity" in grid.point_data else scenes.membrane)(grid)
    return scenes.one_field(grid, panels[0], job["field"], factor) if job["field"] else panels


def _animate(frames: list[Path], job: dict[str, Any], factor: float) -> None:
    """The first panel, with one view, one scale and one palette for all frames."""

    def panels() -> Iterator[Panel]:
        return (_panels(each, job, factor)[0] for each in frames)

    camera, view = Camera(), reduce(or_, map(View.of, panels()))
    images = [
        picture(camera, title, [panel], [view])
        for title, panel in zip(job["titles"], panels(), strict=True)
    ]
    samples = Image.fromarray(np.vstack(images[:: -max(len(images) // 4, 1)]))
    palette = samples.quantize(256, Image.Quantize.MEDIANCUT)
    first, *rest = (each.quantize(palette=palette) for each in images)
    duration = int(np.clip(_DURATION / len(images), 40, _LONGEST_FRAME))
    first.save(job["target"], save_all=True, append_images=rest, duration=duration, loop=0)


def main(path: str) -> None:
    """Draw what `job.json` asks for. Each folder beside it is a frame, or a mesh's dimension."""
    job = json.loads(Path(path, "job.json").read_text())
    frames = sorted(
        (each.parent for each in Path(path).glob("*/0.vtu")), key=lambda each: int(each.name)
    )
    if job["regions"] is not None:
        panels = regions({int(each.name): _grid(each) for each in frames}, job["regions"])
    else:
        factor = min(scenes.magnification(_grid(each)) for each in frames)
        if job["target"].lower().endswith(".gif"):
            return _animate(frames, job, factor)
        panels = _panels(frames[0], job, factor)
    if not job["target"]:
        return window(job["titles"][0], panels)
    picture(Camera(), job["titles"][0], panels, list(map(View.of, panels))).save(
        job["target"], quality=95
    )
