"""XDMF files, as DOLFINx, DOLFIN and meshio write them. Whole numbers on cells become regions."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from dualfem.errors import InputError
from dualfem.geometries.domain import Array
from dualfem.geometries.layouts import Layout
from dualfem.geometries.raw import Block, Label, RawMesh, check_claim, leading_run, unsupported_cell
from dualfem.geometries.readers.hdf5 import read_hdf5
from dualfem.geometries.readers.text import decode, read_bytes

_SHAPES = {
    "polyvertex": ("point", 1),
    "polyline": ("interval", 2),
    "edge": ("interval", 3),
    "triangle": ("triangle", 3),
    "tri": ("triangle", 6),
    "quadrilateral": ("quadrilateral", 4),
    "quad": ("quadrilateral", 8),
    "tetrahedron": ("tetrahedron", 4),
    "tet": ("tetrahedron", 10),
    "hexahedron": ("hexahedron", 8),
    "hex": ("hexahedron", 20),
    "wedge": ("prism", 6),
    "pyramid": ("pyramid", 5),
}
_MIXED_TYPES = {
    **{1: "polyvertex", 2: "polyline", 4: "triangle", 5: "quadrilateral", 6: "tetrahedron"},
    **{7: "pyramid", 8: "wedge", 9: "hexahedron", 34: "edge_3", 35: "quad_9", 36: "tri_6"},
    **{37: "quad_8", 38: "tet_10", 39: "pyramid_13", 40: "wedge_15", 48: "hex_20", 50: "hex_27"},
}
# More distinct values than this are data, such as cell numbers, and not tags.
_MAX_TAGS = 2000


def read_xdmf(path: Path) -> RawMesh:
    """Read the first geometry, and every grid that is laid over it."""
    text = re.sub(r"^\s*<\?xml.*?\?>", "", decode(read_bytes(path)))
    if "<!ENTITY" in text:
        raise InputError("it defines XML entities, which are not read")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"it is not well-formed XML ({error}): it is cut or damaged") from error
    geometry = root.find(".//Geometry")
    if geometry is None or geometry.get("GeometryType", geometry.get("Type", "XYZ")) not in (
        "XY",
        "XYZ",
    ):
        raise InputError("it has no Geometry of the type XY or XYZ")
    grids = [
        (topology, _tag_attributes(grid))
        for grid in root.iter("Grid")
        for topology in grid.findall("Topology")
        if _source(grid.find("Geometry")) in (None, _source(geometry))
    ]
    holders = [geometry, *(each for topology, tags in grids for each in (topology, *tags))]
    data = _load(path, holders)
    width = len(geometry.get("GeometryType", geometry.get("Type", "XYZ")))
    points = data[geometry].astype(float).reshape(-1, width)
    blocks = []
    for topology, attributes in grids:
        tags = next((data[each].ravel() for each in attributes if _are_tags(data[each])), None)
        for layout, nodes, rows in _cells(topology, data[topology].astype(np.int64).ravel()):
            groups: dict[Label, Array] = {}
            if tags is not None:
                for tag in np.unique(tags[rows]).astype(int).tolist():
                    groups[str(tag), tag] = np.flatnonzero(tags[rows] == tag)
            blocks.append(Block(layout, nodes, groups))
    return RawMesh(np.arange(len(points)), points, blocks)


def _source(holder: Element | None) -> str | None:
    return None if holder is None else holder.findtext("DataItem", "").strip()


def _tag_attributes(grid: Element) -> list[Element]:
    """The scalar cell attributes, with gmsh's physical groups first and its entities left out."""
    found = [
        each
        for each in grid.findall("Attribute")
        if each.get("Center") == "Cell"
        and each.get("AttributeType", "Scalar") == "Scalar"
        and each.get("Name") != "gmsh:geometrical"
    ]
    return sorted(found, key=lambda each: "physical" not in each.get("Name", ""))


def _are_tags(values: Array) -> bool:
    whole = (values == np.round(values)).all() and (np.abs(values) < 2**31).all()
    return bool(whole) and len(np.unique(values)) <= _MAX_TAGS


def _load(path: Path, holders: list[Element]) -> dict[Element, Array]:
    """The numbers in each element's DataItem."""
    data, claims = {}, {}
    wanted: dict[str, dict[Element, str]] = {}
    for holder in holders:
        item = holder.find("DataItem")
        if item is None:
            raise InputError(f"its {holder.tag} has no DataItem")
        text, kind = (item.text or "").strip(), item.get("Format", "XML")
        dimensions = [int(each) for each in item.get("Dimensions", "").split()]
        for each in dimensions:
            check_claim("rows", each, math.inf)
        claims[holder] = math.prod(dimensions)
        if kind == "XML":
            data[holder] = np.array(text.split(), float)
        elif kind == "HDF":
            file, _, dataset = text.rpartition(":")
            wanted.setdefault(file, {})[holder] = dataset
        else:
            raise InputError(f"its data has the format {kind!r}. Save it as HDF or XML")
    for file, datasets in wanted.items():
        arrays = read_hdf5(path.parent / file, set(datasets.values()))
        data |= {holder: arrays[name] for holder, name in datasets.items()}
    for holder, claim in claims.items():
        if claim != data[holder].size:
            raise InputError(
                f"its {holder.tag} claims {claim} numbers but holds {data[holder].size}"
            )
    return data


def _layout(name: str) -> Layout:
    family, _, count = name.lower().partition("_")
    if family not in _SHAPES:
        raise unsupported_cell(name)
    shape, size = _SHAPES[family][0], int(count or _SHAPES[family][1])
    if not Layout.exists(shape, size):
        raise unsupported_cell(shape, size)
    return Layout(shape, size, "vtk")


def _cells(topology: Element, values: Array) -> list[tuple[Layout, Array, Array]]:
    """For each layout, its cells and their places in the grid."""
    name = topology.get("TopologyType", topology.get("Type", ""))
    if name.lower() != "mixed":
        if name.lower() == "polyline" and topology.get("NodesPerElement", "2") != "2":
            name += "_" + topology.get("NodesPerElement", "2")
        layout = _layout(name)
        nodes = values.reshape(-1, layout.size)
        return [(layout, nodes, np.arange(len(nodes)))]
    runs: dict[Layout, list[tuple[Array, Array]]] = {}
    seen = 0
    while len(values):
        kind = int(values[0])
        layout = _layout(_MIXED_TYPES.get(kind, str(kind)))
        width = layout.size + (2 if kind <= 2 else 1)  # points and lines also state their length
        rows = leading_run(values, width, [0])
        runs.setdefault(layout, []).append((rows[:, -layout.size :], seen + np.arange(len(rows))))
        values, seen = values[rows.size :], seen + len(rows)
    return [
        (
            layout,
            np.vstack([nodes for nodes, _ in parts]),
            np.concatenate([rows for _, rows in parts]),
        )
        for layout, parts in runs.items()
    ]
