"""Heat, preload, remote loads and stated gaps, against closed formulas."""

import numpy as np
import pytest
import ufl
from parts import block, ring
from support import DUAL_SOLVERS, grid, integral, nodal_error

from dualfem import Elasticity, InputError, Plane, join

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(
    "dim, plane", [(2, "stress"), (2, "strain"), (2, "axisymmetric"), (3, "strain")]
)
def test_a_heated_bar_between_walls(dim, plane, mixed):
    up = np.eye(dim)[-1]
    model = Elasticity(block([0] * dim, [1] * dim, 0.5), 1000, 0.25, plane=plane, mixed=mixed)
    model.fix(["bottom", "left", "front"][:dim], component="normal")
    model.contact("top", Plane(up, -up), gap=0.001)
    model.thermal_strain(lambda x, t: 0.001 * t)
    free, hot = model.steps([0, 0.5, 3])
    is_held = (dim, plane) == (2, "strain")
    stress = 1000 * (0.003 * 1.25 - 0.001) / (1 - 0.25**2) if is_held else 2
    assert nodal_error(free.u, lambda x: 0.0005 * (1.25 if is_held else 1) * x[:dim]) < 1e-10
    assert np.abs(free.von_mises.x.array - 0.5 * is_held).max() < 1e-6
    np.testing.assert_allclose(hot.interface().pressure, stress, 1e-6)
    np.testing.assert_allclose(hot.stress.x.array[4 * (dim - 1) :: 9], -stress, 1e-6)
    assert hot.reaction("bottom")[-1] == pytest.approx(stress * (np.pi if plane[0] == "a" else 1))


def test_a_bimetal_strip_bends_as_timoshenko_says():
    model = Elasticity(grid((0, -0.1), (10, 0.1), (100, 2)), 1000, 0, 2, "stress")
    model.fix("left", component=0)
    model.fix(lambda x: np.hypot(x[0], x[1]) < 1e-9, component=1)
    model.thermal_strain(1e-4, lambda x: x[1] < 0)
    solution = model.solve()
    assert solution.at((5, 0))[1] == pytest.approx(1.5e-4 / 0.2 * 12.5, 1e-3)
    assert solution.stress.x.array[::9].max() < 0.056


@pytest.mark.parametrize("dim", [2, 3])
def test_a_remote_load_has_its_resultant_and_bends_purely(dim):
    model = Elasticity(block([0] * dim, [2] + [1] * (dim - 1), 0.6, 2), 100, 0)
    model.fix("left")
    point, force = np.array([5, 2, -1])[:dim], np.array([1, -2, 0.5])[:dim]
    moment = np.array([0.3, 0, 1]) if dim == 3 else 1
    model.remote_load("right", point, lambda x, t: force * (t - 1), lambda x, t: moment * (t > 1))
    model.remote_load("right", point, moment=lambda x, t: (0, 0, 1 * (t == 1))[6 - 2 * dim :])
    bent, loaded = model.steps([0, 1, 2])
    y = ufl.SpatialCoordinate(model.geometry.mesh)[1]
    assert integral((bent.stress[0, 0] + 12 * (y - 0.5)) ** 2 * ufl.dx) < 1e-10
    np.testing.assert_allclose(loaded.reaction("left"), -force, atol=1e-6)
    np.testing.assert_allclose(loaded.reaction_moment("left", point), -moment, atol=1e-6)


@pytest.mark.parametrize("swapped", [False, True])
def test_a_shrink_fit_on_linear_cells_that_do_not_match(swapped):
    geometry = join(shaft=ring(0, 25, 3.1), hub=ring(25, 50, 4.3, turn=0.3))
    model = Elasticity(geometry, 210e3, 0)
    model.fix("hub.outer")
    names = ("shaft.outer", "hub.inner")[:: -1 if swapped else 1]
    model.contact(*names, gap={names[0]: -0.02})
    with pytest.warns(UserWarning, match="No condition resists") as caught:
        solution = model.solve()
    assert len(caught) == 1
    np.testing.assert_allclose(solution.interface().pressure, 105, 0.02)


def bolted(gap=0.0, young=300, **options):
    """A bar of section 0.2, whose end a sleeve of section 1 holds off. Both are of length 4."""
    geometry = join(
        bolt=grid((0, 0), (4, 0.2), (8, 1)), sleeve=grid((0, 1), (4, 2), (5, 2)),
        head=grid((4, 0), (4.5, 2), (1, 10)),
    )  # fmt: skip
    model = Elasticity(geometry, {"bolt": 1000, "sleeve": young, "head": 1e7}, 0, **options)
    model.fix(["bolt.left", "sleeve.left"])
    model.fix("head.top", component=1)
    model.fix("head.right", component=1)
    model.fix("head.bottom", component=1)
    model.tie("bolt.right", "head.left")
    model.contact("sleeve.right", "head.left", gap=gap)
    return model


@pytest.mark.parametrize("solver", DUAL_SOLVERS)
def test_a_bolt_follows_the_joint_diagram(solver):
    model = bolted()
    model.preload(lambda x: (x[1] < 0.2) & (abs(x[0] - 2) < 0.9), 0.5, (-2, 0))
    model.remote_load("head.right", (5, 0), lambda x, t: (0.5 * (t - 1), 0))
    forces = [-each.reaction("bolt.left")[0] for each in model.steps([0, 1, 2, 3], solver)]
    assert forces[0] == pytest.approx(0.5, 1e-6)
    np.testing.assert_allclose(forces[1:], [0.5 + 0.5 * 0.4, 1], 1e-3)


@pytest.mark.parametrize("gap, young, mixed", [(0.3, 300, False), (0, 5, False), (0, 300, True)])
def test_a_slack_soft_or_hot_joint_is_tightened(gap, young, mixed):
    model = bolted(gap, young, mixed=mixed, degree=2)
    model.preload("bolt", 0.5, (1, 0))
    model.thermal_strain(0.001)
    solution = model.solve()
    assert solution.reaction("bolt.left")[0] == pytest.approx(-0.5, 1e-6)
    assert solution.report.residuals["preload"] <= 1e-8


def test_bolts_that_relieve_each_other_all_get_their_force():
    bolts = {f"bolt{k}": grid((k, 0), (k + 0.2, 1), (1, 4)) for k in (0, 1, 3)}
    model = Elasticity(join(beam=grid((0, 1), (5, 1.4), (25, 2)), **bolts), 1000, 0.3, 2)
    model.fix(["beam.right", *(f"{each}.bottom" for each in bolts)])
    for force, name in enumerate(bolts, 1):
        model.tie(f"{name}.top", "beam.bottom")
        model.preload(name, 0.002 * force, (0, 1))
    solution = model.solve()
    forces = [-solution.reaction(f"{each}.bottom")[1] for each in bolts]
    np.testing.assert_allclose(forces, [0.002, 0.004, 0.006], 1e-5)


def test_mistakes_are_named():
    model = bolted()
    with pytest.raises(InputError, match="axis of a preload must not be zero"):
        model.preload("bolt", 1, (0, 0))
    with pytest.raises(InputError, match="several bodies"):
        model.preload(["bolt", "sleeve"], 1, (1, 0))
    with pytest.raises(InputError, match="needs a volume"):
        model.thermal_strain(1, "bolt.left")
    loose = Elasticity(grid((0, 0), (1, 1), 2), 100, 0)
    loose.fix("left")
    loose.preload(lambda x: x[0] > -1, 1, (1, 0))
    with pytest.raises(InputError, match="cannot be reached"):
        loose.solve()
