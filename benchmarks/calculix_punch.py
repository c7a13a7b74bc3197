"""The spherical punch in CalculiX, on the same mesh: `calculix_punch.py hexahedron`."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from real_parts import Part, punch

from dualfem.geometries.geometry import domain_of
from dualfem.geometries.selection import select

# CalculiX's element, its order of DOLFINx's nodes, that of the mirrored cell, the corner that
# spans the third axis, and the corners of its faces.
ELEMENTS = {
    "hexahedron": (
        "C3D8",
        [0, 1, 3, 2, 4, 5, 7, 6],
        [0, 2, 3, 1, 4, 6, 7, 5],
        4,
        [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 4, 5], [1, 2, 5, 6], [2, 3, 6, 7], [0, 3, 4, 7]],
    ),
    "tetrahedron": (
        "C3D10",
        [0, 1, 2, 3, 9, 6, 8, 7, 5, 4],
        [0, 2, 1, 3, 8, 6, 9, 7, 4, 5],
        3,
        [[0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 3]],
    ),
}
# The penalties for pressure and for stick, which the manual puts at 5 to 50 times E and a tenth.
NORMAL_SLOPE, STICK_SLOPE = 3e6, 3e5


def deck(part: Part, cell: str) -> Iterator[str]:
    """The lines of the input file."""
    kind, order, mirrored, third, faces = ELEMENTS[cell]
    regions, geometry = domain_of(part.geometry), part.geometry.mesh.geometry
    x, nodes = geometry.x, geometry.dofmaps[0]
    is_right_handed = np.linalg.det(x[nodes[:, [1, 2, third]]] - x[nodes[:, :1]]) > 0
    cells = np.where(is_right_handed[:, None], nodes[:, order], nodes[:, mirrored])
    yield "*NODE"
    yield from (f"{n + 1}, {p[0]:.12e}, {p[1]:.12e}, {p[2]:.12e}" for n, p in enumerate(x))
    for name, (young, poisson) in part.materials.items():
        yield f"*ELEMENT, TYPE={kind}, ELSET={name}"
        for each in select(regions, name, 3, name):
            yield ", ".join(map(str, [each + 1, *cells[each] + 1]))
        yield f"*MATERIAL, NAME={name}\n*ELASTIC\n{young}, {poisson}"
        yield f"*SOLID SECTION, ELSET={name}, MATERIAL={name}"
    for name, height in (("GRIP", 8), ("BASE", -12)):
        yield f"*NSET, NSET={name}"
        yield from map(str, np.flatnonzero(np.isclose(x[:, 2], height)) + 1)
    for name, region in (("FACE", "punch.bottom"), ("TOP", "block.top")):
        yield f"*SURFACE, NAME={name}"
        owners, _ = regions.incidence(2, select(regions, region, 2, region))
        on_surface = np.zeros(len(x), bool)
        height = 50 - np.sqrt(2500 - x[:, 0] ** 2 - x[:, 1] ** 2) if name == "FACE" else 0
        on_surface[cells[owners]] = np.isclose(x[:, 2], height, atol=1e-6)[cells[owners]]
        for each, face in zip(*np.nonzero(on_surface[cells[:, faces]].all(axis=2)), strict=True):
            yield f"{each + 1}, S{face + 1}"
    yield "*SURFACE INTERACTION, NAME=ROUGH\n*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR"
    yield f"{NORMAL_SLOPE}\n*FRICTION\n0.3, {STICK_SLOPE}"
    yield "*CONTACT PAIR, INTERACTION=ROUGH, TYPE=SURFACE TO SURFACE\nFACE, TOP"
    yield "*BOUNDARY\nBASE, 1, 3"
    for sideways in (0.0, 0.02):
        yield "*STEP\n*STATIC\n1., 1.\n*BOUNDARY"
        yield f"GRIP, 1, 1, {sideways}\nGRIP, 2, 2, 0.\nGRIP, 3, 3, -0.1"
        yield "*NODE PRINT, NSET=GRIP, TOTALS=ONLY\nRF\n*END STEP"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "punch.inp").write_text(
            "\n".join(deck(punch(1, sys.argv[1]), sys.argv[1])) + "\n"
        )
        start = time.perf_counter()
        subprocess.run(["ccx", "punch"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
        force = [abs(float(each)) for each in Path(folder, "punch.dat").read_text().split()[-3:]]
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    print(json.dumps({"seconds": seconds, "answer": force, "gigabytes": peak}))
