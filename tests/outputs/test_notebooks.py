"""Short displays, and the manual's notebook in a real kernel."""

import base64

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

import dualfem


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_tour_runs_in_a_kernel(folder, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    notebook = nbformat.read(ROOT / "docs/tour.ipynb", 4)
    slow = "model.load(lambda x: (__import__('time').sleep(1.2) or 0, 0)); model.solve();"
    notebook.cells.append(nbformat.v4.new_code_cell(slow))
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": folder}}).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    shown = [each.data for each in outputs if "data" in each]
    tables = [each["text/html"] for each in shown if "text/html" in each]
    titles = ["Geometry", "Solid in 2D", "Solid with", "Report", "Interface", "Study"]
    assert all(title in table for title, table in zip(titles, tables, strict=True))
    assert max(map(len, tables)) < 1500
    pictures = [base64.b64decode(each[key]) for each in shown for key in each if "image" in key]
    assert [each[:4] for each in pictures] == [b"\x89PNG"] * 3 + [b"GIF8"]
    assert "left |" in "".join(each.text for each in notebook.cells[-1].outputs)
    assert not any("Warning" in each.get("text", "") for each in outputs)


def test_names_stay_text_and_displays_short():
    geometry = dualfem.join(**{"<script>": dualfem.rectangle((0, 0), (1, 1), 100)})
    model = dualfem.Elasticity(geometry, 1, 0)
    model.contact("<script>.bottom", dualfem.Plane((0, 0), (0, 1)), dualfem.Coulomb(0.3))
    model.pressure("<script>.top", 0.01)
    for each in (geometry, model):
        assert "&lt;script&gt;" in each._repr_html_() and "<script>" not in each._repr_html_()
    assert "Plane((0, 0), (0, 1)), Coulomb(0.3)" in model._repr_html_()
    assert repr(model) == "<Elasticity in 2D, on 10,201 nodes of degree 1: contact, pressure>"
    text = repr(model.solve().interface())
    assert len(text) < 200 and "nodes 101 stick; force (0, 0.01); largest pressure 0.01" in text
