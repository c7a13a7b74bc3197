"""Viscosity laws and convection, against exact solutions and published values."""

import numpy as np
import pytest
import ufl
from parts import ring
from support import COMM, grid, integral, nodal_error

from dualfem import ConvergenceError, InputError, NonNewtonian, Stokes
from dualfem.cases.catalog import build
from dualfem.cases.shapes import ice_sheet

pytestmark = pytest.mark.parallel

GLEN = NonNewtonian(lambda rate: 0.5 * 1e-16 ** (-1 / 3) * (rate / 2) ** (-2 / 3))


def l2_error(function, exact):
    return np.sqrt(integral((function - exact) ** 2 * ufl.dx(degree=6)))


def test_dfg_2d_1():
    case = build("cylinder-flow")
    solution = case.model.solve()
    figures = case.figures(solution)
    assert figures["drag coefficient"] == pytest.approx(5.579535, 1e-3)
    assert figures["lift coefficient"] == pytest.approx(0.010619, 0.01)
    x, p = solution.p.function_space.tabulate_dof_coordinates(), solution.p.x.array
    front, back = (
        np.concatenate(COMM.allgather(p[np.hypot(x[:, 0] - each, x[:, 1] - 0.2) < 1e-9]))[0]
        for each in (0.15, 0.25)
    )
    assert front - back == pytest.approx(0.117520, 1e-3) and solution.report.outer_iterations <= 7


def test_a_cylinder_that_slips_has_less_drag():
    case = build("cylinder-flow", 40, threshold=0.005)
    solution = case.model.solve()
    wall = solution.interface()
    assert {"stick", "slip"} == set(wall.state) and wall.shear.max() < 0.005 * (1 + 1e-7)
    assert (
        3 < case.figures(solution)["drag coefficient"] < 5 and solution.report.outer_iterations <= 7
    )


def test_ismip_hom_b():
    case = build("glacier", threshold=1e9)
    solution = case.model.solve()
    assert case.figures(solution)["largest speed on the surface"] == pytest.approx(22.44, 0.02)
    assert solution.report.outer_iterations <= 12


def test_the_glaciers_bed_sticks_and_slips_and_bears_its_weight():
    bed = build("glacier", 6).model.solve().interface()
    slips = bed.state == "slip"
    assert slips.any() and bed.shear[~slips].max() < 73e3
    assert bed.shear[slips] == pytest.approx(73e3 + 500 * bed.slip[slips], 1e-6)
    assert bed.force == pytest.approx([0, 910 * 9.81 * 1e7], abs=1e4)


@pytest.mark.parametrize("year", [1, 3.1556926e7])
def test_ismip_hom_d_in_any_unit_of_time(year):
    length, slope = 20e3, np.radians(0.1)
    law = NonNewtonian(lambda rate: year * GLEN.law(year * rate))
    model = Stokes(ice_sheet(length, slope, 0, 6), law)
    model.load((0, -910 * 9.81))
    model.periodic("left", "right", shift=(length, -length * np.tan(slope)))
    model.slip("bottom", adhesion=lambda x: year * 1000 * (1 + np.sin(2 * np.pi * x[0] / length)))
    solution = model.solve()
    speeds = [solution.at((x, -x * np.tan(slope)))[0] for x in np.linspace(0, length, 41)]
    assert (
        year * max(speeds) == pytest.approx(20.93, 0.02) and solution.report.outer_iterations <= 12
    )


def channel(viscosity, cells=16, **options):
    model = Stokes(grid((0, -1), (0.5, 1), (2, cells), simplices=True), viscosity, **options)
    model.periodic("left", "right", shift=(0.5, 0))
    model.load((1, 0))
    return model


@pytest.mark.parametrize("power, threshold", [(1 / 3, 2), (0.5, 0.4), (1, 0.4)])
def test_a_power_law_converges_at_its_order(power, threshold):
    errors = []
    for cells in (8, 16):
        model = channel(NonNewtonian(lambda rate: rate ** (power - 1)), cells)
        model.slip(["bottom", "top"], threshold, 2)
        solution, y = model.solve(), ufl.SpatialCoordinate(model.geometry.mesh)[1]
        speed = (1 - abs(y) ** (1 + 1 / power)) / (1 + 1 / power) + max(1 - threshold, 0) / 2
        errors.append(l2_error(solution.u, ufl.as_vector([speed, 0])))
    assert errors[1] < max(errors[0] / 7, 1e-8)
    slip = max(1 - threshold, 0) / 2
    assert solution.energy == pytest.approx(
        -(power**2) / (1 + power) / (1 + 2 * power) - slip**2, 1e-3
    )


@pytest.mark.parametrize("threshold", [1, 0.2])
@pytest.mark.slow
def test_a_power_law_in_a_round_pipe(threshold):
    errors = []
    for size in (0.5, 0.25):
        model = Stokes(ring(0, 1, size, 2, height=size), NonNewtonian(lambda rate: rate**-0.5))
        model.fix(["bottom", "top"], component=(0, 1))
        model.slip("outer", threshold, 3)
        model.load((0, 0, 1))
        x = ufl.SpatialCoordinate(model.geometry.mesh)
        speed = (1 - (x[0] ** 2 + x[1] ** 2) ** 1.5) / 12 + max(0.5 - threshold, 0) / 3
        errors.append(l2_error(model.solve().u, ufl.as_vector([0, 0, speed])) / np.sqrt(size))
    assert errors[1] < min(errors[0] / 3.5, 1e-3)


@pytest.mark.parametrize("stress, speed", [(0.5, 0.125), (1.5, 0)])
def test_mud_has_a_plug_and_stands_below_its_yield_stress(stress, speed):
    model = channel(NonNewtonian(lambda rate: 1 + stress / rate))
    model.fix(["bottom", "top"])
    solution = model.solve()
    assert solution.at((0.2, 0))[0] == pytest.approx(speed, abs=2e-4 * speed + 1e-6)
    assert solution.at((0.2, 0.4))[0] == pytest.approx(speed, abs=2e-4 * speed + 1e-6)
    assert solution.reaction(["bottom", "top"])[0] == pytest.approx(-1, 1e-5)


def test_laws_by_region_and_one_that_thickens():
    model = channel(
        {lambda x: x[1] < 1e-9: 1, lambda x: x[1] > -1e-9: NonNewtonian(lambda rate: rate)}
    )
    model.fix("bottom")
    assert model.solve().at((0, 1))[0] == pytest.approx(1.5 + 2 / 3, 1e-3)


def test_a_law_in_steps_comes_to_its_steady_flow():
    model = channel(NonNewtonian(lambda rate: rate ** (-2 / 3)), 8, convection=True)
    model.fix(["bottom", "top"])
    first, *_, last = model.steps([0, 1e-3, 1, 10, 100, 1e4])
    assert first.at((0, 0))[0] == pytest.approx(1e-3, 0.2)
    assert last.u.x.array == pytest.approx(model.solve().u.x.array, abs=1e-6)


def kovasznay(cells, dim=2, **options):
    rate, geometry = (
        10 - np.sqrt(100 + 4 * np.pi**2),
        grid([-0.5] * dim, [0.5, 0.5, -0.25][:dim], [cells, cells, 1][:dim], simplices=True),
    )
    x = ufl.SpatialCoordinate(geometry.mesh)
    decay, angle = ufl.exp(rate * x[0]), 2 * np.pi * x[1]
    u = ufl.as_vector(
        [1 - decay * ufl.cos(angle), rate / 2 / np.pi * decay * ufl.sin(angle), 0][:dim]
    )
    model = Stokes(geometry, viscosity=0.1, density=2, convection=True, **options)
    model.fix(lambda x: np.abs(x[:2]).max(axis=0) > 0.5 - 1e-9, u)
    if dim == 3:
        model.slip(["bottom", "top"])
    return model, u


@pytest.mark.parametrize(
    "dim, element, order",
    [(2, "taylor-hood", 3), (2, "mini", 2), (2, "crouzeix-raviart", 1.6), (3, "taylor-hood", 2.5)],
)
@pytest.mark.slow
def test_kovasznays_flow_converges_at_its_order(dim, element, order):
    errors = []
    for cells in (24 // dim, 48 // dim):
        model, exact = kovasznay(cells, dim, element=element)
        errors.append(l2_error(model.solve().u, exact))
    assert np.log2(errors[0] / errors[1]) > order - 0.2


@pytest.mark.parametrize(
    "solver, subdomains", [("auto", 4), ("smale", 1), ("interior-point", "auto")]
)
@pytest.mark.parametrize("has_law", [False, True])
@pytest.mark.slow
def test_the_solver_and_the_subdomains_change_only_the_cost(has_law, solver, subdomains):
    viscosity = NonNewtonian(lambda rate: 0.05 / ufl.sqrt(rate)) if has_law else 0.03
    model = Stokes(grid((0, 0), (1, 1), 6), viscosity, convection=not has_law)
    model.fix("top", (1, 0))
    model.slip(["left", "right", "bottom"], 0.02, 0.1)
    found, wanted = model.solve(solver, subdomains), model.solve()
    assert found.u.x.array == pytest.approx(wanted.u.x.array, abs=1e-5)
    assert found.p.x.array == pytest.approx(wanted.p.x.array, abs=1e-4)


def cavity(cells, viscosity):
    model = Stokes(grid((0, 0), (1, 1), cells, simplices=True), viscosity, convection=True)
    model.fix("top", (1, 0))
    model.fix(["left", "right", "bottom"])
    return model


def test_a_cavity_at_re_1000_meets_botella_and_peyret():
    assert cavity(32, 1e-3).solve().at((0.5, 0.1719))[0] == pytest.approx(-0.3886, 0.02)


def test_a_flow_without_a_steady_state_suggests_steps():
    model = cavity(8, 1e-7)
    with pytest.raises(ConvergenceError, match=r"only up to 0\.\d% .*steps\(\)") as caught:
        model.solve()
    assert caught.value.solution.report.status != "converged"
    assert next(model.steps([0, 0.1])).report.status == "converged"


def test_a_periodic_vortex_drifts_and_decays():
    def exact(x, t):
        size = np.exp(-0.2 * t)
        return 1 + size * np.sin(x[0] - t) * np.cos(x[1]), -size * np.cos(x[0] - t) * np.sin(x[1])

    model, errors = Stokes(grid((0, 0), (2 * np.pi, np.pi), (16, 8)), 0.1, convection=True), []
    model.periodic("left", "right", shift=(2 * np.pi, 0))
    model.slip(["bottom", "top"])
    for steps in (2, 4):
        *_, last = model.steps(np.linspace(0, 0.5, steps + 1), initial=lambda x: exact(x, 0))
        errors.append(nodal_error(last.u, lambda x: exact(x, 0.5)))
    assert errors[1] < min(0.6 * errors[0], 0.04)


def test_a_spin_that_nothing_resists_is_held_at_zero():
    model = Stokes(ring(1, 2, 0.3, 2), 0.1, convection=True)
    model.slip(["inner", "outer"])
    model.load(lambda x: x[:2] * x[0] * x[1])
    with pytest.warns(UserWarning, match="No condition resists"):
        u = model.solve().u
    x = ufl.SpatialCoordinate(model.geometry.mesh)
    assert abs(integral((x[0] * u[1] - x[1] * u[0]) * ufl.dx)) < 1e-7 < integral(u**2 * ufl.dx)


@pytest.mark.parametrize(
    "law, message",
    [
        (lambda rate: -1, "gives -1 at"),
        (lambda rate: 0.1 - rate, "must be positive"),
        (lambda rate: ufl.sqrt(rate - 5), "gives -?nan"),
        (lambda rate: np.exp(rate), "failed on UFL"),
        (lambda rate: [rate], "scalar UFL"),
        (3, "must be a function"),
    ],
)
def test_a_wrong_law_is_named(law, message):
    with pytest.raises(InputError, match=message):
        model = channel(NonNewtonian(law), 4)
        model.fix(["bottom", "top"])
        model.solve()


def test_a_load_that_the_law_cannot_bear():
    model = channel(NonNewtonian(lambda rate: 0.5 / (1 + rate)), 4)
    model.fix(["bottom", "top"])
    with pytest.raises(ConvergenceError, match="bear the load"):
        model.solve()
