import csv

import pytest

import dualfem
from dualfem.cases.catalog import build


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
