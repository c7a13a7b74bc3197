import numpy as np
import pytest
import reference
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from support import COMM, DUAL_SOLVERS, counts, nodal_error

import dualfem
from dualfem import Membrane, Smale, rectangle
from dualfem.cases.catalog import build

SIDES = ["left", "right", "bottom", "top"]
# Energy, u(2, 1), contact force and nodes in contact, by (coercive, size).
VALUES = {
    (False, 36): (-0.2605091159, -0.71273565, 0.25, 27),
    (False, 72): (-0.2605572953, -0.71273488, 0.25, 54),
    (True, 36): (-0.1191560270, 0.0, 0.13427942, 19),
    (True, 72): (-0.1192035174, 0.0, 0.13427751, 37),
}


def check_two_membranes(coercive, size, scale=1.0, **options):
    solution = build("two-membranes", size, coercive=coercive, scale=scale).model.solve(**options)
    energy, corner, force, closed = VALUES[coercive, size]
    contact = solution.interface()
    assert solution.energy / scale**2 == pytest.approx(energy, rel=1e-8)
    assert solution.at((2, 1)) / scale == pytest.approx(corner, abs=1e-7)
    assert contact.force / scale == pytest.approx(force, abs=1e-7)
    assert solution.interface("a.right").force == -contact.force
    assert counts(contact, "closed") == (closed,)
    assert contact.gap.min() / scale > -1e-7 and contact.pressure.min() >= 0
    return solution.report


@pytest.mark.parallel
@pytest.mark.parametrize("solver", [*DUAL_SOLVERS, Smale(update="M"), Smale(update="rho")])
@pytest.mark.parametrize(
    "coercive, subdomains, scale", [(False, 2, 1e-6), (False, 13, 1e6), (True, (4, 4), 1.0)]
)
def test_reference_values(solver, coercive, subdomains, scale):
    check_two_membranes(coercive, 36, scale, solver=solver, subdomains=subdomains)


@pytest.mark.three_ranks
@pytest.mark.parametrize("coercive, subdomains", [(False, 2), (True, 13)])
def test_reference_values_on_the_finer_mesh(coercive, subdomains):
    check_two_membranes(coercive, 72, subdomains=subdomains)


@pytest.mark.parametrize("preconditioner", ["dirichlet", "lumped", "diagonal", "none"])
def test_preconditioners_change_only_the_cost(preconditioner):
    check_two_membranes(
        False, 36, solver=dualfem.Newton(preconditioner=preconditioner), subdomains=(4, 4)
    )


def test_the_papers_counts():
    paper = {"eta": 1.1, "eta_unit": "hessian", "step": 1}
    for settings in ({}, paper):
        both, only_m = (
            check_two_membranes(
                False, 36, solver=Smale(update=update, **settings), subdomains=(4, 4)
            )
            for update in ("rhoM", "M")
        )
        assert both.subdomains == 32 and both.iterations <= 12 and both.products <= 75
        assert both.iterations < only_m.iterations


def test_newton_needs_few_products_on_many_subdomains():
    assert build("two-membranes", 128).model.solve(subdomains=(16, 16)).report.products <= 40


def test_obstacle_converges_at_first_order():
    case = build("obstacle")
    levels = dualfem.study(
        lambda size: build("obstacle", size).model, [16, 32, 64], case.exact
    ).levels
    assert [level.h1_order for level in levels[1:]] == pytest.approx([1, 1], abs=0.1)


def by_clarabel(domain, degree, load, lower, upper, fixed):
    space = fem.functionspace(domain, ("Lagrange", degree))
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), space.tabulate_dof_coordinates().T
    free = np.flatnonzero(~fixed(x))
    rows = reference.pick(np.r_[free, free], x.shape[1]) * np.repeat([-1, 1], len(free))[:, None]
    K, f = (
        reference.matrix(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx),
        reference.vector(load(ufl.SpatialCoordinate(domain)) * v * ufl.dx),
    )
    problem = reference.Primal(
        K, f, np.flatnonzero(fixed(x)), rows.tocsr(), np.r_[-lower(x)[free], upper(x)[free]]
    )
    return problem.energy(problem.solve())


@pytest.mark.parallel
@pytest.mark.parametrize("floating", [False, True])
@pytest.mark.parametrize(
    "cell, degree, subdomains",
    [("triangle", 2, 5), ("quadrilateral", 2, 1), ("triangle", 1, (3, 2))],
)
def test_two_obstacles_agree_with_clarabel(cell, degree, subdomains, floating):
    data = (
        lambda x: 60 * (x[0] - 0.45),
        lambda x: -0.1 - 0.2 * x[1] ** 2,
        lambda x: 0.05 + 0.1 * x[0],
    )
    model = Membrane(rectangle((0, 0), (1, 1), 8, cell), degree=degree)
    model.load(data[0])
    model.obstacle(lower=data[1])
    model.obstacle(upper=data[2])
    if not floating:
        model.fix("bottom")
    domain = rectangle((0, 0), (1, 1), 8, cell, comm=MPI.COMM_SELF).mesh
    wanted = by_clarabel(domain, degree, *data, lambda x: (x[1] < 1e-9) & (not floating))
    solution = model.solve(subdomains=subdomains)
    assert solution.energy == pytest.approx(wanted, rel=1e-7)
    assert not floating or solution.interface().force == pytest.approx(-3)


@pytest.mark.parallel
def test_an_obstacle_on_a_mesh_file_agrees_with_clarabel(data):
    path = data / "meshes/skfem/annulus.msh"
    model = Membrane(dualfem.read_mesh(path))
    model.fix(["inter", "exter"])
    model.load(-10)
    model.obstacle(lower=-0.1, region="all")
    solution = model.solve()
    wanted = by_clarabel(
        dualfem.read_mesh(path, MPI.COMM_SELF).mesh,
        1,
        lambda x: -10,
        lambda x: 0 * x[0] - 0.1,
        lambda x: 0 * x[0] + 9,
        lambda x: np.abs(np.abs(np.hypot(x[0], x[1]) - 0.3) - 0.2) < 1e-6,
    )
    assert solution.energy == pytest.approx(wanted, rel=1e-8)
    assert counts(solution.interface(), "closed")[0] > 0


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_boundary_obstacle_carries_its_share(cell):
    # u = x² − 1.5x, so the right edge is pushed up by u′(1) = 0.5.
    model = Membrane(rectangle((0, 0), (1, 1), 4, cell), tension=3, degree=2)
    model.fix("left")
    model.load(-6)
    model.obstacle(lower=-0.5, region="right")
    solution = model.solve(subdomains=3)
    assert nodal_error(solution.u, lambda x: x[0] ** 2 - 1.5 * x[0]) < 1e-7
    assert solution.interface("right").pressure == pytest.approx(1.5, rel=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
def test_a_membrane_rests_on_another(degree):
    top, base = (
        rectangle((0, 0), (1, 1), (5, 4), "triangle"),
        rectangle((0, 0), (1, 1), (3, 7), "triangle"),
    )
    model = Membrane(dualfem.join(top=top, base=base), degree=degree)
    model.fix(["base.left", "base.right"])
    model.load({"top": -2, "base": 2})
    model.contact("top", "base", gap=0.25)
    contact = model.solve().interface()
    assert contact.pressure == pytest.approx(2, rel=1e-6)
    assert contact.force == pytest.approx(2)


@pytest.mark.parallel
def test_values_of_every_kind_give_one_answer():
    domain = mesh.create_unit_square(COMM, 6, 6)  # with ghost cells
    cells = np.arange(len(domain.geometry.dofmaps[0]), dtype=np.int32)
    domain.topology.create_connectivity(2, 2)
    tags = mesh.meshtags(
        domain,
        2,
        cells,
        1 + (mesh.compute_midpoints(domain, 2, cells)[:, 0] > 0.5).astype(np.int32),
    )
    geometry, x = dualfem.Geometry(domain, tags, names={"soft": 1}), ufl.SpatialCoordinate(domain)
    for tension in (
        {"soft": 1, 2: 3},
        lambda x: np.where(x[0] < 0.5, 1, 3),
        ufl.conditional(x[0] < 0.5, 1.0, 3.0),
    ):
        model = Membrane(geometry, tension)
        model.fix(lambda x: x[0] < 1e-9, 2 * x[0] + 1)
        model.load(3, lambda x: x[0] > 1 - 1e-9)
        solution = model.solve(subdomains=4)
        assert nodal_error(solution.u, lambda x: 1 + np.minimum(3 * x[0], 1 + x[0])) < 1e-7


@pytest.mark.parallel
@pytest.mark.three_ranks
def test_a_mesh_with_fewer_cells_than_ranks():
    model = Membrane(rectangle((0, 0), (1, 1), 1))
    model.fix("left")
    model.load(-1)
    model.obstacle(lower=-0.25)
    assert model.solve(subdomains=5).at((1, 1)) == pytest.approx(-0.25)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "solver", [dualfem.Newton, dualfem.InteriorPoint, dualfem.PathFollowing, Smale]
)
def test_an_iteration_limit_raises(solver):
    with pytest.raises(dualfem.ConvergenceError, match="iteration limit") as caught:
        build("two-membranes", 12).model.solve(solver(max_iterations=1), (2, 2))
    report = caught.value.solution.report
    assert report.status == "iteration limit" and max(report.residuals.values()) > 1e-8


@pytest.mark.parametrize("solver", DUAL_SOLVERS)
@pytest.mark.parametrize("subdomains", [1, 4])
def test_problems_without_strain(solver, subdomains):
    model = Membrane(rectangle((0, 0), (1, 1), 6))
    model.obstacle(lower=-3)
    model.load(-1)
    assert nodal_error(model.solve(solver, subdomains).u, lambda x: -3) < 1e-8
    for value in (0, 5):
        model = Membrane(rectangle((0, 0), (1, 1), 6))
        model.fix(SIDES, value)
        model.obstacle(lower=-1)
        assert nodal_error(model.solve(solver, subdomains).u, lambda x, value=value: value) < 1e-8


@pytest.mark.parallel
@pytest.mark.parametrize("separately", [False, True])
def test_bounds_that_cross_by_rounding_touch(separately):
    def distance(x):
        return np.minimum.reduce([x[0], 1 - x[0], x[1], 1 - x[1]]) - 1e-16

    model = dualfem.Membrane(dualfem.rectangle((0, 0), (1, 1), 51, "triangle"))
    model.load(5)
    if separately:
        model.obstacle(lower=lambda x: -distance(x), region=lambda x: x[0] > -1)
        model.obstacle(upper=distance)
    else:
        model.obstacle(lambda x: -distance(x), distance)
    assert model.solve().energy == pytest.approx(-0.418087, abs=1e-6)  # elastic-plastic torsion


@pytest.mark.parallel
def test_a_solution_can_be_the_next_lower_bound():
    strip = dualfem.rectangle((-0.5, 0), (0.5, 0.1), (100, 4), "triangle")
    last = fem.Function(fem.functionspace(strip.mesh, ("P", 1)))
    last.interpolate(lambda x: 1.0 * (abs(x[0]) < 1e-9))
    model = dualfem.Membrane(strip, tension=0.075)
    model.load(-3.75)
    model.obstacle(lower=last, upper=1)
    for _ in range(3):
        solution = model.solve(rtol=1e-5)
        assert (last.x.array <= solution.u.x.array + 1e-15).all() and solution.u.x.array.max() <= 1
        assert solution.energy == pytest.approx(0.1, rel=1e-3)
        last.interpolate(solution.u)
