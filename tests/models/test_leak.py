"""Walls that leak above a threshold, against exact solutions."""

import numpy as np
import pytest
import ufl
from parts import block, ring
from scipy.optimize import brentq
from support import DUAL_SOLVERS, grid, integral, nodal_error

from dualfem import InputError, NonNewtonian, Stokes
from dualfem.cases.catalog import build
from dualfem.studies.norms import error_norms

pytestmark = pytest.mark.parallel


def channel(dim, load, threshold=2, resistance=3, viscosity=1, **options):
    """Between two porous walls, periodic along them, and pushed across."""
    model = Stokes(grid([0] * dim, [1] * dim, 4 - dim // 3, simplices=True), viscosity, **options)
    for axis, faces in enumerate([("left", "right"), ("front", "back")][: dim - 1]):
        model.periodic(*faces, shift=np.eye(dim)[axis])
    model.leak(["bottom", "top"], threshold, resistance)
    model.load(load)
    return model


@pytest.mark.parametrize("push, speed", [(3, 0), (-3.9, 0), (10, 1), (-7, -0.5)])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_porous_channel_is_tight_below_the_threshold(dim, push, speed):
    solution = channel(dim, (2, *[0] * (dim - 2), push)).solve()

    def exact(x):
        return x[dim - 1] * (1 - x[dim - 1]), *[0] * (dim - 2), speed

    level = 0 if speed else integral(solution.p * ufl.dx)
    assert nodal_error(solution.u, exact) < 1e-7 and abs(level) <= max(2 - abs(push) / 2, 0) + 1e-7
    assert nodal_error(solution.p, lambda x: push * (x[dim - 1] - 0.5) + level) < 1e-6
    wall = solution.interface("top")
    assert (wall.state == ("open" if speed else "closed")).all()
    assert wall.force[[0, -1]] == pytest.approx([-1, -push / 2 - level], abs=1e-6)
    assert wall.slip == pytest.approx(abs(speed), abs=1e-7)


@pytest.mark.parametrize("solver", DUAL_SOLVERS)
@pytest.mark.parametrize("subdomains", ["auto", 5])
def test_what_flows_in_leaks_out_by_every_solver(solver, subdomains):
    model = Stokes(block((0, 0), (3, 1), 0.25), viscosity=1)
    model.fix("left", lambda x: (6 * x[1] * (1 - x[1]), 0))
    model.slip("bottom", 1)
    model.leak(["top", "right"], lambda x: 30 + 300 * (x[0] < 1), 5)
    solution, wanted = model.solve(solver, subdomains), model.solve()
    wall, mesh = solution.interface(["top", "right"]), model.geometry.mesh
    assert solution.u.x.array == pytest.approx(wanted.u.x.array, abs=1e-5)
    assert abs(integral(ufl.dot(solution.u, ufl.FacetNormal(mesh)) * ufl.ds)) < 1e-7
    leaks = wall.state == "open"
    assert not leaks[wall.points[:, 0] < 0.9].any() and leaks.sum() > 5
    inner = leaks & (wall.points[:, 0] > 1.1) & (wall.points[:, 1] > 0)
    assert wall.pressure[inner] == pytest.approx(30 + 5 * wall.slip[inner], 1e-5)


@pytest.mark.parametrize("solver, subdomains", [("auto", "auto"), ("auto", 4), ("smale", 1)])
@pytest.mark.parametrize("convection", [False, True])
def test_a_wall_that_stays_tight_is_a_fixed_one(convection, solver, subdomains):
    solutions = []
    for is_porous in (False, True):
        model = Stokes(grid((0, 0), (1, 1), 6), 0.2, convection=convection)
        model.fix("top", lambda x: (4 * x[0] * (1 - x[0]), 0))
        model.fix(["left", "right"])
        model.leak("bottom", 100) if is_porous else model.fix("bottom")
        solutions.append(model.solve(solver, subdomains))
    assert solutions[1].u.x.array == pytest.approx(solutions[0].u.x.array, abs=1e-6)
    assert solutions[1].p.x.array == pytest.approx(solutions[0].p.x.array, abs=1e-4)


def test_a_tight_wall_does_not_leak_what_interpolation_loses():
    model = Stokes(grid((0, 0), (2, 1), 3), 1)
    model.fix("left", lambda x: (np.pi / 2 * np.sin(np.pi * x[1]), 0))
    model.fix("right", lambda x: (6 * x[1] * (1 - x[1]), 0))
    model.leak(["top", "bottom"], 1000)
    solution = model.solve()
    assert (
        abs(integral(solution.p * ufl.dx)) < 1e-6 and (solution.interface().state == "closed").all()
    )


def orders(errors):
    return np.log2(np.divide(errors[0], errors[1]))


@pytest.mark.parametrize("element, order", [("taylor-hood", 3), ("mini", 2)])
def test_a_wall_that_leaks_in_part_converges_at_its_order(element, order):
    """The stream function w(x) y²(3 − 2y) leaks where w' ≠ 0, which is beyond x = 1."""
    errors = []
    for cells in (8, 16):
        geometry = grid((0, 0), (2, 1), (2 * cells, cells), simplices=True)
        x = ufl.SpatialCoordinate(geometry.mesh)
        stream = (1 - ufl.max_value(x[0] - 1, 0) ** 5 / 2) * x[1] ** 2 * (3 - 2 * x[1])
        u = ufl.as_vector([stream.dx(1), -stream.dx(0)])
        p = 2 + 3 * u[1] - ufl.max_value(1 - x[0], 0) ** 4
        model = Stokes(geometry, 1, element)
        model.load(ufl.grad(p) - ufl.div(2 * ufl.sym(ufl.grad(u))))
        model.fix(["left", "right", "bottom"], u)
        model.leak("top", 2, 3)
        solution = model.solve()
        errors.append(np.sqrt(integral((solution.u - u) ** 2 * ufl.dx(degree=8))))
    wall = solution.interface()
    assert (wall.state[wall.points[:, 0] < 0.4] == "closed").all() and orders(errors) > order - 0.2
    assert (wall.state[wall.points[:, 0] > 1.4] == "open").all()


@pytest.mark.parametrize("height", [None, 0.5])
def test_a_round_wall_leaks_radially(height):
    model = Stokes(ring(0.5, 1, 0.1 if height is None else 0.2, 2, height), 1)
    dim = 3 if height else 2
    model.traction("inner", lambda x: 2 * 16.5 * x[:dim] * (np.arange(dim) < 2)[:, None])
    model.leak("outer", 1.5, 9)
    if height:
        model.slip(["top", "bottom"])
    # With u = c / r, the normal stresses differ by 2c (4 − 1).
    solution = model.solve()
    assert solution.interface("outer").slip == pytest.approx(1, 0.03 if height else 1e-3)
    assert solution.interface("outer").pressure.mean() == pytest.approx(10.5, 0.01)


def test_cross_flow_bends_the_profile_when_there_is_convection():
    def exact(x):
        return (x[1] - np.expm1(4 * x[1]) / np.expm1(4)) / 2, 1 + 0 * x[1]

    for viscosity in (1, NonNewtonian(lambda rate: 1)):
        solution = channel(2, (2, 10), viscosity=viscosity, density=4, convection=True).solve()
        assert error_norms(solution.u, exact)[0] < 2e-3


def test_a_wall_opens_and_closes_in_time():
    model = channel(2, lambda x, t: (0, 10 * (t < 1.5)))
    speeds = [each.at((0.5, 0.5))[1] for each in model.steps([0, 1, 1.6, 3])]
    assert speeds == pytest.approx([6 / 7, 0, 0], abs=1e-7)


def test_wrong_walls_are_named():
    with pytest.raises(InputError, match="resistance must be zero or positive"):
        channel(2, (0, 0), resistance=-1)
    with pytest.raises(InputError, match="overlap"):
        channel(2, (0, 0)).slip("top")
    with pytest.raises(InputError, match="leak is not available"):
        Stokes(grid((0, 0), (1, 1), 2, simplices=True), 1, "crouzeix-raviart").leak("top")
    with pytest.raises(InputError, match="friction can hold|Nothing holds"):
        channel(2, (0, 5), resistance=0).solve()


def test_the_leaky_channel_is_near_lubrication_theory():
    """p'' = 12 (p − 40) / 100 as far as the wall is open, and beyond that the flux stays."""

    def end(flux):
        return 8 - 40 / (12 * flux)

    flux = brentq(lambda flux: flux * np.cosh(np.sqrt(0.12) * end(flux)) - 1, 0.5, 1)
    case = build("leaky-channel")
    figures = case.figures(case.model.solve())
    assert figures["share that leaks"] == pytest.approx(1 - flux, 0.03)
    assert figures["end of the leak"] == pytest.approx(end(flux), 0.03)
