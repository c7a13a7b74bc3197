"""Nonlinear solids, as getfem_solids.py has them too. A larger `coarseness` only warms up."""

import json
from pathlib import Path

import numpy as np
from parts import at, block, graded, part

import dualfem

type Job = tuple[dualfem.Solid, np.ndarray]


def disc(coarseness: float = 1.0) -> Job:
    """A quarter of a disc under a plane."""

    def draw(occ: object) -> None:
        occ.intersect([(2, occ.addDisk(0, 0, 0, 1, 1))], [(2, occ.addRectangle(0, 0, 0, 2, 2))])

    faces = {"left": at(0, 0), "bottom": at(1, 0), "arc": lambda _, high: high[:2].min() > 0.5}
    model = dualfem.Solid(part(draw, 2, 0.0212 * coarseness, 2, **faces), dualfem.NeoHooke(1, 0.3))
    model.fix(["left", "bottom"], component="normal")
    model.contact("arc", dualfem.Plane(lambda t: (0, 1 - t), (0, -1)))
    return model, np.linspace(0, 0.5, 6)


def ironing(coarseness: float = 1.0) -> Job:
    """A rigid cylinder that sinks into a slab and slides along it."""
    slab = block((0, -2), (6, 0), lambda x: (0.1 - 0.11 * x[1]) * coarseness, 2)
    model = dualfem.Solid(slab, dualfem.NeoHooke(1, 0.3))
    model.fix("bottom")
    iron = dualfem.Sphere(lambda t: (2 + max(t - 1, 0), 1 - 0.4 * min(t, 1)), 1)
    model.contact("top", iron, dualfem.Coulomb(0.2))
    return model, np.r_[np.linspace(0, 1, 11), np.linspace(1.05, 3, 40)]


def indentation(coarseness: float = 1.0) -> Job:
    """A rigid cylinder that dents a plastic block and is withdrawn."""
    half = block((0, -20), (20, 0), graded(0.21 * coarseness, 0.25, core=3), 2)
    model = dualfem.Solid(half, dualfem.Plastic(2e5, 0.3, 400, 2000), strain="small")
    model.fix("bottom")
    model.fix("left", component=0)
    model.contact("top", dualfem.Sphere(lambda t: (0, 100 - 0.1 * min(t, 2 - t)), 100))
    return model, np.linspace(0, 2, 21)


def write_mesh(model: dualfem.Solid, path: str) -> None:
    """The nodes of each triangle, in GetFEM's order."""
    geometry = model.geometry.mesh.geometry
    Path(path).write_text(
        json.dumps(geometry.x[geometry.dofmaps[0][:, [0, 5, 1, 4, 3, 2]], :2].tolist())
    )
