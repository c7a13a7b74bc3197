"""Abaqus and CalculiX input files: nodes, elements, sets and surfaces, in parts or not."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from dualfem.errors import InputError
from dualfem.geometries.domain import Array
from dualfem.geometries.layouts import Layout
from dualfem.geometries.raw import Block, Label, RawMesh, check_claim, unsupported_cell
from dualfem.geometries.readers.abaqus_cards import Card, read_cards

_SOLID = re.compile(r"(?:[A-Z]*C3D|F3D)(\d+)")
_PLANE = re.compile(r"(?:D?C?(?:PS|PEG?|AX|GAX|C2D|2D)|AC2D|STRI|DS|S|S?F?M3D|R3D)(\d)")
_IGNORED = re.compile(
    r"T[23]D|B[23]\d|R2D|RB|MASS|ROTARYI|SPRING|DASHPOT|CONN|GAP|DCOUP|PIPE|DC1D|D$"
)
_SOLID_SHAPES = {
    4: "tetrahedron",
    10: "tetrahedron",
    5: "pyramid",
    13: "pyramid",
    6: "prism",
    15: "prism",
}
# The vertices of the faces S1, S2, …
_FACES = {
    "triangle": ("interval", "01 12 20"),
    "quadrilateral": ("interval", "01 12 23 30"),
    "tetrahedron": ("triangle", "012 031 132 230"),
    "hexahedron": ("quadrilateral", "0123 4765 0451 1562 2673 3740"),
}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
# Each instance numbers its nodes and elements by itself, so each gets a range of its own.
_RANGE = 2**32


@dataclass
class _Sets:
    """Named sets. Abaqus ignores the case of names; the first spelling is kept."""

    members: dict[str, list[Array]] = field(default_factory=dict)
    spelling: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, members: Array) -> None:
        self.spelling.setdefault(name.upper(), name)
        self.members.setdefault(name.upper(), []).append(members)

    def get(self, name: str) -> Array:
        if name.upper() not in self.members:
            raise InputError(f"it uses the set {name!r}, which it does not define")
        return np.unique(np.concatenate(self.members[name.upper()]))

    def items(self) -> list[tuple[str, Array]]:
        return [(name, self.get(name)) for name in self.spelling.values()]


def read_abaqus(path: Path) -> RawMesh:
    """Read the mesh. A set of a part is called INSTANCE.SET, or just SET with one instance."""
    cards = read_cards(path)
    if not any(card.keyword == "NODE" for card in cards):
        raise InputError("it has no *NODE, so it is not an Abaqus mesh")
    model = _Model()
    parts: dict[str, list[Card]] = {}
    opened: list[Card] | None = None
    for card in cards:
        if card.keyword in ("PART", "INSTANCE"):
            opened = [card]
        elif card.keyword == "ENDPART" and opened:
            parts[opened[0].option("NAME").upper()], opened = opened[1:], None
        elif card.keyword == "ENDINSTANCE" and opened:
            if (part := opened[0].option("PART").upper()) not in parts:
                raise InputError(f"it uses the part {part!r}, which it does not define")
            model.add_instance(opened[0], parts[part] + opened[1:])
            opened = None
        elif opened:
            opened.append(card)
        else:
            model.add(card, "")
    if opened:
        raise InputError(f"its last *{opened[0].keyword} does not end: the file is cut")
    if not model.instances:
        for name, part_cards in parts.items():
            model.add_instance(Card("INSTANCE", {"NAME": name}, []), part_cards)
    return model.raw_mesh()


def _layout(kind: str) -> Layout | None:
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


class _Model:
    """What the cards define, with the numbers of all instances made distinct."""

    def __init__(self) -> None:
        self.instances: dict[str, int] = {}
        self._nodes: list[Array] = []
        self._points: list[Array] = []
        self._elements: list[tuple[Layout, Array, Array]] = []
        self._sets = {"NSET": _Sets(), "ELSET": _Sets()}
        self._surfaces: list[tuple[Card, str]] = []

    def add_instance(self, instance: Card, cards: list[Card]) -> None:
        name, first = instance.option("NAME"), len(self._points)
        self.instances[name.upper()] = (len(self.instances) + 1) * _RANGE
        for card in cards:
            self.add(card, name)
        placement = instance.table(7)
        for points in self._points[first:]:
            if len(placement) > 0:
                points += placement[0, :3]
            if len(placement) > 1:
                pivot, axis = placement[1, :3], placement[1, 3:6] - placement[1, :3]
                turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * placement[1, 6], True)
                points[:] = pivot + turn.apply(points - pivot)

    def add(self, card: Card, instance: str) -> None:
        if card.keyword in _GENERATORS and card.lines:
            raise InputError(
                f"it uses *{card.keyword}. Export the mesh with every node written out"
            )
        offset, prefix = self._offset(instance), f"{instance}." if instance else ""
        if card.keyword == "NODE":
            if card.options.get("SYSTEM", "R").upper() != "R":
                raise InputError("it gives nodes in cylindrical or spherical coordinates")
            table = card.table(4)
            self._nodes.append(table[:, 0].astype(np.int64) + offset)
            self._points.append(table[:, 1:])
            if "NSET" in card.options:
                self._sets["NSET"].add(prefix + card.option("NSET"), self._nodes[-1])
        elif card.keyword == "ELEMENT":
            numbers = self._add_elements(card, offset)
            if "ELSET" in card.options:
                self._sets["ELSET"].add(prefix + card.option("ELSET"), numbers)
        elif card.keyword in self._sets:
            members = self._set_members(card, card.options.get("INSTANCE", instance))
            self._sets[card.keyword].add(prefix + card.option(card.keyword), members)
        elif card.keyword == "SURFACE":
            self._surfaces.append((card, instance))

    def raw_mesh(self) -> RawMesh:
        if not self._nodes:
            raise InputError("none of its instances has nodes")
        blocks = [Block(layout, nodes) for layout, _, nodes in self._elements]
        for name, members in self._sets["ELSET"].items():
            for block, (_, numbers, _) in zip(blocks, self._elements, strict=True):
                if not self._is_internal(name) and (inside := np.isin(numbers, members)).any():
                    block.groups[self._region_name(name), None] = np.flatnonzero(inside)
        for card, instance in self._surfaces:
            blocks += self._surface(card, instance)
        numbers = np.concatenate(self._nodes)
        node_sets = {
            self._region_name(name): np.intersect1d(members, numbers)
            for name, members in self._sets["NSET"].items()
        }
        return RawMesh(numbers, np.vstack(self._points), blocks, node_sets)

    def _offset(self, instance: str) -> int:
        if instance and instance.upper() not in self.instances:
            raise InputError(f"it uses the instance {instance!r}, which it does not define")
        return self.instances.get(instance.upper(), 0)

    def _region_name(self, name: str) -> str:
        instance, _, rest = name.partition(".")
        return rest if list(self.instances) == [instance.upper()] and rest else name

    @staticmethod
    def _is_internal(name: str) -> bool:
        """Abaqus/CAE makes a set such as _Surf-1_S3 for each face number of a surface."""
        return bool(re.search(r"(^|\.)_.*_S\d$", name))

    def _add_elements(self, card: Card, offset: int) -> Array:
        layout = _layout(card.option("TYPE").upper())
        if layout is None:
            return np.empty(0, np.int64)
        values = card.integers()
        if len(values) % (layout.size + 1):
            raise InputError(f"a {card.option('TYPE')} element is incomplete: it is cut or damaged")
        table = values.reshape(-1, layout.size + 1) + offset
        # A line with three nodes lists its middle one second.
        nodes = table[:, [1, 3, 2]] if (layout.dim, layout.size) == (1, 3) else table[:, 1:]
        self._elements.append((layout, table[:, 0], nodes))
        return table[:, 0]

    def _set_members(self, card: Card, instance: str) -> Array:
        if card.keyword == "NSET" and "ELSET" in card.options:
            return self._nodes_of(self._resolve("ELSET", [card.option("ELSET")], instance))
        if "GENERATE" not in card.options:
            return self._resolve(
                card.keyword, [each for row in card.rows() for each in row], instance
            )
        known = self._nodes if card.keyword == "NSET" else [each[1] for each in self._elements]
        numbers = np.sort(np.concatenate([np.empty(0, np.int64), *known]))
        members = [numbers[:0]]
        for first, last, step in card.table(3).astype(np.int64).tolist():
            check_claim("set members", (last - first) // max(step, 1) + 1, np.inf)
            first, last = first + self._offset(instance), last + self._offset(instance)
            within = numbers[slice(*np.searchsorted(numbers, [first, last + 1]))]
            members.append(within[(within - first) % max(step, 1) == 0])
        return np.concatenate(members)

    def _resolve(self, kind: str, entries: list[str], instance: str) -> Array:
        """The members that numbers, set names and INSTANCE.NUMBER entries stand for."""
        numbers, sets = [], []
        for entry in entries:
            owner, _, last = entry.rpartition(".")
            if last.isdecimal() and (not owner or owner.upper() in self.instances):
                numbers.append(int(last) + self._offset(owner or instance))
            else:
                sets.append(self._sets[kind].get(f"{instance}.{entry}" if instance else entry))
        return np.concatenate([np.array(numbers, np.int64), *sets])

    def _nodes_of(self, elements: Array) -> Array:
        parts = [nodes[np.isin(numbers, elements)].ravel() for _, numbers, nodes in self._elements]
        return np.concatenate([np.empty(0, np.int64), *parts])

    def _surface(self, card: Card, instance: str) -> list[Block]:
        name = (f"{instance}." if instance else "") + card.option("NAME")
        kind = card.options.get("TYPE", "ELEMENT").upper()
        if kind == "NODE":
            entries = [row[0] for row in card.rows()]
            self._sets["NSET"].add(name, self._resolve("NSET", entries, instance))
        if kind != "ELEMENT" or "COMBINE" in card.options:
            return []
        by_face: dict[str, list[str]] = {}
        for row in card.rows():
            by_face.setdefault(row[1].upper() if len(row) > 1 else "", []).append(row[0])
        blocks = []
        for face, entries in by_face.items():
            elements = self._resolve("ELSET", entries, instance)
            if not re.fullmatch(r"[SE][1-6]", face):  # no face number means the free faces
                self._sets["NSET"].add(name, self._nodes_of(elements))
                continue
            for layout, numbers, nodes in self._elements:
                chosen = nodes[np.isin(numbers, elements)]
                if len(chosen) and layout.shape in _FACES:
                    shape, faces = _FACES[layout.shape]
                    vertices = list(map(int, faces.split()[int(face[1]) - 1]))
                    group: dict[Label, Array] = {
                        (self._region_name(name), None): np.arange(len(chosen))
                    }
                    blocks.append(
                        Block(Layout(shape, len(vertices), "abaqus"), chosen[:, vertices], group)
                    )
        return blocks
