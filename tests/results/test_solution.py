import dataclasses
import gc
import weakref

import pytest

import dualfem

pytestmark = pytest.mark.parallel


def loaded():
    model = dualfem.Membrane(dualfem.rectangle((0, 0), (1, 1), 4))
    model.fix("left")
    model.load(1)
    return model


@pytest.mark.parametrize("name", ["u", "p", "energy", "time", "report"])
def test_a_solution_is_frozen(name):
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(loaded().solve(), name, None)


def test_a_solution_holds_no_model():
    model = loaded()
    solution, watch = model.solve(), weakref.ref(model)
    del model
    gc.collect()
    assert watch() is None and solution.at((1, 0.5)) == pytest.approx(0.5)


def test_the_report_names_its_route():
    report = loaded().solve(subdomains=2).report
    (route,) = report.to_dict()["routes"]
    assert route == {
        "route": "total-feti",
        "solver": "newton",
        "subdomains": report.subdomains,
        "products": report.products,
        "outcome": "converged",
    }
    assert "total-feti" in str(report)
