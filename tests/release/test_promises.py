"""Each folder here was recorded from a release by `surface.py`, and must never be edited."""

import json
from pathlib import Path

import pytest
from release import surface

import dualfem

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def stored(release, name):
    return json.loads((release / name).read_text())


def test_old_calls_still_fit(release):
    today = surface.signatures()
    for name, old in stored(release, "signatures.json").items():
        assert name in today
        if old is not None:
            assert today[name][: len(old)] == old, name
            assert all(default is not None for *_, default in today[name][len(old) :]), name


def test_flags_and_case_settings_stay(release):
    old, today = stored(release, "flags.json"), surface.flags()
    assert {key: today.get(key) for key in old} == old
    commands = {key.split()[0] for key in old}
    assert not [key for key in today.keys() - old if key.split()[0] in commands and today[key][1]]
    assert stored(release, "cases.json").items() <= surface.case_settings().items()


def test_vtk_fields_stay(release, folder):
    assert stored(release, "vtk.json").items() <= surface.vtk_fields(folder).items()


def assert_contains(new, old, path="report"):
    """Every old key is there, with a value of the same type."""
    assert type(new) is type(old), path
    if isinstance(old, list):
        assert len(new) == len(old), path
        new, old = dict(enumerate(new)), dict(enumerate(old))
    # Which kinds of steps were taken is up to the solver.
    if isinstance(old, dict) and not path.endswith("steps"):
        for key, value in old.items():
            assert key in new, f"{path}.{key}"
            assert_contains(new[key], value, f"{path}.{key}")


@pytest.mark.parametrize("name", surface.RUNS)
def test_reports_keep_their_keys_and_values(release, name, folder):
    old, new = stored(release, name), json.loads(surface.report_of(surface.RUNS[name], folder))
    assert_contains(new, old)
    assert new["version"] == old["version"] and new["unknowns"] == old["unknowns"]
    assert new["energy"] == pytest.approx(old["energy"], rel=1e-6)
    assert {key: new["figures"][key] for key in old["figures"]} == pytest.approx(
        old["figures"], rel=1e-5
    )


def test_a_stored_report_opens(release):
    old = stored(release, "report.json")
    names = [name for name, *_ in stored(release, "signatures.json")["Report"]]
    report = dualfem.Report(**{name: old[name] for name in names})
    assert {key: old[key] for key in ["version", *names]}.items() <= report.to_dict().items()
    assert "converged" in str(report)
