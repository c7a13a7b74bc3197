"""The syntax of Abaqus input files: keyword lines, their parameters and their data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError
from dualfem.geometries.readers.text import decode, read_bytes

# Files that include each other several times can stand for more text than any memory holds.
_MAX_REPEATS = 200
# The keywords that are read, with their parameters. Both may be cut short.
_PARAMETERS = {
    "NODE": "NSET INPUT SYSTEM",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "SURFACE": "NAME TYPE COMBINE CROP INTERNAL NOOFFSET NOTHICK",
    "INCLUDE": "INPUT",
    "PART": "NAME",
    "INSTANCE": "NAME PART",
    **dict.fromkeys(("SYSTEM", "ENDPART", "ENDINSTANCE"), ""),
}


@dataclass(frozen=True, eq=False)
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
        fields = [each.strip() or "0" for row in rows for each in row]
        try:
            return np.array(fields, float).reshape(-1, width)
        except ValueError:  # Fortran also writes 1.5D-3, and 1.5-3
            text = re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]))", "e", "\n".join(fields).replace(" ", ""))
            return np.array(text.split("\n"), float).reshape(-1, width)

    def integers(self) -> Array:
        """All fields as whole numbers, however they are broken into lines."""
        return np.array(" ".join(self.lines).replace(",", " ").split(), np.int64)


def read_cards(path: Path) -> list[Card]:
    """The cards of a file, with included files in place."""
    cards: list[Card] = []
    _read([path], path.resolve().parent, cards, Counter())
    return cards


def _fields(line: str) -> list[str]:
    return [field.strip().replace('"', "") for field in re.findall(r'(?:"[^"]*"|[^,])+', line)]


def _read(nesting: list[Path], folder: Path, cards: list[Card], reads: Counter[Path]) -> None:
    path = nesting[-1]
    reads[path] += 1
    if path in nesting[:-1] or len(nesting) > _MAX_REPEATS:
        raise InputError(f"its file {path.name!r} includes itself")
    if reads[path] > _MAX_REPEATS:
        raise InputError(f"it includes {path.name!r} more than {_MAX_REPEATS} times")
    for item in _cards_and_lines(decode(read_bytes(path))):
        if isinstance(item, str):
            if cards:
                cards[-1].lines.append(item)
            continue
        if item.keyword != "INCLUDE":
            cards.append(item)
        if "INPUT" in item.options and item.keyword in ("INCLUDE", "NODE", "ELEMENT"):
            _read([*nesting, _included(path, folder, item.options["INPUT"])], folder, cards, reads)


def _cards_and_lines(text: str) -> Iterator[Card | str]:
    """Whole keyword lines as cards, and the lines of data."""
    pending = ""
    for line in map(str.strip, re.split(r"\r\n?|\n", text)):
        if line.startswith("**") or not line.strip(", \t\x1a"):
            continue
        if pending and _goes_on(pending, line):
            pending += "," + line
            continue
        if pending:
            yield _card(pending)
        pending = line if line[0] == "*" else ""
        if not pending:
            yield line
    if pending:
        yield _card(pending)


def _goes_on(start: str, line: str) -> bool:
    """Some programs end a whole keyword line with a comma, so what follows must be a parameter."""
    if re.match(r"(?i)[a-z][\w ]*=|generate\b", line):
        return True
    if not start.endswith(",") or not line[0].isalpha():
        return False
    keyword, word = _card(start).keyword, _word(_fields(line)[0])
    known = _PARAMETERS.get(keyword, "").split()
    may_list_sets = keyword in ("NSET", "ELSET", "SURFACE")
    return not may_list_sets or (len(word) > 2 and _in_full(word, known) in known)


def _included(path: Path, folder: Path, name: str) -> Path:
    """Abaqus looks from the job's folder, and some other programs from the including file's."""
    for start in (folder, path.parent):
        included = (start / name.replace("\\", "/")).resolve()
        if included.is_relative_to(folder) and included.is_file():
            return included
    raise InputError(f"it includes {name!r}, which is not a file in or below its own folder")


def _card(line: str) -> Card:
    keyword, *parameters = _fields(line[1:]) or [""]
    keyword = _word(keyword)
    keyword = _in_full(keyword, _PARAMETERS) if len(keyword) > 2 else keyword
    options = {}
    for name, _, value in (each.partition("=") for each in parameters if each):
        options[_in_full(_word(name), _PARAMETERS.get(keyword, "").split())] = value.strip()
    return Card(keyword, options, [])


def _word(text: str) -> str:
    return "".join(text.split()).upper()


def _in_full(word: str, known: Iterable[str]) -> str:
    fitting = [each for each in known if each.startswith(word)]
    return fitting[0] if len(fitting) == 1 else word
