"""The syntax of Abaqus input files: keyword lines, their parameters and their data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dualfem.errors import InputError
from dualfem.geometries.domain import Array
from dualfem.geometries.readers.text import decode, read_bytes

_MAX_FILES = 200


@dataclass(frozen=True)
class Card:
    """A keyword and its parameter names in capitals, with the lines of data that follow."""

    keyword: str
    options: dict[str, str]
    lines: list[str]

    def option(self, name: str) -> str:
        """A parameter that must be there."""
        if not self.options.get(name):
            raise InputError(f"a *{self.keyword} line lacks its {name}=")
        return self.options[name]

    def rows(self) -> Iterator[list[str]]:
        """The fields of each line."""
        for line in self.lines:
            yield [field for field in _fields(line) if field]

    def table(self, width: int) -> Array:
        """Rows of numbers, one to a line. Absent ones are zero, and further ones are dropped."""
        rows = [(line.split(",") + [""] * width)[:width] for line in self.lines]
        fields = [each.strip().lower().replace("d", "e") or "0" for row in rows for each in row]
        return np.array(fields, float).reshape(-1, width)

    def integers(self) -> Array:
        """All fields as whole numbers, however they are broken into lines."""
        return np.array(" ".join(self.lines).replace(",", " ").split(), np.int64)


def read_cards(path: Path) -> list[Card]:
    """The cards of a file, with included files in place."""
    cards: list[Card] = []
    _read(path, path.resolve().parent, cards, [])
    return cards


def _fields(line: str) -> list[str]:
    return [field.strip().replace('"', "") for field in re.findall(r'(?:"[^"]*"|[^,])+', line)]


def _read(path: Path, folder: Path, cards: list[Card], files: list[Path]) -> None:
    files.append(path)
    if len(files) > _MAX_FILES:
        raise InputError(f"it includes itself, or more than {_MAX_FILES} files")
    text = re.sub(r"\r\n?", "\n", decode(read_bytes(path)))
    for line in map(str.strip, text.split("\n")):
        if line.startswith("**") or not line.strip(", \t\x1a"):
            continue
        if line.startswith("*"):
            card = _card(line)
            if card.keyword != "INCLUDE":
                cards.append(card)
            if "INPUT" in card.options and card.keyword in ("INCLUDE", "NODE", "ELEMENT"):
                _read(_included(path, folder, card.options["INPUT"]), folder, cards, files)
        elif cards and not cards[-1].lines and re.match(r"(?i)\w+\s*=|generate\b", line):
            cards[-1].options.update(_card(f"*_,{line}").options)  # the keyword line goes on
        elif cards:
            cards[-1].lines.append(line)


def _included(path: Path, folder: Path, name: str) -> Path:
    included = (path.parent / name.replace("\\", "/")).resolve()
    if not included.is_relative_to(folder) or not included.is_file():
        raise InputError(f"it includes {name!r}, which is not a file in or below its own folder")
    return included


def _card(line: str) -> Card:
    keyword, *parameters = _fields(line[1:]) or [""]
    options = {}
    for parameter in parameters:
        name, _, value = parameter.partition("=")
        options[name.strip().upper()] = value.strip()
    return Card("".join(keyword.split()).upper(), options, [])
