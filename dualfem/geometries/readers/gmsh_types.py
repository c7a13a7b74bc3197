"""gmsh's numbers for the kinds of element."""

from dualfem.geometries.raw import Label, unsupported_cell
from dualfem.layouts import Layout

_TYPES = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 37: 25, 38: 36},
    "tetrahedron": {4: 4, 11: 10, 137: 16, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 99: 32, 92: 64, 93: 125},
    "prism": {6: 6, 18: 15, 13: 18, 111: 24, 90: 40},
    "pyramid": {7: 5, 19: 13, 14: 14, 125: 21, 118: 30},
}


def gmsh_layout(number: int) -> Layout:
    """The layout of an element type."""
    for shape, sizes in _TYPES.items():
        if number in sizes:
            if number == 22 or not Layout.exists(shape, sizes[number]):
                raise unsupported_cell(shape, sizes[number])
            return Layout(shape, sizes[number], "gmsh")
    raise unsupported_cell(f"{number} (in gmsh's numbering)")


def group_label(name: str | None, tag: int) -> Label:
    """The label of a physical group. A negative tag only marks an orientation."""
    return (name or str(abs(tag)), abs(tag))
