import numpy as np
import pytest
from support import COMM, meshed, volume

import dualfem
from dualfem.geometries.geometry import domain_of
from dualfem.geometries.refinement import child_vertices

pytestmark = pytest.mark.parallel


def size_of(geometry, region):
    line = next(
        each for each in geometry.describe().splitlines() if each.startswith(f"  {region} ")
    )
    return float(line.split("(")[0].split()[-1])


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_regions_survive_joining_and_refining(cell):
    dim = 2 if cell in ("triangle", "quadrilateral") else 3
    make = dualfem.rectangle if dim == 2 else dualfem.box
    joined = dualfem.join(
        a=make([0] * dim, [2, 3, 1][:dim], 2, cell), b=make([5] * dim, [6] * dim, 1, cell)
    )
    fine = joined.refine(2)
    assert fine.regions == joined.regions and "b.top" in fine.regions
    assert [
        volume(fine),
        size_of(fine, "a"),
        size_of(fine, "a.left"),
        size_of(fine, "b.top"),
    ] == pytest.approx([7, 6, 3, 1])
    assert "bodies        2" in fine.describe()


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_each_fine_cell_knows_its_parent(cell):
    coarse = (
        dualfem.rectangle((0, 0), (1, 1), 3, cell)
        if cell == "triangle"
        else dualfem.box((0, 0, 0), (1, 1, 1), 2, cell)
    )
    fine = domain_of(coarse.refine())
    parent, child = fine.parents
    x, reference = coarse.mesh.geometry.x[fine.coarser.corners[parent]], child_vertices(cell)[child]
    assert fine.mesh.geometry.x[fine.corners] == pytest.approx(
        x[:, :1] + reference @ (x[:, 1:] - x[:, :1])
    )


def test_refinement_keeps_curved_cells():
    disc = meshed(lambda occ: occ.addDisk(0, 0, 0, 1, 1), 2, 0.5, 2, rim=lambda low, high: True)
    assert (
        volume(disc.refine())
        == pytest.approx(volume(disc), rel=1e-12)
        == pytest.approx(np.pi, rel=1e-3)
    )
    assert size_of(disc.refine(), "rim") == pytest.approx(2 * np.pi, rel=1e-3)


def test_triangles_are_cut_from_lower_left_to_upper_right():
    midpoints = domain_of(dualfem.rectangle((0, 0), (3, 3), 1, "triangle")).midpoints
    assert sorted(np.concatenate(COMM.allgather(midpoints))[:, :2].tolist()) == [[1, 2], [2, 1]]
