"""What the sub-commands do. Each returns the text for standard output."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dualfem
from dualfem.cases import catalog
from dualfem.errors import InputError, check_choice, check_number
from dualfem.outputs.files import prepare_folder, write_text
from dualfem.outputs.tables import format_table

_SOLVERS = {
    "auto": "Newton",
    "newton": "Newton",
    "interior-point": "InteriorPoint",
    "path-following": "PathFollowing",
    "smale": "Smale",
    "multigrid": "Multigrid",
    "uzawa": "Uzawa",
}


@dataclass(frozen=True)
class Request:
    """A case, with the options that `run` and `study` share. None stands for the case's default."""

    case: str
    settings: list[str]
    solver: str | None
    subdomains: str | None
    rtol: float
    out: Path | None

    def __post_init__(self) -> None:
        check_choice("case", self.case, catalog.SUMMARIES)
        check_choice("solver", self.solver or "auto", _SOLVERS)
        check_number("rtol", self.rtol, 0, 1)
        for each in self.settings:
            if "=" not in each:
                raise InputError(f"--set needs KEY=VALUE, not {each!r}.")

    def case_settings(self) -> dict[str, Any]:
        """The values of `--set KEY=VALUE`."""
        defaults = catalog.defaults(self.case)
        del defaults["size"]
        return self._parsed(defaults, of_solver=False)

    def options(self, case: catalog.Case | None) -> dict[str, Any]:
        """The arguments of `solve`."""
        solver: Any = self.solver or (case.solver if case else "auto")
        kind = getattr(dualfem, _SOLVERS[solver])
        if changed := self._parsed(
            {each.name: each.default for each in fields(kind)}, of_solver=True
        ):
            solver = kind(**changed)
        subdomains = case.subdomains if case else "auto"
        if self.subdomains is not None:
            counts = self.subdomains.lower().split("x")
            if self.subdomains != "auto" and not all(each.isdecimal() for each in counts):
                raise InputError(
                    f"--subdomains must be auto, N, AxB or AxBxC, not {self.subdomains!r}."
                )
            subdomains = (
                "auto"
                if self.subdomains == "auto"
                else tuple(map(int, counts))
                if len(counts) > 1
                else int(counts[0])
            )
        return {"solver": solver, "subdomains": subdomains, "rtol": self.rtol}

    def _parsed(self, defaults: dict[str, Any], of_solver: bool) -> dict[str, Any]:
        values = {}
        for key, _, text in (each.partition("=") for each in self.settings):
            if key.startswith("solver.") == of_solver:
                key = key.removeprefix("solver.")
                check_choice("setting", key, defaults)
                values[key] = catalog.parse_setting(key, text, defaults[key])
        return values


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


def run(request: Request, size: int | None, as_json: bool) -> Iterator[str]:
    """Solve a case and write its files. A failed solve leaves its report and its last iterate."""
    comm, folder = MPI.COMM_WORLD, request.out or Path("outputs", request.case)
    settings = request.case_settings()
    prepare_folder(comm, folder)
    case = catalog.build(request.case, size, **settings)
    options = request.options(case)
    header = {
        "case": request.case,
        "settings": catalog.defaults(request.case) | settings | ({"size": size} if size else {}),
    }
    history: list[dict[str, Any]] = []

    def recorded(solution: dualfem.Solution) -> str:
        history.append({**solution.report.to_dict(), "energy": solution.energy})
        if solution.report.status == "converged":
            history[-1]["figures"] = case.figures(solution)
        if case.times:
            history[-1]["time"] = solution.time
        text = json.dumps(
            _finite(history[-1] | header | ({"history": history} if case.times else {})), indent=2
        )
        write_text(comm, folder / "report.json", text + "\n")
        return text

    try:
        for solution in (
            case.model.steps(case.times, **options) if case.times else [case.model.solve(**options)]
        ):
            written = solution.write(folder / ("solution.pvd" if case.times else "solution.vtu"))
            text = recorded(solution)
    except dualfem.ConvergenceError as error:
        error.solution.write(folder / "last-iterate.vtu")
        text = recorded(error.solution)
        if as_json:
            yield text
        raise
    files = [written, folder / "report.json"]
    try:
        solution.plot(folder / "solution.png")
        files.append(folder / "solution.png")
    except dualfem.Error as error:
        warnings.warn(str(error), stacklevel=1)
    if as_json:
        yield text
        return
    if case.times:
        rows = [
            [each["time"], each["iterations"], each["products"], f"{each['energy']:.10g}"]
            for each in history
        ]
        yield format_table([["time", "iterations", "products", "energy"], *rows]) + "\n"
    figures = {"energy": solution.energy, **history[-1]["figures"]}
    yield f"{solution.report}\n"
    yield format_table([(name, f"{value:.10g}") for name, value in figures.items()], left=2) + "\n"
    yield "wrote " + ", ".join(map(str, files))


def study(request: Request, sizes: list[int]) -> Iterator[str]:
    """Run a refinement study of a case."""
    folder, settings = request.out or Path("outputs", request.case), request.case_settings()
    prepare_folder(MPI.COMM_WORLD, folder)
    sizes = sorted(sizes)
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
