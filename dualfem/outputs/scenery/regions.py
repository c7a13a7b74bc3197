"""The panels that show the regions of a mesh."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps

from .panels import Layer, Panel
from .scenes import EYE, FEW_CELLS, PALE, skin_of

# The bodies of a mesh are drawn this share further apart, so that their contacts show.
_APART = 0.5


def regions(grids: dict[int, Any], names: list[str]) -> list[Panel]:
    """A mesh's entities by their dimension, with the fields "region" and "body"."""
    dim, middle = max(grids), np.array(grids[max(grids)].center)
    bodies = grids[dim]["body"]
    centres = grids[dim].cell_centers().points
    shifts = np.array([np.bincount(bodies, each) for each in centres.T]).T
    shifts = _APART * (dim == 3) * (shifts / np.bincount(bodies)[:, None] - middle) * bodies.any()
    layers: dict[int, list[Layer]] = {}
    for own, grid in grids.items():
        grid.points += np.repeat(shifts[grid["body"]], grid.n_points // grid.n_cells, axis=0)
        grid = grid.clean()
        maps = ("Pastel2" if own == dim == 2 else "tab10", "tab20b", "Dark2", "tab20c")
        palette = [each for name in maps for each in colormaps[name].colors if np.ptp(each)]
        numbers = np.unique(grid["region"][grid["region"] >= 0])
        first = 0 if own >= dim - 1 else len(layers.get(dim - 1, [])) + 3 * own
        layers[own] = [
            Layer(
                skin_of(grid.extract_cells(grid["region"] == number)),
                palette[(first + row) % len(palette)],
                names[number],
                9 if own == 0 else 4,
            )
            for row, number in enumerate(numbers)
        ]
        if own == dim:
            skin = skin_of(grid)
            plain = grid.extract_cells(grid["region"] < 0)
    rest = [Layer(skin_of(plain), PALE)] if plain.n_cells else []
    lower = [each for own in sorted(layers, reverse=True) if own < dim for each in layers[own]]
    has_edges, apart = (
        len(np.unique(skin["cell"])) < FEW_CELLS,
        " (drawn apart)" * bool(shifts.any()),
    )
    if dim == 2:
        return [
            Panel(
                "regions", skin.points, None, layers=rest + layers[2] + lower, has_edges=has_edges
            )
        ]
    volumes = Panel(
        "volumes" + apart, skin.points, EYE, layers=rest + layers[3], has_edges=has_edges
    )
    front = replace(volumes, title="surfaces" + apart, layers=[Layer(skin, PALE), *lower])
    back = replace(front, title="from the opposite side", eye=tuple(-np.array(EYE)))
    return [volumes] * bool(layers[3] or not lower) + [front, back] * bool(lower)
