"""MED files, as Salome and code_aster write them."""

from pathlib import Path

import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError
from dualfem.geometries.raw import Block, RawMesh, unsupported_cell
from dualfem.geometries.readers.hdf5 import read_hdf5
from dualfem.geometries.readers.text import decode
from dualfem.layouts import Layout

_SHAPES = {
    "point": {"PO1": 1},
    "interval": {"SE2": 2, "SE3": 3, "SE4": 4},
    "triangle": {"TR3": 3, "TR6": 6, "TR7": 7},
    "quadrilateral": {"QU4": 4, "QU8": 8, "QU9": 9},
    "tetrahedron": {"TE4": 4, "T10": 10},
    "hexahedron": {"HE8": 8, "H20": 20, "H27": 27},
    "prism": {"PE6": 6, "P15": 15, "P18": 18},
    "pyramid": {"PY5": 5, "P13": 13},
}
_NAME_LENGTH = 80


def read_med(path: Path) -> RawMesh:
    """Read the one mesh of the file, with its groups of elements and of nodes."""
    data = read_hdf5(path, ["ENS_MAA", "FAS?"])
    steps = sorted(key.removesuffix("/NOE/COO") for key in data if key.endswith("/NOE/COO"))
    meshes = sorted({step.split("/")[1] for step in steps})
    if len(meshes) != 1:
        raise InputError(f"it holds {len(meshes)} unstructured meshes {meshes}; export exactly one")
    step, root = steps[0], f"ENS_MAA/{meshes[0]}"
    width = int(data.get(f"{root}@ESP", data.get(f"{root}@DIM", np.array(3))))
    # MED stores tables column by column, and counts nodes from 1.
    points = data[f"{step}/NOE/COO"].astype(float).reshape(width, -1).T
    families = _families(data, meshes[0])
    blocks = []
    for key in data:
        if key.startswith(f"{step}/MAI/") and key.endswith("/NOD"):
            layout = _layout(key.split("/")[-2])
            nodes = data[key].astype(np.int64).reshape(layout.size, -1).T
            groups = _members(data.get(key.removesuffix("NOD") + "FAM"), families)
            blocks.append(
                Block(layout, nodes, {(name, None): rows for name, rows in groups.items()})
            )
    node_sets = _members(data.get(f"{step}/NOE/FAM"), families)
    numbers = np.arange(1, len(points) + 1)
    return RawMesh(numbers, points, blocks, {name: rows + 1 for name, rows in node_sets.items()})


def _layout(code: str) -> Layout:
    for shape, sizes in _SHAPES.items():
        if code in sizes:
            if not Layout.exists(shape, sizes[code]):
                raise unsupported_cell(shape, sizes[code])
            return Layout(shape, sizes[code], "med")
    raise unsupported_cell(code)


def _families(data: dict[str, Array], mesh: str) -> dict[str, list[int]]:
    """For each group, the numbers of the families that it is made of."""
    groups: dict[str, list[int]] = {}
    for key, names in data.items():
        if key.startswith((f"FAS/{mesh}/", f"ENS_MAA/{mesh}/FAS/")) and key.endswith("/GRO/NOM"):
            number, text = int(data[key.removesuffix("/GRO/NOM") + "@NUM"]), names.tobytes()
            for start in range(0, len(text), _NAME_LENGTH):
                name = decode(text[start : start + _NAME_LENGTH].split(b"\0")[0]).strip()
                if name:
                    groups.setdefault(name, []).append(number)
    return groups


def _members(family: Array | None, groups: dict[str, list[int]]) -> dict[str, Array]:
    if family is None:
        return {}
    rows = {name: np.flatnonzero(np.isin(family, numbers)) for name, numbers in groups.items()}
    return {name: each for name, each in rows.items() if len(each)}
