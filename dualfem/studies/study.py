"""Refinement studies: one model on a sequence of meshes."""

from __future__ import annotations

import csv
import io
import os
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq

from dualfem.errors import InputError, check_flag
from dualfem.outputs.charts import plot_curves
from dualfem.outputs.files import as_path, prepare_folder, write_text
from dualfem.outputs.tables import format_table, html_table
from dualfem.progress import Progress
from dualfem.studies.norms import error_norms


@dataclass(frozen=True)
class Level:
    """One mesh of a study. `h` is the mean cell size; what cannot be known yet is None."""

    size: Any
    h: float
    unknowns: int
    energy: float
    products: int
    seconds: float
    l2_error: float | None = None
    l2_order: float | None = None
    h1_error: float | None = None
    h1_order: float | None = None


@dataclass(frozen=True)
class Study:
    """The result of `study`. It prints as a table.

    Attributes:
        levels: for each mesh, its `size`, `h`, `unknowns`, `energy`, `products`, `seconds`,
            `l2_error`, `l2_order`, `h1_error` and `h1_order`.
        extrapolated_energy: the limit of E + C·hᵖ through the last three energies, or None if
            they do not fit that form.
    """

    levels: tuple[Level, ...]
    extrapolated_energy: float | None

    def __str__(self) -> str:
        return f"{format_table(self._rows())}\n{self._limit()}"

    def _repr_html_(self) -> str:
        return html_table(f"Study; {self._limit()}", self._rows(), has_heads=True)

    def _limit(self) -> str:
        limit = "-" if self.extrapolated_energy is None else f"{self.extrapolated_energy:.10g}"
        return f"extrapolated energy: {limit}"

    def _rows(self) -> list[list[str]]:
        columns = {
            "size": ("size", ""),
            "unknowns": ("unknowns", ","),
            "l2_error": ("L2 error", ".3e"),
            "l2_order": ("order", ".2f"),
            "h1_error": ("H1 error", ".3e"),
            "h1_order": ("order", ".2f"),
            "energy": ("energy", ".10g"),
            "products": ("products", ""),
            "seconds": ("seconds", ".2f"),
        }
        rows = [[title for title, _ in columns.values()]]
        for level in map(asdict, self.levels):
            rows.append(
                [
                    "-" if level[name] is None else format(level[name], form)
                    for name, (_, form) in columns.items()
                ]
            )
        return rows


def study(
    model_of: Callable[[Any], Any],
    sizes: Sequence[Any],
    exact: Callable[..., Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    times: Sequence[float] | None = None,
    **options: Any,
) -> Study:
    """Solve `model_of(size)` for each size, from coarse to fine, and measure the convergence.

    Args:
        model_of: a function from a size to a model.
        sizes: two or more sizes.
        exact: the exact `u` as a function of x. Without it, errors are against the finest mesh.
        out: a folder for `study.csv` and `study.png`, which are renewed after every level.
        times: take these steps, and judge the last solution.
        options: `solver`, `subdomains`, `rtol` and `progress`, as for `solve`.
    """
    if not callable(model_of) or not (exact is None or callable(exact)):
        raise InputError(
            "study needs a function from a size to a model, and exact must be a function of x."
        )
    listed = list(sizes) if isinstance(sizes, Sequence | np.ndarray) else []
    if len(listed) < 2 or len(set(map(str, listed))) < len(listed):
        raise InputError(f"A study needs two or more different sizes, not {sizes!r}.")
    progress = options.pop("progress", None)
    if unknown := set(options) - {"solver", "subdomains", "rtol"}:
        raise InputError(
            f"study takes the options solver, subdomains, rtol and progress, not {sorted(unknown)}."
        )
    folder = None if out is None else as_path(out)
    line = Progress(None if progress is None else check_flag("progress", progress), 0)
    levels: list[Level] = []
    fields_so_far: list[Any] = []
    for size in listed:
        model = model_of(size)
        if not all(hasattr(model, name) for name in ("geometry", "solve", "steps")):
            raise InputError(f"The function must return a model, not {model!r}.")
        mesh = model.geometry.mesh
        if folder is not None:
            prepare_folder(mesh.comm, folder)
        h = mesh.topology.index_map(mesh.topology.dim).size_global ** (-1 / mesh.topology.dim)
        if levels and h >= levels[-1].h:
            raise InputError(
                f"The sizes must lead from coarse to fine, but {size!r} has no more cells than "
                f"{levels[-1].size!r}."
            )
        with line.around(f"size {size} ({len(levels) + 1}/{len(listed)})"):
            solution = (
                model.solve(**options)
                if times is None
                else deque(model.steps(times, **options), 1)[0]
            )
        report = solution.report
        levels.append(
            Level(
                size, h, report.unknowns, solution.energy, report.products, report.seconds["total"]
            )
        )
        if exact is not None:
            levels[-1] = _with_errors(levels[-1], levels[:-1], error_norms(solution.u, exact))
        else:
            _save(mesh.comm, folder, levels)
            for number, coarse in enumerate(fields_so_far) if folder or size is listed[-1] else ():
                levels[number] = _with_errors(
                    levels[number], levels[:number], error_norms(coarse, solution.u)
                )
            fields_so_far.append(solution.u)
        _save(mesh.comm, folder, levels)
    return Study(tuple(levels), _extrapolated(levels))


def _with_errors(level: Level, coarser: list[Level], errors: tuple[float, float]) -> Level:
    def order(error: float, name: str) -> float | None:
        before = getattr(coarser[-1], name) if coarser else None
        return (
            float(np.log(before / error) / np.log(coarser[-1].h / level.h))
            if before and error
            else None
        )

    l2, h1 = errors
    return replace(
        level,
        l2_error=l2,
        l2_order=order(l2, "l2_error"),
        h1_error=h1,
        h1_order=order(h1, "h1_error"),
    )


def _extrapolated(levels: list[Level]) -> float | None:
    if len(levels) < 3:
        return None
    h = np.array([level.h for level in levels[-3:]]) / levels[-1].h
    changes = np.diff([level.energy for level in levels[-3:]])

    def misfit(power: float) -> float:
        steps = np.diff(h**power)
        return changes[0] - changes[1] * steps[0] / steps[1]

    if not misfit(0.2) * misfit(10) < 0:
        return None
    return float(levels[-1].energy + changes[1] / (h[1] ** brentq(misfit, 0.2, 10) - 1))


def _save(comm: MPI.Intracomm, folder: Path | None, levels: list[Level]) -> None:
    if folder is None:
        return
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*(each.name for each in fields(Level)), "extrapolated_energy"])
    writer.writerows(
        [*asdict(level).values(), _extrapolated(levels[: count + 1])]
        for count, level in enumerate(levels)
    )
    write_text(comm, folder / "study.csv", text.getvalue())
    curves = {
        title: [
            (level.unknowns, error)
            for level in levels
            if (error := getattr(level, f"{norm}_error"))
        ]
        for norm, title in (("l2", "L² error"), ("h1", "H¹ error"))
    }
    orders = [
        next((order for level in reversed(levels) if (order := getattr(level, name))), None)
        for name in ("l2_order", "h1_order")
    ]
    labelled = {
        title + (f", order {order:.2f}" if order else ""): points
        for (title, points), order in zip(curves.items(), orders, strict=True)
    }
    axes = {"xlabel": "unknowns", "ylabel": "error", "xscale": "log", "yscale": "log"}
    plot_curves(comm, folder / "study.png", "Refinement study", labelled, **axes)
