import numpy as np
import pytest
import ufl
from support import DUAL_SOLVERS, counts, integral, meshed, nodal_error, surface

import dualfem
from dualfem import Stokes, rectangle
from dualfem.cases.catalog import build
from dualfem.studies.norms import error_norms

# Energy, largest slip, and the stuck and slipping nodes.
SQUARE = {
    ("mini", 16): (-42.7024746215, 0.5282572714, (6, 10)),
    ("mini", 32): (-44.0705005605, 0.5408030804, (12, 20)),
    ("taylor-hood", 16): (-44.5338142715, 0.5457555387, (12, 20)),
    ("taylor-hood", 32): (-44.5549242523, 0.5457505645, (25, 39)),
}


def check_square(element, size, viscosity=1.0, **options):
    model = build(
        "slip-square", size, element=element, viscosity=viscosity, kappa=0.3 * viscosity
    ).model
    solution = model.solve(**options)
    energy, slip, states = SQUARE[element, size]
    assert solution.energy * viscosity == pytest.approx(energy, rel=1e-8)
    assert solution.interface().slip.max() * viscosity == pytest.approx(slip, rel=1e-6)
    assert counts(solution.interface("bottom"), "stick", "slip") == states


@pytest.mark.parallel
@pytest.mark.parametrize("solver", DUAL_SOLVERS)
@pytest.mark.parametrize(
    "element, subdomains, viscosity",
    [("mini", (2, 2), 1e6), ("taylor-hood", 1, 1.0), ("taylor-hood", 5, 1e-6)],
)
def test_square_by_every_solver(solver, element, subdomains, viscosity):
    check_square(element, 16, viscosity, solver=solver, subdomains=subdomains)


@pytest.mark.three_ranks
@pytest.mark.parametrize("element", ["mini", "taylor-hood"])
def test_square_on_the_finer_mesh(element):
    check_square(element, 32)


def test_experiment_3_needs_few_products():
    model = build("slip-square", 80, element="mini").model
    assert model.solve("path-following", (10, 10), 1e-4).report.products < 294
    assert model.solve("auto", (10, 10), 1e-4).report.products < 80


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("g", [0.0, 0.4, 3.0])
def test_channel(g, cell):
    model = Stokes(rectangle((0, 0), (2, 1), (6, 4), cell), viscosity=0.5)
    model.traction("left", lambda x: (4, -(1 - 2 * x[1])))
    model.traction("right", lambda x: (0, 1 - 2 * x[1]))
    model.slip("bottom", g, 0.3)
    model.slip("top", {"top": g}, lambda x: 0.3)
    solution = model.solve(subdomains=3)
    assert (
        nodal_error(solution.u, lambda x: (2 * x[1] * (1 - x[1]) + max(1 - g, 0) / 0.3, 0)) < 1e-6
    )
    assert nodal_error(solution.p, lambda x: 4 - 2 * x[0]) < 1e-5
    wall = solution.interface("top")
    assert set(wall.state) == {"slip" if g < 1 else "stick"}
    assert wall.shear == pytest.approx(1, rel=1e-5) and wall.force == pytest.approx(
        [-2, -4], rel=1e-6
    )
    assert wall.pressure == pytest.approx(4 - 2 * wall.points[:, 0], abs=1e-5)


def order(errors, ratio=2.0):
    return np.log(np.divide(*errors)) / np.log(ratio)


def cells(geometry):
    return geometry.mesh.topology.index_map(geometry.mesh.topology.dim).size_global


@pytest.mark.parallel
@pytest.mark.parametrize("element, mesh_order, expected", [("taylor-hood", 2, 3), ("mini", 1, 2)])
@pytest.mark.parametrize("g, slip", [(0.3, 11 / 19), (1.0, 0.0)])
def test_couette(g, slip, element, mesh_order, expected):
    def ring(occ):
        occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])

    def exact(x):
        rigid = (2 * slip - 1) / 3
        return np.array([-x[1], x[0]]) * (rigid + (1 - rigid) / (x[0] ** 2 + x[1] ** 2))

    errors, sizes = [], []
    for size in (0.25, 0.125):
        geometry = meshed(
            ring,
            2,
            size,
            mesh_order,
            inner=lambda low, high: high[0] < 1.5,
            outer=lambda low, high: high[0] > 1.5,
        )
        model = Stokes(geometry, 1, element)
        model.fix("inner", lambda x: (-x[1], x[0]))
        model.slip("outer", g, 0.3)
        solution = model.solve(subdomains=1 if size > 0.2 else 4)
        errors.append(error_norms(solution.u, exact)[0])
        sizes.append(cells(geometry) ** 0.5)
    assert order(errors, sizes[1] / sizes[0]) > expected - 0.25
    assert solution.interface().slip == pytest.approx(slip, abs=1e-2)
    assert np.abs(solution.interface().pressure).max() < 0.2
    assert abs(integral(solution.p * ufl.dx)) < 1e-9


@pytest.mark.parallel
@pytest.mark.parametrize(
    "element, mesh_order, sizes, expected",
    [("taylor-hood", 2, (0.5, 0.28), 3), ("mini", 1, (0.3, 0.15), 2)],
)
@pytest.mark.parametrize("g", [0.5, 3.0])
def test_pipe(g, element, mesh_order, sizes, expected):
    def exact(x):
        return (0, 0, (1 - x[0] ** 2 - x[1] ** 2) / 2 + max(1 - g, 0) / 2)

    errors, counts_ = [], []
    for size in sizes:
        geometry = meshed(
            lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 1, 1),
            3,
            size,
            mesh_order,
            inlet=lambda low, high: high[2] < 0.5,
            outlet=lambda low, high: low[2] > 0.5,
            wall=lambda low, high: high[2] - low[2] > 0.5,
        )
        model = Stokes(geometry, 1, element)
        model.fix("inlet", exact)
        model.traction("outlet", lambda x: (-x[0], -x[1], 0))
        model.slip("wall", g, 2)
        solution = model.solve(subdomains=2 if size == sizes[0] else "auto")
        errors.append(error_norms(solution.u, exact)[0])
        counts_.append(cells(geometry) ** (1 / 3))
        assert set(solution.interface().state) == {"slip" if g < 1 else "stick"}
    assert order(errors, counts_[1] / counts_[0]) > expected - 0.35


@pytest.mark.parametrize("element, expected", [("taylor-hood", (3, 2, 2)), ("mini", (2, 1, 1.5))])
def test_stick_turning_to_slip(element, expected):
    errors = []
    for size in (16, 32):
        geometry = rectangle((0, 0), (1, 1), size, "triangle")
        x, y = ufl.SpatialCoordinate(geometry.mesh)
        a = 16 * ufl.max_value(x - 0.5, 0) ** 4
        b = (1 + 0.3 * a - 16 * ufl.max_value(0.5 - x, 0) ** 4) / 2
        u = ufl.as_vector([a + 2 * y * b, -y * a.dx(0) - y**2 * b.dx(0)])
        p = ufl.cos(ufl.pi * x) * ufl.cos(ufl.pi * y)
        model = Stokes(geometry, 1, element)
        model.load(ufl.grad(p) - ufl.div(2 * ufl.sym(ufl.grad(u))))
        model.fix(["left", "right", "top"], u)
        model.slip("bottom", 1, 0.3)
        solution = model.solve()
        parts = (solution.u - u, ufl.grad(solution.u - u), solution.p - p)
        errors.append([integral(ufl.inner(each, each) * ufl.dx(degree=8)) ** 0.5 for each in parts])
    assert (order(errors) > np.array(expected) - 0.15).all()


@pytest.mark.parallel
@pytest.mark.parametrize("subdomains", [1, 4])
def test_unsteady_channel_is_exact(subdomains):
    g, kappa = 0.5, 0.3

    def exact(x, t):
        return (max(t - g, 0) / kappa + t * x[1] * (1 - x[1]), 0)

    model = Stokes(rectangle((0, 0), (1, 1), 4, "triangle"), 1)
    model.load(lambda x, t: ((t > g + 1e-9) / kappa + x[1] * (1 - x[1]) + 2 * t, 0))
    model.fix("left", exact)
    model.traction("right", lambda x, t: (0, t * (1 - 2 * x[1])))
    model.slip(["bottom", "top"], g, kappa)
    setup = []
    for solution in model.steps(
        [0.1, 0.3, 0.5, 0.7, 1.0], subdomains=subdomains, initial=lambda x: exact(x, 0.1)
    ):
        assert nodal_error(solution.u, lambda x, t=solution.time: exact(x, t)) < 1e-6
        setup.append(solution.report.setup_products)
    assert setup[1] == setup[2] == 0 < setup[3]  # only a new length of step is factored anew


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_corners_of_a_closed_box_hold_the_fluid(dim):
    geometry = (
        rectangle((0, 0), (1, 1), 4, "triangle")
        if dim == 2
        else dualfem.box((0, 0, 0), (1, 1, 1), 3, "tetrahedron")
    )
    model = Stokes(geometry, 1)
    model.slip(geometry.regions)
    model.load(lambda x: (x[1], 0, 0)[:dim])
    solution = model.solve(subdomains=3)
    assert solution.at([1] * dim) == pytest.approx(0, abs=1e-9)
    normal_speed = ufl.dot(solution.u, ufl.FacetNormal(geometry.mesh))
    assert integral(normal_speed**2 * ufl.ds) < 1e-17 < 1e-3 < solution.interface().slip.max()
    assert solution.interface().force == pytest.approx([-0.5, 0, 0][:dim], abs=1e-7)
    assert solution.energy == pytest.approx(model.solve(subdomains=1).energy, rel=1e-8)


@pytest.mark.parametrize("subdomains", [1, 4])
def test_a_fluid_at_rest(subdomains):
    model = Stokes(rectangle((0, 0), (1, 1), 6, "triangle"), 1e-3)
    model.slip(["left", "right", "bottom"], 1)
    model.load((0, -1e4))
    solution = model.solve(subdomains=subdomains)
    assert nodal_error(solution.u, lambda x: (0, 0)) < 1e-4  # of a natural speed of 1e7
    assert nodal_error(solution.p, lambda x: 1e4 * (1 - x[1])) < 1e-5


@pytest.mark.parallel
@pytest.mark.parametrize("g", [0.01, 0.2])
def test_branched_channel_conserves_mass(g):
    case = build("branched-channel", 8, g=g)
    solution = case.model.solve(subdomains=case.subdomains)
    flux = ufl.dot(solution.u, ufl.FacetNormal(case.model.geometry.mesh))
    inflow = -integral(flux * surface(case.model.geometry, lambda x: x[0] < 1e-9))
    assert inflow == pytest.approx(0.2 / 3) and abs(integral(flux * ufl.ds)) < 1e-8 * inflow
    assert min(counts(solution.interface(), "stick", "slip")) > 0


@pytest.mark.parallel
@pytest.mark.parametrize("viscosity", [1e3, 1e6, 1e9, 1e12])
def test_a_step_with_little_inertia_is_accurate_when_torn(viscosity):
    model = build("slip-square", 16, viscosity=viscosity, kappa=0.3 * viscosity).model
    solution = next(model.steps([0, 1e4], subdomains=(4, 4)))
    assert solution.energy * viscosity == pytest.approx(SQUARE["taylor-hood", 16][0], rel=1e-7)
    assert solution.interface().slip.max() * viscosity == pytest.approx(0.5457555387, rel=1e-6)


def test_unsteady_slip_needs_few_products():
    case = build("unsteady-slip", 8, steps=4)
    assert max(each.report.products for each in case.model.steps(case.times, subdomains=6)) <= 200
