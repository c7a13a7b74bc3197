"""Pictures show what they should. What they consist of is tested without drawing."""

import dolfinx
import numpy as np
import pytest
import pyvista as pv
from matplotlib.figure import Figure
from PIL import Image, ImageSequence
from support import COMM, meshed

import dualfem
from dualfem import ConvergenceError, Coulomb, InputError, Plane, box, join, rectangle
from dualfem.cases.catalog import build
from dualfem.outputs import picture
from dualfem.outputs.profile import along_curve
from dualfem.outputs.scenery import job, page, scenes
from dualfem.outputs.scenery.panels import round_ticks


def pixels(path):
    COMM.barrier()
    return np.asarray(Image.open(path).convert("RGB"), int)


def coloured_share(path):
    return (np.ptp(pixels(path), axis=2) > 20).mean()


@pytest.fixture
def panels(monkeypatch):
    """Those that the last call would have drawn."""
    found = []

    def render(folder):
        monkeypatch.setattr(job, "Camera", object)
        job.main(folder)

    def keep(camera, title, own, views):
        found[:] = own
        return Image.new("RGB", (1, 1))

    monkeypatch.setattr(job, "picture", keep)
    monkeypatch.setattr(picture, "_render", render)
    return found


def names(panel):
    return [each.name for each in panel.layers if each.name]


def pressed(dim=2, force=1.0):
    geometry = rectangle((0, 0), (2, 1), 4) if dim == 2 else box((0, 0, 0), (2, 1, 1), 2)
    model, up = dualfem.Elasticity(geometry, 1e3, 0), np.eye(dim)[-1]
    model.pressure("top", lambda x, t: force * (1 + t))
    model.contact("bottom", Plane(0 * up, up), Coulomb(0.5))
    return model


@pytest.mark.parallel
@pytest.mark.parametrize("case", ["obstacle", "tresca-brick", "slip-square"])
def test_pictures_show_something(folder, case):
    build(case, 4).model.solve().plot(folder / "picture.png")
    assert 0.1 < coloured_share(folder / "picture.png") < 0.9


@pytest.mark.parametrize(
    "span, ends",
    [
        ((3.01e-15, 0.93), (0, 1)),
        ((-3e-15, 58.2), (0, 60)),
        ((-0.71, 2e-16), (-0.8, 0)),
        ((0, 0), (0, 1)),
        ((2 - 1e-12, 2), (0, 2)),
        ((1001, 1009), (1000, 1010)),
    ],
)
def test_limits_are_round(span, ends):
    assert round_ticks(*span)[[0, -1]] == pytest.approx(ends, abs=1e-16, rel=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_magnified_solid_keeps_its_obstacle_and_its_states(dim, panels, folder):
    pressed(dim).solve().plot(folder / "a.png")
    assert "deformation ×" in panels[0].title and names(panels[0]) == ["rigid"]
    assert panels[0].layers[0].mesh.points[:, dim - 1].max() == pytest.approx(0, abs=0.02)
    assert "stick" in names(panels[1])


def test_a_gap_is_not_magnified_beyond_closing():
    grid = pv.PolyData(np.eye(3))
    grid["displacement"], grid["initial_gap"] = 1e-6 * np.eye(3), [0, 3e-5, 1]
    grid["gap"] = grid["initial_gap"] - [0, 1e-6, 1e-6]
    assert scenes.magnification(grid) == 20


def test_a_membranes_obstacle_is_drawn(panels, folder):
    build("obstacle", 16).model.solve().plot(folder / "a.png")
    obstacle = panels[1].layers[0]
    assert obstacle.name == "obstacle" and obstacle.mesh["lower"].max() == pytest.approx(1)


@pytest.mark.parametrize(
    "field, span",
    [
        ("stress_yy", (-1, -1)),
        ("stress", (1, 1)),
        ("displacement_y", (-1e-3, 0)),
        ("u", (0, 1e-3)),
        ("contact_pressure", (1, 1)),
        ("subdomain", (0, 0)),
    ],
)
def test_a_field_is_picked(field, span, panels, folder):
    pressed().solve().plot(folder / "a.png", field)
    assert len(panels) == 1 and panels[0].span == pytest.approx(span, abs=1e-7)


def test_a_wall_that_sticks_everywhere_shows_no_rounding(panels, folder):
    build("slip-square", 4, g=1e3).model.solve().plot(folder / "a.png")
    assert panels[2].span == (0, 0) and names(panels[2]) == ["stick"]


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_geometry_shows_its_regions_by_name(dim, panels, folder):
    make = rectangle if dim == 2 else box
    geometry = join(**{"$a<": make([0] * dim, [1] * dim, 2), "b": make([1] * dim, [2] * dim, 3)})
    geometry.plot(folder / "a.png")
    if not COMM.rank:
        layers = {each.name: each.mesh for panel in panels for each in panel.layers if each.name}
        assert set(layers) == set(geometry.regions)
        assert np.ptp(layers["b.left"].points, axis=0)[:2] == pytest.approx([0, 1])


def test_the_legend_has_cells_and_facets_of_one_tag_and_no_colour_twice(panels, folder):
    mesh = rectangle((0, 0), (1, 1), (40, 1)).mesh
    cells = np.arange(40, dtype=np.int32)
    left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] == 0)
    tags = dolfinx.mesh.meshtags(mesh, 2, cells, cells), dolfinx.mesh.meshtags(mesh, 1, left, 7)
    dualfem.Geometry(mesh, *tags).plot(folder / "a.png")
    entries, _ = page._legend(panels[0], 600)
    assert [each.get_marker() for each in entries if each.get_label() == "7"] == ["s", "_"]
    assert len({each.get_color() for each in entries}) == len(entries) == 41


@pytest.mark.parallel
def test_a_curved_geometry_is_drawn(folder):
    disc = meshed(
        lambda occ: occ.addDisk(0, 0, 0, 1, 1), 2, 0.5, 2, **{"$\\rim$": lambda x, y: True}
    )
    disc.plot(folder / "disc.jpg")
    assert coloured_share(folder / "disc.jpg") > 0.005


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
def test_the_chart_of_a_round_contact_follows_it(degree, folder):
    disc = meshed(lambda occ: occ.addDisk(0, 0, 0, 1, 1), 2, 0.2, degree, rim=lambda x, y: True)
    model = dualfem.Elasticity(disc, 1e3, 0.3)
    model.contact("rim", lambda x: 1 - np.hypot(x[0], x[1]), Coulomb(0.3), gap=-1e-3)
    rim, figure = model.solve().interface(), Figure()
    along_curve(figure, rim.points, rim._edges, rim.pressure, rim.shear_vector, rim.state)
    arc, pressure = figure.axes[0].lines[0].get_data()
    assert len(arc) == len(rim.points) and arc[-1] == pytest.approx(2 * np.pi, 0.04)
    assert pressure.mean() == pytest.approx(1 / (1.3 * 0.4), 0.02)
    assert [each.get_label() for each in figure.axes[0].lines] == ["pressure", "shear"]


@pytest.mark.parametrize("case", ["obstacle", "two-membranes", "tresca-brick", "leaky-channel"])
def test_every_kind_of_interface_is_drawn(case, folder):
    build(case, 6).model.solve().interface().plot(folder / "a.png")
    assert coloured_share(folder / "a.png") > 0.01


@pytest.mark.parallel
def test_an_animation_has_one_scale_and_outlives_a_failure(folder):
    def failing():
        yield from pressed().steps([0, 1, 3, 7])
        raise ConvergenceError("no further")

    with pytest.raises(ConvergenceError, match="no further"):
        dualfem.animate(failing(), folder / "a.gif")
    COMM.barrier()
    with Image.open(folder / "a.gif") as film:
        middle = (film.width // 2, film.height // 2)
        colours = [each.convert("RGB").getpixel(middle)[1] for each in ImageSequence.Iterator(film)]
    assert len(colours) == 3 and colours == sorted(set(colours))  # ever brighter in viridis


@pytest.mark.parallel
def test_wrong_requests_are_named(folder, monkeypatch):
    solution = pressed().solve()
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    for message, call in {
        "Did you mean 'von_mises'": lambda: solution.plot(folder / "a.png", "von_misses"),
        "use dualfem.animate": lambda: solution.plot(folder / "a.gif"),
        "no screen": solution.plot,
        "ends in .gif": lambda: dualfem.animate([solution], folder / "a.png"),
        "needs solutions": lambda: dualfem.animate(solution, folder / "a.gif"),
        "at least one": lambda: dualfem.animate([], folder / "a.gif"),
    }.items():
        with pytest.raises(InputError, match=message):
            call()
    assert not list(folder.iterdir())
