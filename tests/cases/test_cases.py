import json

import pytest

from dualfem.cases.catalog import SUMMARIES, build
from dualfem.cli import main

SMALL = {"hertz": 6, "obstacle-flow": 30, "multigrid-stokes": 2, "bolted-joint": 1}
STEPPED = ("unsteady-slip", "bolted-joint", "shrink-fit")


@pytest.mark.parametrize("case", SUMMARIES)
def test_every_case_runs(case, folder, capsys):
    assert (
        main(["run", case, "--size", str(SMALL.get(case, 4)), "--out", str(folder), "--json"]) == 0
    )
    out, err = capsys.readouterr()
    report = json.loads(out)
    assert report == json.loads((folder / "report.json").read_text()) and not err
    assert (
        report["version"] == 1
        and report["status"] == "converged"
        and max(report["residuals"].values()) <= 1e-8
    )
    assert (folder / "solution.png").exists()
    assert (folder / ("solution.pvd" if case in STEPPED else "solution.vtu")).exists()


@pytest.mark.parallel
def test_a_bolted_joint_slips_at_mu_times_the_preload():
    case = build("bolted-joint", 1)
    tightened, *_, slipping = map(case.figures, case.model.steps(case.times))
    assert tightened["force in the bolt"] == pytest.approx(20e3, 1e-5)
    assert slipping["pull"] == pytest.approx(0.15 * 20e3, 0.02) and not slipping["stick nodes"]


@pytest.mark.parallel
def test_a_hub_grips_as_it_cools():
    case = build("shrink-fit", 5)
    for figures in map(case.figures, case.model.steps(case.times)):
        assert figures["pressure in the middle"] == pytest.approx(figures["Lamé's pressure"], 0.02)
