"""Contacts that nobody lists, and how to ask for one of them."""

import numpy as np
import pytest
from parts import at, block, part
from support import DUAL_SOLVERS, grid

from dualfem import Coulomb, Elasticity, InputError, Plane, Sphere, join
from dualfem.cases.catalog import build

pytestmark = pytest.mark.parallel


def wall(dim):
    """Two bricks on a footing, and a lintel on both."""

    def brick(left, right, bottom, size):
        lower, upper = (left, 0, bottom), (right, 1, bottom + 1)
        return block(lower[:: 4 - dim], upper[:: 4 - dim], size)

    sizes = {"footing": (-1, 5, -1, 0.6), "a": (0, 1, 0, 0.4), "b": (3, 4, 0, 0.5)}
    parts = {name: brick(*each) for name, each in sizes.items()}
    model = Elasticity(join(lintel=brick(0, 4, 1, 0.45), **parts), 1e4, 0.2)
    model.fix("footing.bottom")
    model.load(-np.eye(dim)[-1])
    return model


@pytest.mark.three_ranks
@pytest.mark.parametrize("dim, solver", [(3, "auto"), *((2, each) for each in DUAL_SOLVERS)])
def test_it_equals_the_list_of_pairs(dim, solver):
    listed, found = wall(dim), wall(dim)
    listed.contact(["a.bottom", "b.bottom"], "footing.top", Coulomb(0.5))
    listed.contact(["a.top", "b.top"], "lintel.bottom", Coulomb(0.5))
    found.contact_all(Coulomb(0.5))
    expected, solution = listed.solve(), found.solve(solver)
    assert solution.energy == pytest.approx(expected.energy, 2e-3)
    for names, force in {
        ("footing",): -6,
        ("a",): 1,
        ("lintel",): 4,
        ("lintel.bottom",): 4,
    }.items():
        assert solution.interface(*names).force[-1] == pytest.approx(force, 1e-6)
    for each in (solution, expected):
        seat = each.interface("lintel.bottom", "a.top")
        assert seat.force[-1] == pytest.approx(2, 0.02) and seat.points[:, 0].max() < 1.5
        np.testing.assert_allclose(each.interface("a", against="lintel").force, -seat.force)
    with pytest.raises(InputError, match="No condition is on the region 'a' against 'b'"):
        solution.interface("a", "b")


def test_stated_ties_and_contacts_hold_instead():
    model = wall(2)
    model.contact_all(Coulomb(0.5))
    model.tie("a.bottom", "footing.top")
    model.contact("b.top", "lintel.bottom")
    model.traction("lintel.left", (0.3, 0))
    solution = model.solve()
    np.testing.assert_allclose(solution.interface("b", "lintel").shear, 0)
    assert solution.interface("a.bottom").force[0] == pytest.approx(-0.3, 1e-6)
    assert set(solution.interface("a", "footing").state) == {"stick"}


def test_a_slit_closes_on_itself():
    def draw(occ):
        occ.cut(
            [(2, occ.addRectangle(0, 0, 0, 4, 1))], [(2, occ.addRectangle(1, 0.49, 0, 3, 0.02))]
        )

    faces = {"top": at(1, 1), "bottom": at(1, 0), "roof": at(1, 0.51), "floor": at(1, 0.49)}
    energies = []
    for is_listed in (True, False):
        model = Elasticity(part(draw, 2, 0.2, **faces), 1000, 0.3, 2)
        model.fix("bottom")
        model.pressure("top", 1)
        model.contact("roof", "floor") if is_listed else model.contact_all()
        solution = model.solve()
        energies.append(solution.energy)
        assert 1 < solution.interface("roof").force[1] < 3
    assert energies[0] == pytest.approx(energies[1], 1e-3)


def test_two_obstacles_on_one_region_are_told_apart():
    model, ball = Elasticity(grid((0, 0), (4, 1), (16, 4)), 1000, 0.3), Sphere((3, -1), 1)
    model.fix("left", component=0)
    model.pressure("top", 1)
    model.contact("bottom", Plane((0, 0), (0.01, 1)))
    model.contact("bottom", ball)
    solution = model.solve()
    with pytest.raises(InputError, match=r"interface\(region, against\)"):
        solution.interface("bottom")
    forces = [
        solution.interface("bottom", each).force[1] for each in (ball, Plane((0, 0), (0.01, 1)))
    ]
    assert min(forces) > 1 and sum(forces) == pytest.approx(4)


def test_what_is_out_of_reach_is_announced():
    def model_of(gap):
        model = Elasticity(join(a=grid((0, 0), (1, 1), 2), b=grid((0, 1 + gap), (1, 3), 2)), 1, 0)
        model.fix("a.bottom")
        model.fix("b.top", (0, -0.2))
        model.contact_all()
        return model

    with pytest.warns(UserWarning, match="no boundaries that face"):
        model_of(0.5).solve()
    with pytest.warns(UserWarning, match="pairs only boundaries within"):
        model_of(0.1).solve()


def test_an_arch_stands_down_to_its_least_thickness():
    """That is 0.1075 of the radius, and needs μ above 0.31 (Milankovitch)."""
    case = build("masonry-arch", 3, stones=25, thickness=0.109)
    figures = case.figures(case.model.solve())
    assert figures["weight on a pier"] == pytest.approx(figures["half the arch's weight"], 1e-3)
    assert figures["thrust"] / figures["weight on a pier"] == pytest.approx(0.396, 0.02)
    for settings in ({"thickness": 0.105}, {"mu": 0.29}):
        with pytest.raises(InputError, match="cannot stand"):
            build("masonry-arch", 3, stones=25, **settings).model.solve()
