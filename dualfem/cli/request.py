"""The command's options, as the arguments of a case and of its solve."""

from __future__ import annotations

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from dualfem.cases import catalog
from dualfem.errors import InputError, check_choice, check_number
from dualfem.solvers.table import SOLVERS, load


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
        check_choice("solver", self.solver or "auto", ("auto", *SOLVERS))
        check_number("rtol", self.rtol, 0, 1)
        for each in self.settings:
            if "=" not in each:
                raise InputError(f"--set needs KEY=VALUE, not {each!r}.")

    def case_settings(self) -> dict[str, Any]:
        """The values of `--set KEY=VALUE`."""
        defaults = catalog.defaults(self.case)
        del defaults["size"]
        return self._parsed(defaults, of_solver=False)

    @property
    def folder(self) -> Path:
        """Where the files go."""
        return self.out or Path("outputs", self.case)

    def options(self, case: catalog.Case) -> dict[str, Any]:
        """The arguments of `solve`."""
        name = self.solver or case.solver
        kind = load(SOLVERS["newton" if name == "auto" else name])
        changed = self._parsed({each.name: each.default for each in fields(kind)}, of_solver=True)
        subdomains = case.subdomains if self.subdomains is None else _subdomains(self.subdomains)
        return {
            "solver": kind(**changed) if changed else name,
            "subdomains": subdomains,
            "rtol": self.rtol,
        }

    def _parsed(self, defaults: dict[str, Any], of_solver: bool) -> dict[str, Any]:
        values = {}
        for key, _, text in (each.partition("=") for each in self.settings):
            if key.startswith("solver.") == of_solver:
                key = key.removeprefix("solver.")
                check_choice("setting", key, defaults)
                values[key] = _setting(key, text, defaults[key])
        return values


def _subdomains(text: str) -> str | int | tuple[int, ...]:
    if text == "auto":
        return text
    counts = text.lower().split("x")
    if not all(each.isdecimal() for each in counts):
        raise InputError(f"--subdomains must be auto, N, AxB or AxBxC, not {text!r}.")
    return tuple(map(int, counts)) if len(counts) > 1 else int(counts[0])


def _setting(key: str, text: str, default: object) -> Any:
    """The value of `--set key=text`, in the type of its default."""
    try:
        if isinstance(default, bool):
            return {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}[
                text.lower()
            ]
        if default is None:
            return int(text) if text.isdecimal() else float(text)
        return type(default)(text)  # type: ignore[call-arg]
    except (KeyError, ValueError):
        kind = {bool: "true or false", int: "a whole number"}.get(type(default), "a number")
        raise InputError(f"The setting {key} must be {kind}, not {text!r}.") from None
