"""Unstructured, graded and curved parts, each with the region `skin` for its whole boundary."""

import numpy as np
from support import gmsh_session

import dualfem


def part(draw, dim, size, order=1, quadrilaterals=False, **faces):
    """A body from `draw(occ)`, with cells of a size that is a number or a function of a point.

    Each keyword names the boundary pieces whose bounding box (low, high) it accepts.
    """
    with gmsh_session() as gmsh:
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        boxes = {
            tag: np.reshape(gmsh.model.getBoundingBox(dim - 1, tag), (2, 3))
            for _, tag in gmsh.model.getEntities(dim - 1)
        }
        for name, accepts in {"skin": lambda low, high: True, **faces}.items():
            chosen = [tag for tag, box in boxes.items() if accepts(*box)]
            gmsh.model.addPhysicalGroup(dim - 1, chosen, name=name)
        gmsh.model.mesh.setSizeCallback(
            lambda _, __, x, y, z, ___: size(np.array([x, y, z])) if callable(size) else size
        )
        for option in ("ExtendFromBoundary", "FromPoints"):
            gmsh.option.setNumber(f"Mesh.MeshSize{option}", 0)
        if quadrilaterals:
            gmsh.option.setNumber("Mesh.RecombineAll", 1)
            gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", 1)
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(order)
        return dualfem.from_gmsh(gmsh.model)


def at(axis, value):
    return lambda low, high: max(abs(low[axis] - value), abs(high[axis] - value)) < 1e-5


def block(lower, upper, size, order=1, **options):
    """A box with the regions of `dualfem.rectangle` or `dualfem.box`."""
    dim, sides = len(lower), np.subtract(upper, lower)
    names = [("left", "right"), ("front", "back"), ("bottom", "top")][:: 4 - dim]
    faces = {
        name: at(axis, end[axis])
        for axis, pair in enumerate(names)
        for name, end in zip(pair, (lower, upper), strict=True)
    }

    def draw(occ):
        occ.addBox(*lower, *sides) if dim == 3 else occ.addRectangle(*lower, 0, *sides)

    return part(draw, dim, size, order, **options, **faces)


def ring(inner, outer, size, order=1, height=None, turn=0.0, oval=1.0):
    """An annulus, or with `height` a tube, with `inner` and `outer`; solid if inner is zero."""
    dim = 3 if height else 2

    def draw(occ):
        def solid(radius, stretch):
            disc = [(2, occ.addDisk(0, 0, 0, radius * stretch, radius))]
            return [e for e in occ.extrude(disc, 0, 0, height) if e[0] == 3] if height else disc

        body = solid(outer, oval)
        body = occ.cut(body, solid(inner, 1.0))[0] if inner else body
        occ.rotate(body, 0, 0, 0, 0, 0, 1, turn)

    def wall(is_outer):
        return lambda low, high: (
            (dim == 2 or high[2] - low[2] > height / 2)
            and (high[0] - low[0] > inner + outer) == is_outer
        )

    faces = {"outer": wall(True)} | ({"inner": wall(False)} if inner else {})
    faces |= {"bottom": at(2, 0), "top": at(2, height)} if height else {}
    return part(draw, dim, size, order, **faces)


def dome(radius, size, dim=2, order=1, sink=0.0):
    """The lower half of a disc, or a quarter of that of a ball, which touches the origin."""

    def draw(occ):
        centre = np.eye(3)[dim - 1] * (radius - sink)
        if dim == 2:
            ball = occ.addDisk(*centre, radius, radius)
            occ.intersect(
                [(2, ball)], [(2, occ.addRectangle(-radius, -sink, 0, 2 * radius, radius))]
            )
        else:
            ball = occ.addSphere(*centre, radius)
            occ.intersect([(3, ball)], [(3, occ.addBox(0, 0, -sink, *[radius] * 3))])

    faces = {"left": at(0, 0), "front": at(1, 0)} if dim == 3 else {}
    faces["top"] = at(dim - 1, radius - sink)
    faces["arc"] = lambda low, high: (high - low)[:dim].min() > radius / 2
    return part(draw, dim, size, order, **faces)


def graded(finest, slope, centre=(0, 0, 0), core=0.0):
    """Cells that grow with the distance from a ball around `centre`."""
    return lambda x: finest + slope * max(np.linalg.norm(x - centre) - core, 0)
