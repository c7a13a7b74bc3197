"""What the sub-commands do. Each returns the text for standard output."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dualfem
from dualfem.cases import catalog
from dualfem.cli.request import Request
from dualfem.errors import check_choice
from dualfem.outputs.charts import plot_curves
from dualfem.outputs.files import prepare_folder, write_text
from dualfem.outputs.tables import format_table

# An animation has at most so many frames, whose solutions are kept until the end.
_MOST_FRAMES = 24


def list_cases() -> str:
    """The cases, with their sizes and settings."""
    rows = []
    for name, summary in catalog.SUMMARIES.items():
        settings = [
            f"{key}={str(value).lower()}" if value is not None else key
            for key, value in catalog.defaults(name).items()
        ]
        rows += [(name, summary), ("", "  " + " ".join(settings))]
    return format_table(rows, left=2)


class _ReportFile:
    """`report.json`, which is renewed after every solution."""

    def __init__(self, request: Request, case: catalog.Case, settings: dict[str, Any]) -> None:
        self.path, self._case = request.folder / "report.json", case
        self._header = {"case": request.case, "settings": catalog.defaults(request.case) | settings}
        self.history: list[dict[str, Any]] = []
        self.text = ""

    def add(self, solution: dualfem.Solution) -> None:
        entry = {**solution.report.to_dict(), "energy": solution.energy}
        if solution.report.status == "converged":
            entry["figures"] = self._case.figures(solution)
        self.history.append(entry)
        content = entry | self._header
        if self._case.times:
            entry["time"] = solution.time
            content |= {"time": solution.time, "history": self.history}
        self.text = json.dumps(_finite(content), indent=2)
        write_text(MPI.COMM_WORLD, self.path, self.text + "\n")


def run(request: Request, size: int | None, as_json: bool) -> Iterator[str]:
    """Solve a case and write its files. A failed solve leaves its report and its last iterate."""
    folder, settings = request.folder, request.case_settings()
    if size is not None:
        settings["size"] = size
    prepare_folder(MPI.COMM_WORLD, folder)
    case = catalog.build(request.case, **settings)
    options, report = request.options(case), _ReportFile(request, case, settings)
    every = math.ceil(len(case.times or [0]) / _MOST_FRAMES)
    frames: list[dualfem.Solution] = []
    try:
        solutions = (
            case.model.steps(case.times, **options) if case.times else [case.model.solve(**options)]
        )
        for number, solution in enumerate(solutions):
            written = solution.write(folder / ("solution.pvd" if case.times else "solution.vtu"))
            report.add(solution)
            if case.times and (len(case.times) - 2 - number) % every == 0:
                frames.append(solution)
    except dualfem.ConvergenceError as error:
        error.solution.write(folder / "last-iterate.vtu")
        report.add(error.solution)
        if as_json:
            yield report.text
        raise
    pictures: dict[str, Callable[[Path], None]] = {"solution.png": solution.plot}
    if len(frames) > 1:
        pictures["forces.png"] = partial(_plot_forces, request.case, case, report.history)
        pictures["solution.gif"] = partial(dualfem.animate, frames)
    files = [written, report.path]
    for name, draw in pictures.items():
        try:
            draw(folder / name)
            files.append(folder / name)
        except dualfem.Error as error:
            warnings.warn(str(error), stacklevel=1)
    yield report.text if as_json else _summary(solution, report.history, files)


def _plot_forces(title: str, case: catalog.Case, history: list[dict[str, Any]], file: Path) -> None:
    curves = {
        name: [(each["time"], each["figures"][name]) for each in history] for name in case.forces
    }
    plot_curves(MPI.COMM_WORLD, file, title, curves, xlabel="time", ylabel="force")


def _summary(solution: dualfem.Solution, history: list[dict[str, Any]], files: list[Path]) -> str:
    figures = {"energy": solution.energy, **history[-1]["figures"]}
    parts = [
        str(solution.report),
        format_table([(name, f"{value:.10g}") for name, value in figures.items()], left=2),
        "wrote " + ", ".join(map(str, files)),
    ]
    if "time" in history[0]:
        heads = ["time", "iterations", "products", "energy"]
        rows = [[f"{step[name]:.10g}" for name in heads] for step in history]
        parts.insert(0, format_table([heads, *rows]))
    return "\n\n".join(parts)


def study(request: Request, sizes: list[int]) -> Iterator[str]:
    """Run a refinement study of a case."""
    folder, settings = request.folder, request.case_settings()
    prepare_folder(MPI.COMM_WORLD, folder)
    sizes = sorted(sizes)
    catalog.check_size(request.case, sizes[-1], settings)
    first = catalog.build(request.case, sizes[0], **settings)
    options = request.options(first)
    if request.subdomains is None:
        options["subdomains"] = "auto"
    result = dualfem.study(
        lambda size: (
            (first if size == sizes[0] else catalog.build(request.case, size, **settings)).model
        ),
        sizes,
        first.exact,
        folder,
        first.times,
        **options,
    )
    yield f"Errors against the {'exact solution' if first.exact else 'finest mesh'}:\n{result}\n"
    yield f"wrote {folder / 'study.csv'}, {folder / 'study.png'}"


def reproduce(name: str | None, full: bool) -> Iterator[str]:
    """Compute one of the papers' tables, or all."""
    from dualfem.cases.paper_tables import TABLES

    if name is not None:
        check_choice("table", name, TABLES)
    yield "The problems are our own, of the papers' sizes. Compare trends, not digits.\n"
    for key, table in TABLES.items():
        if name in (None, key):
            rows = format_table([table.heads, *table.rows(full)])
            yield f"{key}: {table.title}\n{rows}\nWe chose {table.choices}\n"


def info(path: Path) -> str:
    """Describe a mesh file."""
    return dualfem.read_mesh(path).describe()


def _finite(value: Any) -> Any:
    """JSON has no NaN, so a number that is not finite becomes null."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
