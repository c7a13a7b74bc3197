"""The manual's code runs, and its links lead somewhere."""

import re
import runpy

import pytest
from support import ROOT

import dualfem
from dualfem.cases.catalog import SUMMARIES, build


def run_page(page, folder, monkeypatch, **names):
    monkeypatch.chdir(folder)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    (folder / "page.py").write_text("\n".join(blocks), "utf-8")
    return runpy.run_path("page.py", names)


def test_the_readme(folder, monkeypatch):
    solution = run_page("README.md", folder, monkeypatch)["solution"]
    assert solution.interface().force[2] == pytest.approx(58.47447, abs=2e-5)
    assert (folder / "outputs/brick.vtu").exists()


@pytest.mark.slow
def test_the_tutorial(folder, monkeypatch):
    contact = run_page("docs/tutorial.md", folder, monkeypatch)["contact"]
    assert set(contact.state) == {"open", "stick", "slip"}
    assert 0 < -contact.force[0] < 0.3 * contact.force[1]
    assert all(
        (folder / "outputs" / name).exists()
        for name in ("punch.pvd", "punch.png", "study/study.csv")
    )


def test_own_physics(folder, monkeypatch):
    assert (
        0
        < run_page("docs/own-physics.md", folder, monkeypatch)["solution"].interface().force[1]
        < 400
    )


def test_the_qp(folder, monkeypatch):
    result = run_page("docs/solvers.md", folder, monkeypatch)["result"]
    assert result.x == pytest.approx([0, 0.6, 0.8], abs=1e-8)
    assert [*result.multipliers["lower"], *result.multipliers["discs"]] == pytest.approx(
        [1, 0, 0, 4]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", SUMMARIES)
def test_a_cases_page_solves_that_case(name, folder, monkeypatch):
    case = build(name)
    shown = run_page(f"docs/cases/{name}.md", folder, monkeypatch, geometry=case.model.geometry)[
        "solution"
    ]
    built_in = list(case.model.steps(case.times))[-1] if case.times else case.model.solve()
    assert shown.energy == pytest.approx(built_in.energy, rel=1e-7)


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    for name in dualfem.__all__:
        assert f"`{name}" in page and getattr(dualfem, name).__doc__, name
