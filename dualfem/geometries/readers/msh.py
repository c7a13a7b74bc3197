"""gmsh's .msh files, versions 2 and 4.1, as text or binary.

gmsh's own reader is not used: it runs any other text as a script, shell commands included, and
a failure spoils the models that the user has open.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError
from dualfem.geometries.arrays import rows_by_value
from dualfem.geometries.raw import Block, RawMesh, check_claim, leading_run
from dualfem.geometries.readers.gmsh_types import gmsh_layout, group_label
from dualfem.geometries.readers.text import decode, read_bytes

type _Names = dict[tuple[int, int], str]

_SECTION = re.compile(rb"\s*\$(\w+)[ \t]*(?:\r\n|\n|\r)")


class _Stream:
    """The numbers of a section. `binary` holds the types of "int", "size" and "real"."""

    def __init__(self, body: bytes, binary: dict[str, np.dtype] | None) -> None:
        self.binary, self._position = binary, 0
        self._data = np.frombuffer(body, np.uint8) if binary else np.array(body.split(), float)

    def left(self, kind: str) -> int:
        """How many more numbers of this kind there can be."""
        return (len(self._data) - self._position) // self._width(kind)

    def take(self, kind: str, count: int) -> Array:
        """The next numbers."""
        if not 0 <= count <= self.left(kind):
            raise InputError("a section holds less than its header claims: it is cut or damaged")
        start, self._position = self._position, self._position + count * self._width(kind)
        values = self._data[start : self._position]
        values = values.view(self.binary[kind]) if self.binary else values
        if kind != "real" and not self.binary and (values != np.round(values)).any():
            raise InputError("it has a fraction where a whole number belongs: it is damaged")
        return values.astype(float if kind == "real" else np.int64)

    def one(self, kind: str) -> int:
        """The next whole number."""
        return int(self.take(kind, 1)[0])

    def count(self, what: str) -> int:
        """The next number, as the length of what follows."""
        return check_claim(what, self.one("size"), self.left("int"))

    def finish(self) -> None:
        """Raise if numbers are left over."""
        if self.left("int"):
            raise InputError("a section holds more than its header claims: it is damaged")

    def _width(self, kind: str) -> int:
        return self.binary[kind].itemsize if self.binary else 1


def read_msh(path: Path) -> RawMesh:
    """Read the nodes, elements and physical groups."""
    sections: dict[str, list[bytes]] = defaultdict(list)
    for name, body in _sections(read_bytes(path)):
        sections[name].append(body)
    if "MeshFormat" not in sections:
        raise InputError("it does not begin with $MeshFormat, so it is not a gmsh mesh")
    first = sections["MeshFormat"][0]
    header, _, marker = first.replace(b"\r", b"\n").strip(b" \n").partition(b"\n")
    version, is_binary, size = (decode(each) for each in header.split())
    if version != "4.1" and version.split(".")[0] != "2":
        raise InputError(f"its format is version {version}. Save it from gmsh as 4.1 or 2.2")
    binary = None
    if is_binary != "0":
        if size not in ("4", "8"):
            raise InputError(f"its numbers have the unknown size {size}")
        order = ">" if marker.startswith(b"\0") else "<"
        kinds = {"int": "i4", "size": f"i{size}", "real": "f8"}
        binary = {kind: np.dtype(order + code) for kind, code in kinds.items()}
    for needed in ("Nodes", "Elements"):
        if not {needed, f"Parametric{needed}"} & sections.keys():
            raise InputError(f"it has no ${needed} section: it is cut, or holds no mesh")
    names = _physical_names(b"".join(sections["PhysicalNames"]))
    if version == "4.1":
        return _version_4(sections, binary, names)
    nodes = [_nodes_2(body, binary) for body in sections["Nodes"]]
    nodes += [_parametric_nodes_2(body, binary) for body in sections["ParametricNodes"]]
    numbers, points = map(np.concatenate, zip(*nodes, strict=True))
    blocks = [each for body in sections["Elements"] for each in _elements_2(body, binary, names)]
    return RawMesh(numbers, points, blocks)


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    match = _SECTION.match(data)
    while match:
        end = data.find(b"$End" + match[1], match.end())
        if end < 0:
            raise InputError(f"its ${decode(match[1])} section does not end: the file is cut")
        yield decode(match[1]), data[match.end() : end]
        start = data.find(b"$", end + 4)
        match = _SECTION.search(data, start) if start >= 0 else None


def _physical_names(body: bytes) -> _Names:
    lines = re.findall(
        r'^[ \t]*(\d+)[ \t]+(-?\d+)[ \t]+"(.*)"', decode(body).replace("\r", "\n"), re.M
    )
    return {(int(dim), abs(int(tag))): name for dim, tag, name in lines}


def _counted(body: bytes, what: str) -> tuple[int, bytes]:
    """Version 2 starts a section with a count in text, even in a binary file."""
    match = re.match(rb"\s*(\d+)[ \t]*(?:\r\n|\n|\r)", body)
    if not match:
        raise InputError(f"the number of {what} is missing: it is damaged")
    return check_claim(what, int(match[1]), len(body)), body[match.end() :]


def _nodes_2(body: bytes, binary: dict[str, np.dtype] | None) -> tuple[Array, Array]:
    count, body = _counted(body, "nodes")
    if binary:
        record = np.dtype([("number", binary["int"]), ("x", binary["real"], 3)])
        table = np.frombuffer(
            body, record, check_claim("nodes", count, len(body) // record.itemsize)
        )
        return table["number"].astype(np.int64), table["x"].astype(float)
    stream = _Stream(body, None)
    rows = stream.take("real", 4 * count).reshape(-1, 4)
    stream.finish()
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _parametric_nodes_2(body: bytes, binary: dict[str, np.dtype] | None) -> tuple[Array, Array]:
    """After a node come the dimension and tag of its entity, and its place on a curve or face."""
    count, body = _counted(body, "nodes")
    if binary is None:
        rows = np.array([line.split()[:4] for line in body.splitlines() if line.strip()], float)
        if rows.shape != (count, 4):
            raise InputError("it does not hold as many nodes as it claims: it is cut or damaged")
        return rows[:, 0].astype(np.int64), rows[:, 1:]
    head = np.dtype([("number", binary["int"]), ("x", binary["real"], 3), ("on", binary["int"], 2)])
    runs, start = [np.empty(0, head)], 0
    while count:
        dim = int(np.frombuffer(body, head, 1, start)["on"][0, 0])
        stride = head.itemsize + 8 * (dim % 3)
        table = np.ndarray(min(count, (len(body) - start) // stride), head, body, start, (stride,))
        runs.append(table[: len(leading_run(table["on"][:, 0], 1, [0]))])
        count, start = count - len(runs[-1]), start + stride * len(runs[-1])
    table = np.concatenate(runs)
    return table["number"].astype(np.int64), table["x"].astype(float)


def _elements_2(body: bytes, binary: dict[str, np.dtype] | None, names: _Names) -> list[Block]:
    remaining, body = _counted(body, "elements")
    stream = _Stream(body, binary)
    values = stream.take("int", stream.left("int"))
    runs: dict[int, list[Array]] = {}
    while remaining > 0:
        if len(values) < 4:
            raise InputError("it holds fewer elements than it claims: it is cut or damaged")
        # Text has "number type tags …" for each element; binary has "type count tags" for a run.
        kind, repeats, tags = map(int, values[:3] if binary else (values[1], 1, values[2]))
        size = gmsh_layout(kind).size
        width = 1 + check_claim("tags", tags, len(values)) + size
        if repeats == 1:
            width += 3 if binary else 2
            rows = leading_run(values, width, [0, 1, 2] if binary else [1, 2])[:remaining]
            values = values[rows.size :]
        else:
            length = check_claim("elements", repeats, (len(values) - 3) // width) * width
            rows, values = values[3 : 3 + length].reshape(-1, width), values[3 + length :]
        if not len(rows):
            raise InputError("it holds fewer elements than it claims: it is cut or damaged")
        physical = np.abs(rows[:, -size - tags]) if tags else np.zeros(len(rows), int)
        runs.setdefault(kind, []).append(np.column_stack([physical, rows[:, -size:]]))
        remaining -= len(rows)
    if len(values):
        raise InputError("it holds more elements than it claims: it is damaged")
    blocks = []
    for kind, parts in runs.items():
        layout, table = gmsh_layout(kind), np.vstack(parts)
        groups = {
            group_label(names.get((layout.dim, tag)), tag): rows
            for tag, rows in rows_by_value(table[:, 0]).items()
            if tag
        }
        blocks.append(Block(layout, table[:, 1:], groups))
    return blocks


def _version_4(
    sections: dict[str, list[bytes]], binary: dict[str, np.dtype] | None, names: _Names
) -> RawMesh:
    physical: dict[tuple[int, int], list[int]] = {}
    for name in ("Entities", "PartitionedEntities"):
        for body in sections[name]:
            physical |= _entities(_Stream(body, binary), name != "Entities")

    numbers, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for stream in (_Stream(body, binary) for body in sections["Nodes"]):
        for _ in range(_block_count(stream, "nodes")):
            dim, _, parametric = stream.take("int", 3).tolist()
            count, width = stream.count("nodes"), 3 + (dim if parametric else 0)
            numbers.append(stream.take("size", count))
            points.append(stream.take("real", count * width).reshape(count, width)[:, :3])
        stream.finish()

    blocks = []
    for stream in (_Stream(body, binary) for body in sections["Elements"]):
        for _ in range(_block_count(stream, "elements")):
            dim, entity, kind = stream.take("int", 3).tolist()
            layout, count = gmsh_layout(kind), stream.count("elements")
            rows = stream.take("size", count * (1 + layout.size)).reshape(count, 1 + layout.size)
            tags = physical.get((dim, entity), [])
            labels = [group_label(names.get((dim, abs(tag))), tag) for tag in tags]
            blocks.append(Block(layout, rows[:, 1:], dict.fromkeys(labels, np.arange(count))))
        stream.finish()
    return RawMesh(np.concatenate(numbers), np.vstack(points), blocks)


def _block_count(stream: _Stream, what: str) -> int:
    blocks = stream.count(f"blocks of {what}")
    stream.count(what)
    stream.take("size", 2)
    return blocks


def _entities(stream: _Stream, partitioned: bool) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each model entity."""
    if partitioned:
        stream.one("size")
        stream.take("int", 2 * stream.count("ghost entities"))
    physical = {}
    for dim, count in enumerate([stream.count("entities") for _ in range(4)]):
        for _ in range(count):
            entity, parent_dim = stream.one("int"), dim
            if partitioned:
                parent_dim = int(stream.take("int", 2)[0])
                stream.take("int", stream.count("partitions"))
            stream.take("real", 6 if dim else 3)
            tags = stream.take("int", stream.count("physical tags")).tolist()
            # A cut between partitions carries the tags of the entity that it cuts.
            physical[dim, entity] = tags if parent_dim == dim else []
            if dim:
                stream.take("int", stream.count("bounding entities"))
    return physical
