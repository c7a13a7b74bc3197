"""Where the nodes of a cell lie in its reference cell, in the orders that file formats use."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import numpy as np

from dualfem.algebra.vectors import Array

# Every format numbers the vertices of a quadrilateral around it.
_VERTICES = {
    "point": [""],
    "interval": ["0", "1"],
    "triangle": ["00", "10", "01"],
    "quadrilateral": ["00", "10", "11", "01"],
    "tetrahedron": ["000", "100", "010", "001"],
    "hexahedron": ["000", "100", "110", "010", "001", "101", "111", "011"],
}
_RING_EDGES = {
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37",
}
_EDGES = {
    "gmsh": {
        **_RING_EDGES,
        "tetrahedron": "01 12 20 30 32 31",
        "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67",
    }
}
# The faces and interiors that carry nodes after the edges.
_INNER = {"triangle": "012", "quadrilateral": "0123", "tetrahedron": "021 013 032 312"}
_HEXAHEDRON_INNER = {
    "gmsh": "0321 0154 0473 1265 2376 4567 01234567",
    "vtk": "0374 1265 0154 3267 0123 4567 01234567",
    "med": "0123 0154 1265 2376 3047 4567 01234567",
    "abaqus": "01234567 0123 4567 0154 1265 2376 3047",
}
_ORDERS = {
    "point": {1: 1},
    "interval": {2: 1, 3: 2, 4: 3},
    "triangle": {3: 1, 6: 2, 9: 3, 10: 3},
    "quadrilateral": {4: 1, 8: 2, 9: 2, 12: 3, 16: 3},
    "tetrahedron": {4: 1, 10: 2, 16: 3, 20: 3},
    "hexahedron": {8: 1, 20: 2, 27: 2, 32: 3, 64: 3},
}


def lagrange_element(cell: str, order: int, shape: tuple[int, ...] | None = None) -> Any:
    """The Lagrange element with equally spaced nodes, as mesh files have them."""
    variant = basix.LagrangeVariant.equispaced if order > 2 else basix.LagrangeVariant.unset
    return basix.ufl.element("Lagrange", cell, order, lagrange_variant=variant, shape=shape)


@dataclass(frozen=True)
class Layout:
    """A kind of cell with `size` nodes, in the order of "gmsh", "vtk", "med" or "abaqus"."""

    shape: str
    size: int
    convention: str

    @classmethod
    def exists(cls, shape: str, size: int) -> bool:
        """Whether cells of this shape and number of nodes are supported."""
        return size in _ORDERS.get(shape, {})

    @property
    def dim(self) -> int:
        """The dimension of the cell."""
        return len(_VERTICES[self.shape][0])

    @property
    def vertices(self) -> int:
        """The number of vertices, which come first among the nodes."""
        return len(_VERTICES[self.shape])

    @property
    def order(self) -> int:
        """The degree of the edges."""
        return _ORDERS[self.shape][self.size]

    @cached_property
    def points(self) -> Array:
        """The reference coordinates of the nodes."""
        if self.convention == "vtk" and self.order == 3 and self.dim > 1:
            # VTK has an order of its own for cubic cells, which DOLFINx knows.
            nodes = lagrange_element(self.shape, 3).basix_element.points
            if len(nodes) == self.size:
                places = dolfinx.io.utils.cell_perm_vtk(dolfinx.mesh.to_type(self.shape), self.size)
                return nodes[np.argsort(places)]
        vertices = np.array([[float(digit) for digit in each] for each in _VERTICES[self.shape]])
        points = list(vertices)
        edges = _EDGES.get(self.convention, _RING_EDGES).get(self.shape, "")
        inner = _INNER.get(self.shape, "")
        if self.shape == "hexahedron":
            inner = _HEXAHEDRON_INNER[self.convention]
        for entity in f"{edges} {inner}".split():
            corners = vertices[list(map(int, entity))]
            centre = corners.mean(axis=0)
            if self.order == 2 or len(corners) == 3:
                points.append(centre)
            else:
                points.extend(centre + (corners - centre) / 3)
        return np.array(points[: self.size])
