"""A new solver is one file and one entry in a table, and a new model is one file."""

import json

import numpy as np
import pytest
import pyvista as pv
from examples.antiplane import Antiplane
from support import DUAL_SOLVERS

import dualfem
from dualfem.cases.catalog import build
from dualfem.cli import main
from dualfem.solvers.table import SOLVERS


@pytest.fixture
def new_solver(monkeypatch):
    monkeypatch.setitem(
        SOLVERS, "projected-gradient", "examples.projected_gradient:ProjectedGradient"
    )
    return "projected-gradient"


def test_a_new_solver_serves_models_and_qps(new_solver):
    result = dualfem.solve_qp(np.diag([2.0, 1.0]), [-1, 3], lower=0, solver=new_solver)
    assert result.x == pytest.approx([0, 3]) and set(result.steps) == {new_solver}
    model = build("obstacle", 8).model
    solution = model.solve(dualfem.ProjectedGradient(step=1.5))
    assert solution.report.solver == new_solver
    assert solution.energy == pytest.approx(model.solve().energy)


def test_a_new_solver_is_known_to_the_command(new_solver, folder):
    arguments = f"run obstacle --size 6 --solver {new_solver} --set solver.step=1.5 --out {folder}"
    assert main(arguments.split()) == 0
    assert json.loads((folder / "report.json").read_text())["solver"] == new_solver


@pytest.mark.parallel
@pytest.mark.parametrize("solver", DUAL_SOLVERS)
def test_a_new_model_has_steps_subdomains_interfaces_and_files(solver, folder):
    model = Antiplane(dualfem.rectangle((0, 0), (2, 1), 4), shear_modulus=10, degree=2)
    model.fix("top", lambda x, t: t + 0 * x[0])
    model.fault("bottom", strength=3)
    stuck, slid = model.steps([0, 0.2, 0.5], solver, subdomains=3)
    assert set(stuck.interface().state) == {"stick"} and stuck.interface().force == pytest.approx(
        -4
    )
    assert set(slid.interface().state) == {"slip"} and slid.interface().shear == pytest.approx(3)
    assert pv.read(slid.write(folder / "fault.vtu"))["warping"].min() == pytest.approx(0.2)


@pytest.mark.parallel
def test_a_new_model_can_be_studied():
    def model_of(size):
        model = Antiplane(dualfem.rectangle((0, 0), (1, 1), size), 1)
        model.load(2)
        model.fix("top")
        model.fault("bottom", 0.5)
        return model

    result = dualfem.study(model_of, [4, 8], exact=lambda x: (1 - x[1]) * (x[1] + 0.5))
    assert result.levels[1].l2_order == pytest.approx(2, abs=0.01)
