"""The chart of an interface: its stresses along a curve, or at the points of a surface."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, depth_first_order

from dualfem.algebra.vectors import Array, row_norms

_BANDS = {"open": "#e6e6e6", "closed": "#f7cfcf", "stick": "#cfdff4", "slip": "#ffe0bd"}
# A surface is flat if it is thinner than this share of its width.
_FLAT = 0.1
# Stresses below this share of the largest are rounding.
_NOISE = 1e-7


def along_curve(
    figure: Any, points: Array, edges: Array, pressure: Array, shear: Array, state: Array
) -> None:
    """Against x or y where that tells the points apart, and else against the length of arc."""
    chains = _chains(points, edges)
    steps = [np.diff(points[each], axis=0) for each in chains]
    axis, lengths = np.ptp(points, axis=0).argmax(), [row_norms(each) for each in steps]
    advance = np.abs(np.concatenate(steps)[:, axis])
    is_graph = (
        advance.sum() <= 1.001 * np.ptp(points[:, axis])
        and (advance > 0.2 * np.concatenate(lengths)).all()
    )
    axes, start, places = figure.subplots(), 0.0, np.zeros(len(points))
    noise = _NOISE * max(np.abs(pressure).max(), np.abs(shear).max())
    for chain, length in zip(chains, lengths, strict=True):
        place = points[chain, axis] if is_graph else start + np.r_[0, np.cumsum(length)]
        places[chain], start = place, place[-1] + length.sum() / max(len(length), 1)
        signed = np.zeros(len(chain))
        if len(chain) > 1 and shear.shape[1] == 2:
            tangents = np.gradient(points[chain], axis=0) * np.sign(place[-1] - place[0])
            signed = np.vecdot(shear[chain], tangents) / row_norms(tangents)
        for name, values, colour in (
            ("pressure", pressure[chain], "black"),
            ("shear", signed, "#c2410c"),
        ):
            if name == "pressure" or shear.shape[1] == 2:
                axes.plot(
                    place,
                    values * (np.abs(values) > noise),
                    ".-",
                    ms=3,
                    lw=1.2,
                    color=colour,
                    label=name,
                )
        borders = np.r_[place[0], (place[1:] + place[:-1]) / 2, place[-1]]
        cuts = np.r_[0, np.flatnonzero(state[chain][1:] != state[chain][:-1]) + 1, len(chain)]
        for first, end in zip(cuts, cuts[1:], strict=False):
            name = state[chain[first]]
            axes.axvspan(
                borders[first], borders[end], color=_BANDS[name], lw=0, label=name, zorder=0
            )
    loaded = (
        places[state != "open"]
        if (state != "open").sum() > 1 and pressure[state == "open"].max(initial=0) <= noise
        else places
    )
    if margin := 0.3 * np.ptp(loaded):
        axes.set_xlim(
            max(loaded.min() - margin, places.min()), min(loaded.max() + margin, places.max())
        )
    origin = ", ".join(f"{each:.3g}" for each in points[chains[0][0]].round(9) + 0.0)
    axes.set(xlabel="xy"[axis] if is_graph else f"length of arc from ({origin})", ylabel="stress")
    entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    axes.legend(
        entries.values(), entries.keys(), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )


def _chains(points: Array, edges: Array) -> list[Array]:
    """The points of each curve in order. A closed one starts at its first point."""
    graph = sp.coo_array((np.ones(len(edges)), edges.T), (len(points),) * 2).tocsr()
    count, labels = connected_components(graph, directed=False)
    neighbours, chains = np.bincount(edges.ravel(), minlength=len(points)), []
    for label in range(count):
        members = np.flatnonzero(labels == label)
        chains.append(depth_first_order(graph, members[neighbours[members].argmin()], False, False))
    return chains


def over_surface(figure: Any, points: Array, stresses: dict[str, Array]) -> None:
    """Each stress by colour, seen across a flat surface, or else in perspective."""
    from dualfem.outputs.scenery.panels import round_ticks  # loads Matplotlib

    extent = np.ptp(points, axis=0) if len(points) else np.zeros(points.shape[1])
    shown = (
        np.sort(np.argsort(extent)[-2:])
        if len(extent) == 2 or extent.min() <= _FLAT * np.median(extent)
        else np.arange(3)
    )
    if len(shown) == 2:
        figure.set_layout_engine("compressed")
    for number, (name, values) in enumerate(stresses.items(), 1):
        axes = figure.add_subplot(
            1, len(stresses), number, projection="3d" if len(shown) == 3 else None
        )
        size = float(np.clip(2e4 / max(len(points), 1), 2, 60))
        ticks = round_ticks(values.min(initial=0), values.max(initial=0))
        dots = axes.scatter(
            *points[:, shown].T, c=values, s=size, vmin=ticks[0], vmax=ticks[-1], lw=0
        )
        axes.set(
            title=name,
            aspect="equal",
            **{f"{own}label": "xyz"[axis] for own, axis in zip("xyz", shown, strict=False)},
        )
        figure.colorbar(dots, ticks=ticks, shrink=0.9, orientation="horizontal")
