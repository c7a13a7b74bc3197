import json

import pytest

from dualfem.cases.catalog import SUMMARIES
from dualfem.cli import main

SMALL = {"hertz": 6, "obstacle-flow": 30, "multigrid-stokes": 2}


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
    assert (folder / ("solution.pvd" if case == "unsteady-slip" else "solution.vtu")).exists()
