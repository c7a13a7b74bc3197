import numpy as np
import pytest
import ufl
from support import integral, meshed

import dualfem
from dualfem import Multigrid, Stokes, Uzawa
from dualfem.cases.catalog import build

SOLVERS = [
    kind(smoother=smoother)
    for kind in (Multigrid, Uzawa)
    for smoother in ("fast", "point", "block")
]
# Energy, and the L² norms of u and p.
VALUES = {
    3: (-3.425327068710e-2, 4.770489509785e-2, 0.6487307334519),
    5: (-2.676330175894e-2, 4.485168535659e-2, 0.6964371047917),
}


def norm(expression):
    return integral(ufl.inner(expression, expression) * ufl.dx(degree=8)) ** 0.5


@pytest.mark.parallel
@pytest.mark.parametrize(
    "level, solver", [(5, "multigrid"), (3, "newton"), *((3, each) for each in SOLVERS)]
)
def test_reference_values(level, solver):
    solution = build("multigrid-stokes", level).model.solve(solver)
    assert [solution.energy, norm(solution.u), norm(solution.p)] == pytest.approx(
        VALUES[level], rel=2e-7
    )
    if level == 3:
        x = ufl.SpatialCoordinate(solution.p.function_space.mesh)
        assert integral(solution.p * x[0] * ufl.dx) == pytest.approx(0.1843619, abs=2e-7)


@pytest.mark.parametrize("solver", SOLVERS)
def test_orders(solver):
    errors = []
    for times in (2, 3):
        geometry = dualfem.rectangle((-1, -1), (1, 1), 4, "triangle").refine(times)
        x, y = ufl.SpatialCoordinate(geometry.mesh)
        stream, p = (1 - x**2) ** 2 * (1 - y**2) ** 2, ufl.sin(ufl.pi * x) * ufl.sin(ufl.pi * y)
        u = ufl.as_vector([stream.dx(1), -stream.dx(0)])
        model = Stokes(geometry, 1, "crouzeix-raviart")
        model.fix(geometry.regions)
        model.load(ufl.grad(p) - ufl.div(ufl.grad(u)))
        solution = model.solve(solver, rtol=1e-6)
        errors.append([norm(solution.u - u), norm(ufl.grad(solution.u - u)), norm(solution.p - p)])
    assert (np.log2(np.divide(*errors)) > [1.85, 0.9, 0.9]).all()


@pytest.mark.slow
def test_counts():
    model = build("multigrid-stokes", 6).model
    assert model.solve("multigrid").report.products <= 70
    for smoother, most in (("point", 77), ("block", 26)):
        for test in ("corrected", "printed"):
            assert (
                model.solve(
                    Multigrid(smoother=smoother, penalty_test=test), rtol=1e-3
                ).report.products
                <= most
            )


@pytest.mark.parallel
@pytest.mark.parametrize("length, solver", [(1, "multigrid"), (40, "newton")])
def test_auto_leaves_multigrid_where_it_is_slow(length, solver):
    geometry = dualfem.rectangle((0, 0), (length, 1), 4, "triangle").refine(4)
    model = Stokes(geometry, 1, "crouzeix-raviart")
    model.fix(geometry.regions)
    model.load(lambda x: (x[0] * x[1], 0))
    solution = model.solve()
    assert solution.report.solver == solver
    routes = [each["route"] for each in solution.report.routes]
    assert routes == ["multigrid", "total-feti"][: 1 + (solver == "newton")]
    assert solution.energy == pytest.approx(model.solve("newton").energy, rel=1e-8)


def check_against_direct(model, solver):
    direct, iterative = model.solve("newton", 1), model.solve(solver)
    assert norm(iterative.u - direct.u) < 1e-6 * norm(direct.u)
    assert norm(iterative.p - direct.p) < 1e-5 * norm(direct.p)


@pytest.mark.parallel
@pytest.mark.parametrize("solver", ["multigrid", "uzawa"])
@pytest.mark.parametrize(
    "element, dim, times",
    [
        ("crouzeix-raviart", 2, 2),
        ("crouzeix-raviart", 3, 1),
        ("crouzeix-raviart", 2, 0),
        ("taylor-hood", 2, 1),
    ],
)
def test_cavity_agrees_with_a_direct_solve(element, dim, times, solver):
    coarse = (
        dualfem.rectangle((0, 0), (1, 1), 4, "triangle")
        if dim == 2
        else dualfem.box((0, 0, 0), (1, 1, 1), 2, "tetrahedron")
    )
    model = Stokes(coarse.refine(times), 1e-3, element)
    model.fix([each for each in coarse.regions if each != "top"])
    model.fix("top", np.eye(dim)[0])
    check_against_direct(model, solver)


@pytest.mark.parallel
@pytest.mark.parametrize("solver", SOLVERS[:4])
def test_channel_from_gmsh_agrees_with_a_direct_solve(solver):
    def channel(occ):
        occ.cut([(2, occ.addRectangle(0, 0, 0, 3, 1))], [(2, occ.addDisk(1, 0.5, 0, 0.2, 0.2))])

    coarse = meshed(
        channel,
        2,
        0.2,
        inlet=lambda low, high: high[0] < 0.1,
        outlet=lambda low, high: low[0] > 2.9,
        walls=lambda low, high: high[0] - low[0] > 0.1,
    )
    model = Stokes(coarse.refine(2), 2, "crouzeix-raviart")
    model.fix("inlet", lambda x: (4 * x[1] * (1 - x[1]), 0))
    model.fix("walls")
    model.traction("outlet", (-1000, 0))
    check_against_direct(model, solver)


@pytest.mark.parallel
@pytest.mark.parametrize("solver", SOLVERS[:3])
def test_time_steps_with_a_plane_of_symmetry(solver):
    model = Stokes(
        dualfem.rectangle((0, 0), (1, 1), 3, "triangle").refine(2),
        {lambda x: x[0] < 2: 0.5},
        "crouzeix-raviart",
        2,
    )
    model.fix("left", lambda x, t: (t * (1 - x[1] ** 2), 0))
    model.fix("top")
    model.fix("bottom", component=1)
    direct, iterative = (list(model.steps([0, 0.1, 0.2], each))[-1] for each in ("newton", solver))
    assert norm(iterative.u - direct.u) < 1e-6 * norm(direct.u)
