"""Parts as engineers mesh them: unstructured, quadratic, thin, soft or floating.

`fineness` scales the size of the cells.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from support import gmsh_session

import dualfem
from dualfem import Coulomb, Elasticity

type Accepts = Callable[[np.ndarray, str], bool]

STEEL, ALUMINIUM = 210e3, 70e3


@dataclass(frozen=True)
class Part:
    """A model, with the materials and supports for a linear solve on its mesh."""

    model: Elasticity
    geometry: dualfem.Geometry
    materials: dict[str, tuple[float, float]]
    held: list[str]
    degree: int = 2


def plane(axis: int, value: float) -> Accepts:
    """Accepts the flat faces at a coordinate."""
    return lambda centre, kind: kind == "Plane" and abs(centre[axis] - value) < 1e-6


def curved(centre: np.ndarray, kind: str) -> bool:
    """Accepts all other faces."""
    return kind != "Plane"


def assembly(
    bodies: dict[str, Callable[[Any], int]],
    size: Callable[[np.ndarray], float],
    order: int = 2,
    **faces: tuple[str, Accepts],
) -> dualfem.Geometry:
    """Tetrahedra for bodies drawn with OpenCASCADE, and named faces of them."""
    with gmsh_session() as gmsh:
        model = gmsh.model
        tags = {name: draw(model.occ) for name, draw in bodies.items()}
        model.occ.synchronize()
        for name, tag in tags.items():
            model.addPhysicalGroup(3, [tag], name=name)
        for name, (body, accepts) in faces.items():
            chosen = [
                tag
                for _, tag in model.getBoundary([(3, tags[body])], oriented=False)
                if accepts(np.array(model.occ.getCenterOfMass(2, tag)), model.getType(2, tag))
            ]
            model.addPhysicalGroup(2, chosen, name=name)
        model.mesh.setSizeCallback(lambda _, __, x, y, z, ___: size(np.array([x, y, z])))
        for option in ("ExtendFromBoundary", "FromPoints"):
            gmsh.option.setNumber(f"Mesh.MeshSize{option}", 0)
        if MPI.COMM_WORLD.rank == 0:
            model.mesh.generate(3)
            model.mesh.setOrder(order)
        return dualfem.from_gmsh(model)


def _part(
    geometry: dualfem.Geometry, held: list[str], degree: int = 2, **materials: tuple[float, float]
) -> Part:
    young, poisson = ({name: each[which] for name, each in materials.items()} for which in (0, 1))
    return Part(
        Elasticity(geometry, young, poisson, degree=degree), geometry, materials, held, degree
    )


def _combined(operation: Callable, first: int, second: int) -> int:
    return operation([(3, first)], [(3, second)])[0][0][1]


def tets(fineness: float) -> Part:
    """The clamped brick on a rough plane, on linear tetrahedra."""
    geometry = assembly(
        {"brick": lambda occ: occ.addBox(0, 0, 0, 3, 1, 1)},
        lambda x: 0.05375 * fineness,
        order=1,
        left=("brick", plane(0, 0)),
        right=("brick", plane(0, 3)),
        bottom=("brick", plane(2, 0)),
        top=("brick", plane(2, 1)),
    )
    part = _part(geometry, ["left"], 1, brick=(2.119e5, 0.277))
    part.model.fix("left")
    part.model.traction("top", (0, 0, -30))
    part.model.traction("right", (10, 0, 20))
    part.model.contact("bottom", dualfem.Plane((0, 0, 0), (0, 0, 1)), Coulomb(0.3))
    return part


def ball(fineness: float) -> Part:
    """A quarter of a steel ball, pressed into aluminium, on a graded mesh."""
    geometry = assembly(
        {
            "ball": lambda occ: _combined(
                occ.intersect, occ.addSphere(0, 0, 20, 20), occ.addBox(0, 0, 0, 30, 30, 20)
            ),
            "block": lambda occ: occ.addBox(0, 0, -20, 25, 25, 20),
        },
        lambda x: 1.25 * fineness * (0.22 + 0.085 * np.linalg.norm(x)),
        cap=("ball", curved),
        grip=("ball", plane(2, 20)),
        top=("block", plane(2, 0)),
        base=("block", plane(2, -20)),
        x0=("ball", plane(0, 0)),
        x1=("block", plane(0, 0)),
        y0=("ball", plane(1, 0)),
        y1=("block", plane(1, 0)),
    )
    part = _part(geometry, ["base", "grip"], ball=(STEEL, 0.3), block=(ALUMINIUM, 0.3))
    part.model.fix("base")
    part.model.fix(["x0", "x1"], component=0)
    part.model.fix(["y0", "y1"], component=1)
    part.model.fix("grip", (0, 0, -0.2))
    part.model.contact("cap", "top", Coulomb(0.2))
    return part


def lug(fineness: float) -> Part:
    """A pin with play, pulled against its lug."""

    def draw_lug(occ: Any) -> int:
        plate = _combined(
            occ.fuse, occ.addBox(-60, -25, 0, 60, 50, 10), occ.addCylinder(0, 0, 0, 0, 0, 10, 25)
        )
        return _combined(occ.cut, plate, occ.addCylinder(0, 0, -1, 0, 0, 12, 12.52))

    geometry = assembly(
        {"lug": draw_lug, "pin": lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 22, 12.5)},
        lambda x: 1.25 * fineness * (1.7 + 0.08 * abs(np.hypot(*x[:2]) - 12.5)),
        bore=("lug", lambda centre, kind: kind != "Plane" and np.hypot(*centre[:2]) < 1),
        shank=("pin", curved),
        end=("pin", plane(2, 22)),
        root=("lug", plane(0, -60)),
        z0=("lug", plane(2, 0)),
        z1=("pin", plane(2, 0)),
    )
    part = _part(geometry, ["root", "end"], pin=(STEEL, 0.3), lug=(ALUMINIUM, 0.3))
    part.model.fix("root")
    part.model.fix(["z0", "z1"], component=2)
    part.model.fix("end", (0.15, 0), component=(0, 1))
    part.model.contact("bore", "shank", Coulomb(0.15))
    return part


def _bolted(fineness: float, shim: float) -> Part:
    def plate(x: float, z: float, length: float, thickness: float) -> Callable[[Any], int]:
        return lambda occ: _combined(
            occ.cut,
            occ.addBox(x, -20, z, length, 40, thickness),
            occ.addCylinder(0, 0, -5, 0, 0, 10, 4),
        )

    half = shim / 2
    bodies = {"upper": plate(-20, half, 120, 1.5), "lower": plate(-100, -half - 1.5, 120, 1.5)}
    faces = {
        "under": ("upper", plane(2, half)),
        "over": ("lower", plane(2, -half)),
        "top": ("upper", plane(2, half + 1.5)),
        "bottom": ("lower", plane(2, -half - 1.5)),
        "pulled": ("upper", plane(0, 100)),
        "held": ("lower", plane(0, -100)),
    }
    if shim:
        bodies["shim"] = plate(-20, -half, 40, shim)
        faces |= {
            "face": ("shim", plane(2, half)),
            "back": ("shim", plane(2, -half)),
            "rim": ("shim", plane(0, -20)),
        }
    geometry = assembly(
        bodies, lambda x: 1.25 * fineness * min(1.2 + 0.04 * np.hypot(*x[:2]), 3), 2, **faces
    )
    part = _part(
        geometry, ["held", "pulled", *["rim"] * bool(shim)], **dict.fromkeys(bodies, (STEEL, 0.3))
    )
    part.model.fix("held")
    part.model.fix("pulled", (0.02, 0, 0))
    part.model.pressure(
        ["top", "bottom"], lambda x: 60 * np.exp(-((np.hypot(x[0], x[1]) / 8) ** 4))
    )
    for pair in (("face", "under"), ("back", "over")) if shim else (("under", "over"),):
        part.model.contact(*pair, Coulomb(0.2))
    return part


def sheets(fineness: float) -> Part:
    """A lap joint of two sheets, pressed around a bolt hole and pulled."""
    return _bolted(fineness, 0.0)


def shim(fineness: float) -> Part:
    """The same with a shim between them, a third as thick, that only friction holds."""
    return _bolted(fineness, 0.5)


def rubber(fineness: float) -> Part:
    """A nearly incompressible pad, pressed on steel and sheared."""
    geometry = assembly(
        {
            "pad": lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 10, 15),
            "plate": lambda occ: occ.addBox(-22, -22, -6, 44, 44, 6),
        },
        lambda x: 1.25 * fineness * (1.6 if x[2] > -0.1 and np.hypot(*x[:2]) < 16 else 3),
        sole=("pad", plane(2, 0)),
        cap=("pad", plane(2, 10)),
        top=("plate", plane(2, 0)),
        base=("plate", plane(2, -6)),
    )
    part = _part(geometry, ["base", "cap"], pad=(5, 0.499), plate=(STEEL, 0.3))
    part.model.fix("base")
    part.model.fix("cap", (0.02, 0, -0.1))
    part.model.contact("sole", "top", Coulomb(0.5))
    return part


def leaves(fineness: float) -> Part:
    """A spring of three leaves, on flat quadratic hexahedra."""

    def leaf(length: float, z: float, along: int) -> dualfem.Geometry:
        cells = tuple(max(round(each / fineness), 1) for each in (along / 1.25, 4.8, 2))
        return dualfem.box((0, 0, z), (length, 40, z + 4), cells)

    geometry = dualfem.join(a=leaf(600, 8, 70), b=leaf(450, 4, 55), c=leaf(300, 0, 36))
    part = _part(geometry, ["a.left", "b.left", "c.left"], **dict.fromkeys("abc", (STEEL, 0.3)))
    part.model.fix(part.held)
    part.model.traction("a.right", (0, 0, -0.05))
    part.model.contact("b.top", "a.bottom", Coulomb(0.2))
    part.model.contact("c.top", "b.bottom", Coulomb(0.2))
    return part


def punch(fineness: float, cell: str = "tetrahedron") -> Part:
    """A spherical punch, lowered by 0.1 until t = 1 and then moved sideways by 0.02."""
    geometry = (_punch_of_tetrahedra if cell == "tetrahedron" else _punch_of_hexahedra)(fineness)
    degree = 2 if cell == "tetrahedron" else 1
    part = _part(
        geometry, ["block.bottom", "punch.top"], degree, punch=(STEEL, 0.3), block=(ALUMINIUM, 0.3)
    )
    part.model.fix("block.bottom")
    part.model.fix("punch.top", lambda x, t: (0.02 * max(t - 1, 0), 0, -0.1 * min(t, 1)))
    part.model.contact("punch.bottom", "block.top", Coulomb(0.3))
    return part


def _punch_of_tetrahedra(fineness: float) -> dualfem.Geometry:
    def draw_punch(occ: Any) -> int:
        lower_half = occ.addSphere(0, 0, 50, 50, angle2=0)
        return _combined(occ.intersect, lower_half, occ.addCylinder(0, 0, -1, 0, 0, 9, 10))

    faces = {
        "punch.bottom": ("punch", lambda centre, kind: kind == "Sphere"),
        "punch.top": ("punch", plane(2, 8)),
        "block.top": ("block", plane(2, 0)),
        "block.bottom": ("block", plane(2, -12)),
    }
    bodies = {"punch": draw_punch, "block": lambda occ: occ.addBox(-15, -15, -12, 30, 30, 12)}
    return assembly(bodies, lambda x: fineness * (0.58 + 0.142 * np.linalg.norm(x)), 2, **faces)


def _punch_of_hexahedra(fineness: float) -> dualfem.Geometry:
    """Boxes, bent into shape and graded towards the origin."""
    bodies = {
        name: dualfem.box((-1, -1, 0), (1, 1, 1), tuple(round(each / fineness) for each in cells))
        for name, cells in (("punch", (20, 20, 9)), ("block", (24, 24, 9)))
    }
    for name, body in bodies.items():
        points = body.mesh.geometry.x
        (x, y), z = (points[:, :2] * (0.5 + 0.5 * points[:, :2] ** 2)).T, points[:, 2].copy()
        if name == "block":
            points[:] = np.c_[15 * x, 15 * y, -6 * ((1 - z) + (1 - z) ** 2)]
            continue
        x, y = 10 * x * np.sqrt(1 - y**2 / 2), 10 * y * np.sqrt(1 - x**2 / 2)
        face = 50 - np.sqrt(2500 - x**2 - y**2)
        points[:] = np.c_[x, y, face + (8 - face) * (z + z**2) / 2]
    return dualfem.join(**bodies)
