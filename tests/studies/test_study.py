import csv

import numpy as np
import pytest
from dolfinx import fem
from parts import block, graded, ring

import dualfem
from dualfem.cases.catalog import build
from dualfem.discretization.sampling import values_at


@pytest.mark.parallel
def test_a_study_against_the_finest_mesh(folder):
    result = dualfem.study(
        lambda size: build("two-membranes", size).model, [8, 16, 32, 128], out=folder
    )
    assert result.levels[1].l2_order == pytest.approx(2, abs=0.15)
    assert result.levels[1].h1_order == pytest.approx(1, abs=0.1)
    assert result.extrapolated_energy == pytest.approx(-0.2605733, abs=1e-6)
    assert (folder / "study.png").exists() and "extrapolated energy: -0.26057" in str(result)


@pytest.mark.parallel
def test_finished_levels_survive_an_interruption(folder):
    def model_of(size):
        if size == 32:
            raise KeyboardInterrupt
        return build("obstacle", size).model

    with pytest.raises(KeyboardInterrupt):
        dualfem.study(model_of, [8, 16, 32], build("obstacle").exact, folder)
    rows = list(csv.DictReader((folder / "study.csv").read_text().splitlines()))
    assert [row["unknowns"] for row in rows] == ["81", "289"] and float(rows[1]["h1_order"]) > 0.8


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["curved triangles", "quadrilaterals", "curved tetrahedra"])
def test_values_at_points_in_and_beside_a_graded_mesh(kind):
    def make(scale):
        size = graded(0.05 * scale, 0.2 * scale, (1, 0, 0))
        if kind == "quadrilaterals":
            return block((0, 0), (1, 1), size, quadrilaterals=True)
        return ring(0, 1, size, order=2, height=0.5 * ("tetrahedra" in kind))

    linear = lambda x: [1 + x[0] - 2 * x[1], 3 * x[1] + x[2]]  # noqa: E731
    field = fem.Function(fem.functionspace(make(1.5).mesh, ("P", 2, (2,))))
    field.interpolate(lambda x: np.array(linear(x)))
    points = make(1).mesh.geometry.x
    assert values_at(field, points) == pytest.approx(np.transpose(linear(points.T)), abs=1e-9)
    field.interpolate(lambda x: np.sin(2 * x[:2]))
    assert values_at(field, points) == pytest.approx(np.sin(2 * points[:, :2]), abs=0.03)
