"""Reactions against statics, and against the wall forces of exact flows."""

import numpy as np
import pytest
from parts import at, block, graded, part
from support import grid

import dualfem
from dualfem import Coulomb, Elasticity, InputError, Membrane, Newton, Plane, Stokes

pytestmark = pytest.mark.parallel


@pytest.mark.three_ranks
@pytest.mark.parametrize(
    "options", [{}, {"subdomains": 5}, {"solver": Newton(preconditioner="factored")}]
)
def test_a_propped_beam_balances_its_load(options):
    model = Elasticity(grid((0, 0, 0), (4, 1, 1), (8, 2, 2)), 1000, 0.3)
    model.fix("left")
    model.load((0.01, 0.02, -0.1))
    model.contact(lambda x: (x[0] > 2.9) & (x[2] < 1e-9), Plane((0, 0, 0), (0, 0, 1)))
    solution = model.solve(**options)
    prop = solution.interface()
    np.testing.assert_allclose(solution.reaction("left") + prop.force, [-0.04, -0.08, 0.4], 1e-6)
    # About an axis along z, the frictionless prop has no moment.
    assert solution.reaction_moment("left", (0, 0, 0))[2] == pytest.approx(-0.14, 1e-6)


def test_supports_that_meet_share_their_nodes():
    model = Elasticity(block((0, 0), (2, 1), 0.3), 100, 0.25, plane="stress")
    stretch = lambda x: (0.01 * x[0], -0.0025 * x[1])  # noqa: E731
    model.fix(["left", "right"], stretch)
    model.fix("top", stretch)
    solution = model.solve()
    for region, force in {"left": -1, "right": 1, "top": 0}.items():
        np.testing.assert_allclose(solution.reaction(region), [force, 0], atol=1e-7)
    assert solution.reaction_moment("right", (0, 0)) == pytest.approx(-0.5)
    np.testing.assert_allclose(solution.reaction(["left", "top"]), [-1, 0], atol=1e-7)


def test_a_pin_on_a_roller_keeps_its_own_force():
    model = Elasticity(grid((0, 0), (2, 1), 4), 100, 0.25)
    corner = lambda x: np.hypot(x[0], x[1]) < 1e-9  # noqa: E731
    model.fix("bottom", component=1)
    model.fix(corner, component=0)
    model.traction("top", (0.5, -1))
    solution = model.solve()
    np.testing.assert_allclose(solution.reaction("bottom"), [0, 2], atol=1e-7)
    np.testing.assert_allclose(solution.reaction(corner), [-1, 0], atol=1e-7)


def test_a_membrane_hangs_in_its_frame():
    model = Membrane(grid((0, 0), (2, 1), 6, simplices=True), 3, degree=2)
    model.fix(["left", "right"])
    model.load(lambda x: x[0])
    solution = model.solve()
    assert solution.reaction("left") == pytest.approx(-2 / 3)
    np.testing.assert_allclose(
        solution.reaction_moment(["left", "right"], (0, 0)), [-1, 8 / 3], 1e-3
    )


@pytest.mark.parametrize("closed", [False, True])
def test_the_drag_of_poiseuilles_flow(closed):
    model = Stokes(grid((0, 0), (3, 1), (6, 3), simplices=True), 2)
    profile = lambda x: (x[1] * (1 - x[1]), 0)  # noqa: E731
    model.fix(["top", "bottom"])
    model.fix("left", profile)
    model.fix("right", profile) if closed else model.fix("right", component=1)
    solution = model.solve()
    mean_pressure = 0 if closed else 6
    np.testing.assert_allclose(solution.reaction("bottom"), [-6, 3 * mean_pressure], atol=1e-6)
    np.testing.assert_allclose(solution.reaction("left"), [6 + mean_pressure, 0], atol=1e-6)


def test_the_drag_of_a_cylinder_in_a_channel():
    def draw(occ):
        occ.cut([(2, occ.addRectangle(-10, -2, 0, 20, 4))], [(2, occ.addDisk(0, 0, 0, 1, 1))])

    faces = {
        "inlet": at(0, -10),
        "walls": lambda low, high: high[0] - low[0] > 10,
        "cylinder": lambda low, high: max(-low[0], high[0]) < 2,
    }
    model = Stokes(part(draw, 2, graded(0.15, 0.1, core=1), 2, **faces), 1)
    model.fix(["walls", "cylinder"])
    model.fix("inlet", lambda x: (1.5 * (1 - x[1] ** 2 / 4), 0))
    assert model.solve().reaction("cylinder")[0] == pytest.approx(-132.36, 2e-4)


def test_multigrid_gives_the_same_drag():
    model = Stokes(grid((0, 0), (1, 1), 4, simplices=True).refine(2), 1, "crouzeix-raviart")
    model.fix(["left", "right", "bottom"])
    model.fix("top", (1, 0))
    model.load((0, -1))
    direct, cycled = (model.solve(each) for each in ("newton", "multigrid"))
    np.testing.assert_allclose(cycled.reaction("top"), direct.reaction("top"), 1e-6)
    np.testing.assert_allclose(
        cycled.reaction(["left", "right", "bottom", "top"]), [0, 1], atol=1e-6
    )


def test_there_is_no_reaction_where_nothing_is_fixed():
    model = Elasticity(grid((0, 0), (2, 1), 4), 100, 0.25)
    model.fix("left")
    model.contact("bottom", Plane((0, 0), (0, 1)), Coulomb(0.2))
    with pytest.raises(dualfem.InputError, match="Nothing is fixed on the region 'bottom'"):
        model.solve().reaction("bottom")
    with pytest.raises(InputError, match="point"):
        model.solve().reaction_moment("left", 3)
