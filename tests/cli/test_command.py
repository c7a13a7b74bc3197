import csv
import json

import pytest
from support import python

from dualfem.cases.catalog import SUMMARIES
from dualfem.cli import main


@pytest.mark.launches_mpi
def test_the_command_under_mpi(folder):
    run = ("-m", "dualfem", "run", "two-membranes", "--subdomains", "4x4", "--set", "coercive=true")
    finished = python(*run, "--json", ranks=2, cwd=folder)
    assert json.loads(finished.stdout)["energy"] == pytest.approx(-0.1191560270, rel=1e-8)
    assert (folder / "outputs/two-membranes/solution.pvtu").exists()
    failed = python(*run, "--solver", "none", ranks=2, cwd=folder)
    assert failed.returncode == 2 and failed.stderr.count("Unknown solver") == 1


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("run two-membrane", "Did you mean 'two-membranes'"),
        ("run obstacle --size 0", "size"),
        ("run obstacle --set degre=2", "Did you mean 'degree'"),
        ("run obstacle --set degree=two", "whole number"),
        ("run obstacle --set degree", "KEY=VALUE"),
        ("run obstacle --subdomains 2x", "AxB"),
        ("run obstacle --subdomains 2x2x2", "grid of 2"),
        ("run obstacle --rtol -1", "rtol"),
        ("run two-membranes --set scale=-1", "lifts the body 'b'"),
        ("run slip-square --set g=-1", "threshold"),
        (f"run obstacle --out {__file__}/below", "Cannot write"),
        ("study obstacle --sizes 8", "two or more"),
        ("reproduce table-9", "Unknown table"),
        ("info absent.msh", "no such file"),
    ],
)
def test_bad_input_exits_with_2(arguments, cause, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert cause in err and not out


def test_no_convergence_exits_with_1(folder, capsys):
    assert (
        main(
            ["run", "obstacle", "--set", "solver.max_iterations=1", "--out", str(folder), "--json"]
        )
        == 1
    )
    assert json.loads(capsys.readouterr().out)["status"] == "iteration limit"
    assert sorted(each.name for each in folder.iterdir()) == ["last-iterate.vtu", "report.json"]


def test_help_loads_no_heavy_library():
    code = "import sys, dualfem.cli; print({'dolfinx', 'numpy', 'scipy'} & set(sys.modules))"
    assert python("-c", code).stdout.strip() == "set()"


def test_list_and_reproduce(capsys):
    assert main(["list"]) == main(["reproduce", "smale"]) == 0
    out = capsys.readouterr().out
    assert all(name in out for name in SUMMARIES) and "coercive=false" in out
    assert "12/75" in out and ">" not in out


@pytest.mark.parametrize(
    "case, sizes",
    [("tresca-brick", "2 4"), ("unsteady-slip", "3 5"), ("multigrid-stokes", "1 2 3")],
)
def test_the_study_command(case, sizes, folder):
    assert main(["study", case, "--sizes", *sizes.split(), "--out", str(folder)]) == 0
    coarsest = next(csv.DictReader((folder / "study.csv").read_text().splitlines()))
    assert 0 < float(coarsest["l2_error"]) < float(coarsest["h1_error"])


def test_a_series_gets_an_animation_and_its_forces(folder):
    from PIL import Image

    assert main(["run", "shrink-fit", "--size", "2", "--out", str(folder)]) == 0
    with Image.open(folder / "solution.gif") as film:
        assert film.n_frames == 4
    assert len(Image.open(folder / "forces.png").getcolors(10**6)) > 50
