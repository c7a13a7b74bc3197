import numpy as np
import pytest
import ufl
from scipy.spatial.transform import Rotation
from support import DUAL_SOLVERS, counts, meshed, nodal_error

import dualfem
from dualfem import Coulomb, Elasticity, Plane, Tresca, box, rectangle
from dualfem.cases.catalog import build

# Energy, normal force, friction force in x, and the open, stuck and slipping nodes.
BRICK = {
    4: (-6.0281337217e-3, 57.662452, -10.941323, (15, 9, 36)),
    8: (-6.1591131644e-3, 58.391382, -10.990290, (45, 47, 124)),
}


def check_brick(size, length=1.0, force=1.0, turn=np.eye(3), **options):  # noqa: B008
    geometry, stress = (
        box((0, 0, 0), length * np.array([3, 1, 1]), (3 * size, size, size)),
        force / length**2,
    )
    geometry.mesh.geometry.x[:] = geometry.mesh.geometry.x @ turn.T
    model = Elasticity(geometry, 2.119e5 * stress, 0.277)
    model.fix("left")
    model.traction("top", turn @ [0, 0, -30 * stress])
    model.traction("right", turn @ [10 * stress, 0, 20 * stress])
    model.contact("bottom", Plane((0, 0, 0), turn[:, 2]), Tresca(6 * stress))
    solution = model.solve(**options)
    energy, normal, along, states = BRICK[size]
    contact = solution.interface("bottom")
    assert solution.energy / (force * length) == pytest.approx(energy, rel=1e-8)
    assert contact.force @ turn / force == pytest.approx([along, 0, normal], abs=5e-6)
    assert counts(contact, "open", "stick", "slip") == states
    assert contact.shear[contact.state == "slip"] == pytest.approx(6 * stress)
    return solution.report


@pytest.mark.parallel
@pytest.mark.parametrize("solver", DUAL_SOLVERS)
@pytest.mark.parametrize("subdomains", [1, (3, 1, 1)])
def test_brick_by_every_solver(solver, subdomains):
    check_brick(4, solver=solver, subdomains=subdomains)


@pytest.mark.parallel
@pytest.mark.parametrize("length, force, subdomains", [(1e3, 1.0, 5), (1.0, 1e-6, "auto")])
def test_brick_in_other_units_and_rotated(length, force, subdomains):
    turn = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    check_brick(8, length, force, turn, subdomains=subdomains)


@pytest.mark.parametrize("preconditioner", ["auto", "diagonal"])
def test_path_following_needs_few_products(preconditioner):
    for size in (4, 8):
        solver = dualfem.PathFollowing(preconditioner=preconditioner)
        assert build("tresca-brick", size).model.solve(solver, 1, 1e-4).report.products <= 150


def test_newton_needs_few_products():
    solution = build("tresca-brick", 16).model.solve(subdomains=(6, 2, 2))
    assert solution.energy == pytest.approx(-6.2029200247e-3, rel=1e-8)
    assert solution.report.products <= 60


@pytest.mark.parallel
@pytest.mark.parametrize("mu, force", [(0.1, 57.85770), (0.3, 58.47447), (0.8, 58.39935)])
def test_coulomb_brick(mu, force):
    solution = build("tresca-brick", 8, friction="coulomb", mu=mu).model.solve()
    contact = solution.interface()
    assert contact.force[2] == pytest.approx(force, abs=2e-5)
    assert (contact.shear <= mu * contact.pressure * (1 + 1e-9)).all()
    slips = contact.state == "slip"
    assert contact.shear_vector[slips] / contact.shear[slips, None] == pytest.approx(
        -contact.slip_vector[slips] / contact.slip[slips, None], abs=1e-3
    )


@pytest.mark.parametrize("solver", DUAL_SOLVERS[1:])
def test_coulomb_by_every_solver(solver):
    model = build("tresca-brick", 3, friction="coulomb").model
    assert model.solve(solver).interface().force == pytest.approx(
        model.solve().interface().force, abs=1e-5
    )


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "cell, plane",
    [
        ("triangle", "strain"),
        ("quadrilateral", "stress"),
        ("tetrahedron", "strain"),
        ("hexahedron", "strain"),
    ],
)
def test_uniform_compression_across_a_gap(cell, plane, degree):
    dim = 2 if cell in ("triangle", "quadrilateral") else 3
    geometry = (rectangle if dim == 2 else box)([0] * dim, [1] * dim, 2, cell)
    model = Elasticity(geometry, 100, 0.25, degree, plane)
    for axis, side in enumerate(["left", "front"][: dim - 1]):
        model.fix(side, component=axis)
    model.pressure("top", 2)
    model.contact("bottom", lambda x: 3 * (x[dim - 1] + 0.1))
    solution = model.solve(subdomains=3)
    along, across = (0.9375, 0.3125) if (dim, plane) == (2, "strain") else (1, 0.25)
    exact = lambda x: [*(0.02 * across * x[: dim - 1]), -0.1 - 0.02 * along * x[dim - 1]]  # noqa: E731
    assert nodal_error(solution.u, exact) < 1e-8
    assert solution.interface().pressure == pytest.approx(2, rel=1e-6)


@pytest.mark.parallel
def test_every_kind_of_load_reaches_the_support():
    geometry = rectangle((0, 0), (2, 1), (6, 3), "triangle")
    model = Elasticity(geometry, {lambda x: x[0] < 1: 100, lambda x: x[0] > 1: 1e5}, 0.3)
    model.load(lambda x: (0, -x[0]))
    model.traction("top", -3 * ufl.FacetNormal(geometry.mesh))
    model.traction(["left", "right"], {"left": (0.5, 0)})
    model.force((0.7, 0.45), (0.25, -1))
    model.contact("bottom", Plane((0, 0), (0, 1)), Coulomb(0.5))
    assert model.solve(subdomains=4).interface().force == pytest.approx([-0.75, 9])


@pytest.mark.parallel
@pytest.mark.parametrize("friction", [Coulomb(0.2), Tresca(0.2)])
def test_friction_remembers_the_history(friction):
    model = Elasticity(rectangle((0, 0), (4, 0.25), (16, 2)), 1000, 0)
    model.pressure("top", 1)
    model.fix("top", lambda x, t: np.interp(t, [0, 1, 2, 3], [0, 0.01, 0.0099, -0.01]), component=0)
    model.contact("bottom", Plane((0, 0), (0, 1)), friction)
    dragged, eased, reversed_ = (each.interface() for each in model.steps([0, 1, 2, 3]))
    assert dragged.force == pytest.approx([-0.8, 4]) and reversed_.force == pytest.approx([0.8, 4])
    assert set(eased.state) == {"stick"} and eased.slip.max() < 1e-9
    assert -0.8 < eased.force[0] < 0.8


@pytest.mark.parallel
@pytest.mark.parametrize("friction", [None, Coulomb(0.3), Tresca(0.05)])
@pytest.mark.parametrize("floating, subdomains", [(False, 1), (False, 4), (True, 1), (True, 4)])
@pytest.mark.filterwarnings("ignore:No condition resists")
def test_loading_from_zero_and_back(friction, floating, subdomains):
    model = Elasticity(box((0, 0, 0), (1, 1, 1), 4), 100, 0.3)
    if not floating:
        model.fix("left")
    model.pressure("top", lambda x, t: np.interp(t, [1, 2, 3, 4, 5], [0, 1, 0, 0, 1]))
    model.contact("bottom", Plane((0, 0, 0), (0, 0, 1)), friction)
    forces = [each.interface().force[2] for each in model.steps(range(6), subdomains=subdomains)]
    assert forces[0] == 0 and forces[1] > 0.2 and forces[4] == pytest.approx(forces[1], rel=0.1)
    if floating or not isinstance(friction, Tresca):  # Tresca friction leaves stress behind
        assert forces[2:4] == pytest.approx([0, 0], abs=1e-7)


def test_a_motion_that_nothing_resists_is_left_out():
    model = Elasticity(rectangle((-1, 0), (1, 1), 4), 100, 0.25, plane="stress")
    model.pressure("top", 2)
    model.contact("bottom", Plane((0, 0), (0, 1)))
    for subdomains in (1, 5):
        with pytest.warns(UserWarning, match="rigid motion"):
            solution = model.solve(subdomains=subdomains)
        assert nodal_error(solution.u, lambda x: (0.005 * x[0], -0.02 * x[1])) < 1e-8


@pytest.mark.parallel
@pytest.mark.parametrize("dim, degree, size", [(2, 1, 12), (2, 2, 12), (3, 1, 7), (3, 2, 8)])
def test_hertz(dim, degree, size):
    case = build("hertz", size, dim=dim, degree=degree)
    figures = case.figures(case.model.solve())
    assert figures["peak pressure"] == pytest.approx(figures["Hertz's peak pressure"], rel=0.02)
    assert figures["contact radius"] == pytest.approx(0.2, abs=figures["cell size"])


@pytest.mark.parallel
@pytest.mark.parametrize("order, degree, tolerance", [(2, 2, 1e-3), (3, 2, 1e-3), (2, 1, 3e-2)])
def test_a_pressed_ring_on_curved_cells(order, degree, tolerance):
    def ring(occ):
        occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])

    geometry = meshed(
        ring,
        2,
        0.25,
        order,
        inner=lambda low, high: high[0] < 1.5,
        outer=lambda low, high: high[0] > 1.5,
    )
    model = Elasticity(geometry, 1000, 0, degree)
    model.pressure("inner", 1)
    model.contact("outer", lambda x: 2 - np.hypot(x[0], x[1]), Tresca(1))
    # Lamé's solution with u = 0 at r = 2 has the pressure 2/5 there.
    assert model.solve(subdomains=6).interface().pressure.mean() == pytest.approx(
        0.4, rel=tolerance
    )


def test_a_body_far_from_the_origin():
    corner = np.array([1e6, 2e6])
    energies = []
    for origin in (0 * corner, corner):
        model = Elasticity(rectangle(origin, origin + (2, 1), (8, 4)), 100, 0.3)
        model.load((0.1, -1))
        model.contact("bottom", Plane(origin, (0, 1)), Coulomb(0.5))
        energies.append(model.solve(subdomains=4).energy)
    assert energies[1] == pytest.approx(energies[0], rel=1e-6)
