"""Abaqus's and CalculiX's element types, their faces, and finding elements by number."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError
from dualfem.geometries.arrays import contains, entity_keys, positions_of
from dualfem.geometries.raw import unsupported_cell
from dualfem.layouts import Layout

_SOLID = re.compile(r"(?:[A-Z]*C3D|F3D)(\d+)")
_PLANE = re.compile(r"(?:[AD]?C?(?:PS|PEG?|AX|GAX|C2D|2D)|STRI|DS|S|S?F?M3D|R3D)(\d)")
_SHELL = re.compile(r"(?:STRI|DS|S|M3D)\d")
_AXISYMMETRIC = re.compile(r"[AD]?CG?AX")
# Beams, axisymmetric shells, masses, springs, connectors, gaps and pipes.
_IGNORED = re.compile(
    r"T[23]D|B[23]\d|R2D|RB|RAX|FRAME|ELBOW|U1$|D?SAX|(?:SF)?MG?AX|MASS|ROTARYI|HEATCAP|SPRING"
    r"|DASHPOT|CONN|JOINT|SLIPRING|D?GAP|I[STR][LTS]|DRAG|PSI|DCOUP|PIPE|FPC?[23]D|DC1D|D$"
)
_SOLID_SHAPES = {
    **dict.fromkeys((4, 10), "tetrahedron"),
    **dict.fromkeys((5, 13), "pyramid"),
    **dict.fromkeys((6, 15), "prism"),
}
# The vertices of the faces S1, S2, …
_FACES = {
    "triangle": ("interval", "01 12 20"),
    "quadrilateral": ("interval", "01 12 23 30"),
    "tetrahedron": ("triangle", "012 031 132 230"),
    "hexahedron": ("quadrilateral", "0123 4765 0451 1562 2673 3740"),
}


def element_layout(kind: str) -> Layout | None:
    """The layout of an element type; None for one that is left out."""
    if match := _SOLID.match(kind):
        size = int(match[1])
        shape = _SOLID_SHAPES.get(size, "hexahedron")
    elif match := _PLANE.match(kind):
        size = int(match[1])
        shape = "triangle" if size in (3, 6) else "quadrilateral"
    elif match := re.match(r"T[23]D([23])", kind):
        shape, size = "interval", int(match[1])
    elif _IGNORED.match(kind):
        return None
    else:
        raise unsupported_cell(kind)
    if not Layout.exists(shape, size):
        raise unsupported_cell(shape, size)
    return Layout(shape, size, "abaqus")


@dataclass(frozen=True)
class Elements:
    """The elements of one *ELEMENT card. `label` names them in messages."""

    kind: str
    label: str
    layout: Layout
    numbers: Array
    nodes: Array

    @property
    def is_shell(self) -> bool:
        """Whether they are shells or membranes, as against plane elements or mere faces."""
        return bool(_SHELL.match(self.kind))

    @property
    def is_axisymmetric(self) -> bool:
        """Whether they stand for rings."""
        return bool(_AXISYMMETRIC.match(self.kind))

    def faces(self, rows: Array, label: str) -> tuple[Layout, Array] | None:
        """The vertices of one face of some elements, or of all faces without a label."""
        vertices = self.nodes[rows, : self.layout.vertices]
        if self.layout.shape not in _FACES:
            return None
        shape, listed = _FACES[self.layout.shape]
        table = np.array([list(map(int, each)) for each in listed.split()])
        # In CalculiX, S1 and S2 are the two sides of a shell, and S3 to S6 its edges.
        first = 3 if self.is_shell and label.startswith("S") else 1
        if label in ("SPOS", "SNEG", "SP", "SN") or label in ("S1", "S2")[: first - 1]:
            return Layout(self.layout.shape, self.layout.vertices, "abaqus"), vertices
        if label:
            number = int(label[1]) - first if re.fullmatch(r"[SE]\d", label) else -1
            if not 0 <= number < len(table):
                raise InputError(f"it uses the face {label}, which a {self.kind} does not have")
            table = table[[number]]
        return Layout(shape, table.shape[1], "abaqus"), vertices[:, table].reshape(-1, len(table.T))


class ElementIndex:
    """All elements of a deck, by their numbers."""

    def __init__(self, cards: list[Elements]) -> None:
        self.cards = cards
        numbers = np.concatenate([np.empty(0, np.int64), *(each.numbers for each in cards)])
        self._order = np.argsort(numbers, kind="stable")
        self.numbers = numbers[self._order]
        self._starts = np.cumsum([0] + [len(each.numbers) for each in cards])
        self.dim = max((each.layout.dim for each in cards if len(each.numbers)), default=0)

    def find(self, numbers: Array) -> list[tuple[int, Array]]:
        """Each card that has some of the elements, and their rows in it."""
        found = np.sort(self._order[positions_of(self.numbers, numbers)])
        parts = np.split(found, np.searchsorted(found, self._starts[1:-1]))
        return [(card, rows - self._starts[card]) for card, rows in enumerate(parts) if len(rows)]

    def are_exposed(self, faces: Array) -> Array:
        """Flags the faces, given by their vertices, that no two elements share."""
        return ~contains(self._shared_faces, entity_keys(faces))

    @cached_property
    def _shared_faces(self) -> Array:
        solids = [each for each in self.cards if each.layout.dim == self.dim]
        faces = [each.faces(np.arange(len(each.numbers)), "") for each in solids]
        keys = np.concatenate([entity_keys(each[1]) for each in faces if each])
        distinct, counts = np.unique(keys, return_counts=True)
        return distinct[counts > 1]
