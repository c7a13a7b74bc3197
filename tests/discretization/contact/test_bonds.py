"""Ties, periods and rollers against exact solutions, alone and where they meet."""

import numpy as np
import pytest
import ufl
from parts import at, block, part, ring
from scipy.spatial.transform import Rotation
from support import DUAL_SOLVERS, grid, integral, nodal_error

import dualfem
from dualfem import Coulomb, Elasticity, InputError, Membrane, Newton, Plane, Stokes, join

pytestmark = pytest.mark.parallel
CELLS = [(2, False), (2, True), (3, False), (3, True)]
GRADIENT = np.array([[3, 1, 0.5], [-2, 1, 2], [1, 0.3, -1]]) / 1000


def halves(dim, simplices, counts=(2, 3)):
    rest = (1,) * (dim - 1)
    return join(
        a=grid((0,) * dim, (1, *rest), counts[0], simplices),
        b=grid((1,) + (0,) * (dim - 1), (2, *rest), counts[1], simplices),
    )


def outside(geometry):
    return [each for each in geometry.regions if "." in each and each not in ("a.right", "b.left")]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dim, simplices", CELLS)
def test_a_tie_passes_the_patch_test_up_to_a_fixed_edge(dim, simplices, degree):
    geometry, gradient = halves(dim, simplices), GRADIENT[:dim, :dim]
    model = Elasticity(geometry, 2000, 0, degree)
    model.fix(outside(geometry), lambda x: gradient @ x[:dim])
    model.tie("a.right", "b.left")
    solution = model.solve(rtol=1e-10)
    assert nodal_error(solution.u, lambda x: gradient @ x[:dim]) < 1e-10
    traction, tie = 1000 * (gradient + gradient.T)[0], solution.interface("a.right")
    np.testing.assert_allclose(tie.force, traction, atol=1e-6)
    np.testing.assert_allclose(tie.pressure, -traction[0], atol=1e-6)
    np.testing.assert_allclose(tie.shear, np.linalg.norm(traction[1:]), atol=1e-6)
    assert set(tie.state) == {"stick"}


@pytest.mark.parametrize("degree", [1, 2])
def test_a_tie_loses_no_order(degree):
    errors = []
    for count in (4, 8):
        geometry = halves(2, True, (2 * count, 3 * count))
        model = Membrane(geometry, degree=degree)
        x = ufl.SpatialCoordinate(geometry.mesh)
        exact = ufl.exp(x[0]) * ufl.sin(x[1] + 0.4)
        model.fix(outside(geometry), exact)
        model.tie("b.left", "a.right")
        error = model.solve(rtol=1e-10).u - exact
        errors.append([integral(e**2 * ufl.dx(degree=6)) ** 0.5 for e in (error, ufl.grad(error))])
    assert (np.log2(np.divide(*errors)) > [degree + 0.85, degree - 0.1]).all()


@pytest.mark.three_ranks
@pytest.mark.parametrize("solver", [*DUAL_SOLVERS, Newton(preconditioner="factored")])
def test_a_body_that_only_ties_hold(solver):
    geometry = join(
        a=block((0, 0), (2, 1), 0.3), b=block((0.5, 1), (1.3, 2), 0.2), c=block((0, 2), (2, 3), 0.5)
    )
    model = Elasticity(geometry, {"a": 100, "b": 300, "c": 50}, 0.3)
    model.fix("a.bottom")
    model.tie("a.skin", "b.skin")
    model.tie("c.bottom", "b.top")
    model.traction("c.top", (0.1, 0.2))
    solution = model.solve(solver, subdomains=5)
    np.testing.assert_allclose(solution.interface("a.skin").force, [0.2, 0.4], 1e-6)
    assert solution.reaction_moment("a.bottom", (1, 0)) == pytest.approx(0.6, 1e-6)


@pytest.mark.parametrize("height", [None, 0.5])
def test_a_curved_tie_leaves_a_joint_spin_free(height):
    parts = {"a": ring(0, 1, 0.25, height=height), "b": ring(1, 2, 0.4, height=height, turn=0.3)}
    model = Elasticity(join(**parts), 100, 0)
    model.tie("a.outer", "b.inner")
    model.pressure("b.outer", 1)
    with pytest.warns(UserWarning, match="No condition resists"):
        solution = model.solve()
    assert (
        nodal_error(
            solution.u, lambda x: (-x[0] / 100, -x[1] / 100, 0)[: model.geometry.mesh.topology.dim]
        )
        < 3e-4
    )


def half_bonded(dim, size, degree):
    """A block whose sole is tied to a base for x < 0.5, and rests on it beyond."""

    def draw(occ):
        if dim == 2:
            halves = [(2, occ.addRectangle(x, 1, 0, 0.5, 1)) for x in (0, 0.5)]
        else:
            halves = [(3, occ.addBox(x, 0, 1, 0.5, 1, 1)) for x in (0, 0.5)]
        occ.fragment(halves, [])

    def sole(is_near):
        return lambda low, high: at(dim - 1, 1)(low, high) and (low[0] < 0.1) == is_near

    upper = part(draw, dim, 0.25, glued=sole(True), loose=sole(False), top=at(dim - 1, 2))
    model = Elasticity(join(a=upper, b=block([0] * dim, [1] * dim, size)), 100, 0, degree)
    model.fix("b.bottom")
    model.contact("a.loose", "b.top", Coulomb(0.3))
    model.tie("a.glued", "b.top")
    return model


@pytest.mark.parametrize(
    "dim, size, degree", [(2, 0.25, 1), (2, 0.15, 2), (2, 0.4, 2), (3, 0.35, 1), (2, 0.08, 1)]
)
def test_a_tie_that_ends_on_a_contact(dim, size, degree):
    model = half_bonded(dim, size, degree)
    model.pressure("a.top", lambda x, t: 3 - 2 * t)
    pressed, pulled = model.steps([0, 1, 2])
    assert nodal_error(pressed.u, lambda x: -np.eye(dim)[-1:].T * x[dim - 1] / 100) < 1e-8
    for region in ("a.loose", "a.glued"):
        np.testing.assert_allclose(pressed.interface(region).pressure, 1, 1e-5)
        assert pressed.interface(region).force[-1] == pytest.approx(0.5, 1e-5)
    assert pulled.interface("a.glued").force[-1] == pytest.approx(-1, 1e-5)
    assert set(pulled.interface("a.loose").state) == {"open"}


def lopsided(dim, size=0.25):
    """The unit square or cube, finer towards one corner, so that no two faces match."""
    return block([0] * dim, [1] * dim, lambda x: size * (0.5 + 0.3 * x[0] + 0.2 * x[1]))


@pytest.mark.parametrize("degree", [1, 2])
def test_a_doubly_periodic_membrane_converges(degree):
    errors = []
    for size in (0.16, 0.08):
        geometry = lopsided(2, size)
        x = ufl.SpatialCoordinate(geometry.mesh)
        exact = ufl.sin(2 * np.pi * x[0]) * ufl.cos(2 * np.pi * x[1] + 1)
        model = Membrane.from_form(
            geometry,
            lambda u, v: (ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx,
            None,
            degree,
        )
        model.load((8 * np.pi**2 + 1) * exact)
        model.periodic("left", "right", (1, 0))
        model.periodic("top", "bottom", (0, -1))
        errors.append(integral(ufl.grad(model.solve().u - exact) ** 2 * ufl.dx(degree=6)) ** 0.5)
    assert np.log2(errors[0] / errors[1]) > degree - 0.15


@pytest.mark.parametrize("matching", [False, True])
@pytest.mark.parametrize("dim, degree", [(2, 1), (2, 2), (3, 1), (3, 2)])
def test_a_periodic_layer_is_sheared_uniformly_on_a_rough_floor(dim, degree, matching):
    geometry = grid([0] * dim, [1] * dim, 3) if matching else lopsided(dim, 0.25 * dim)
    model, axes = Elasticity(geometry, 100, 0, degree), np.eye(dim)
    model.periodic("left", "right", axes[0])
    if dim == 3:
        model.periodic("front", "back", axes[1])
    model.contact("bottom", Plane([0] * dim, axes[-1]), Coulomb(0.5))
    model.fix("top", 0.004 * axes[0] - 0.01 * axes[-1])
    solution = model.solve(rtol=1e-10)
    assert (
        nodal_error(solution.u, lambda x: np.outer(0.004 * axes[0] - 0.01 * axes[-1], x[dim - 1]))
        < 1e-8
    )
    # Two edges with different nodes share their force in a way that is hardly determined.
    tolerance = 1e-4 if matching or dim == 2 else 2e-3
    np.testing.assert_allclose(solution.interface().pressure, 1, tolerance)
    np.testing.assert_allclose(solution.interface().shear, 0.2, tolerance)
    np.testing.assert_allclose(solution.reaction("top"), 0.2 * axes[0] - axes[-1], atol=1e-6)


def sector(inner, angle, size, order=2, height=None):
    def draw(occ):
        line = occ.addLine(occ.addPoint(inner, 0, 0), occ.addPoint(2, 0, 0))
        face = [each for each in occ.revolve([(1, line)], 0, 0, 0, 0, 0, 1, angle) if each[0] == 2]
        if height:
            occ.extrude(face, 0, 0, height)

    def is_side(low, high):
        return not height or high[2] - low[2] > height / 2

    reach = 2 * np.array([np.cos(angle), np.sin(angle)])
    faces = {
        "start": at(1, 0),
        "end": lambda low, high: is_side(low, high) and np.allclose(high[:2], reach, atol=1e-5),
        "outer": lambda low, high: is_side(low, high) and low[0] > 1.01 and high[1] > 0.1,
    }
    if inner:
        faces["inner"] = lambda low, high: is_side(low, high) and high[0] < inner + 1e-3
    if height:
        faces |= {"bottom": at(2, 0), "top": at(2, height)}
    return part(draw, 3 if height else 2, lambda x: size * (0.7 + 0.4 * x[1]), order, **faces)


def test_a_twisted_ring_from_one_sector():
    def exact(x):
        return 0.01 * np.array([-x[1], x[0]]) * (1 - 1 / (x[0] ** 2 + x[1] ** 2))

    errors = []
    for size in (0.2, 0.1):
        model = Elasticity(sector(1, 0.7, size), 100, 0.25)
        model.fix(["inner", "outer"], exact)
        model.periodic("start", "end", angle=0.7)
        solution = model.solve()
        errors.append(nodal_error(solution.u, exact))
    assert errors[1] < min(errors[0] / 5, 2e-6)
    assert solution.reaction_moment("outer", (0, 0)) == pytest.approx(2 * 40 * 0.01 * 0.7, 1e-3)


def test_a_sector_of_a_shaft_with_its_axis_and_a_roller():
    """Pressed radially and twisted, with its sole on a frictionless floor of any tilt."""
    geometry = sector(0, 0.9, 0.5, height=1)
    turn = Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix()
    geometry.mesh.geometry.x[:] = geometry.mesh.geometry.x @ turn.T + 1

    def exact(x):
        x, y, z = turn.T @ (x - 1)
        return turn @ np.array(
            [-0.01 * x - 0.002 * y * (1 + z), -0.01 * y + 0.002 * x * (1 + z), 0 * z]
        )

    model = Elasticity(geometry, 100, 0)
    model.periodic("end", "start", angle=-0.9, axis=((1, 1, 1), 2 * turn[:, 2]))
    model.fix("bottom", component="normal")
    model.traction("bottom", lambda x: -0.1 * np.cross(turn[:, 2], (x - 1).T).T)
    model.fix("top", exact)
    model.pressure("outer", 1)
    assert nodal_error(model.solve().u, exact) < 1e-5


@pytest.mark.parametrize("element", ["taylor-hood", "mini"])
@pytest.mark.parametrize("slips", [False, True])
def test_a_periodic_channel(element, slips):
    model = Stokes(lopsided(2, 0.1), 2, element)
    model.periodic("left", "right", (1, 0))
    model.fix("top")
    model.slip("bottom") if slips else model.fix("bottom")
    model.load((4, -3))
    solution, tolerance = model.solve(), 1e-7 if element == "taylor-hood" else 2e-2
    assert solution.at((0.3, 0.5))[0] == pytest.approx(0.75 if slips else 0.25, abs=tolerance)
    assert nodal_error(solution.p, lambda x: 1.5 - 3 * x[1]) < 20 * tolerance
    np.testing.assert_allclose(solution.reaction("top"), [-2 - 2 * slips, 1.5], atol=5 * tolerance)


@pytest.mark.parametrize("dim, angle", [(2, 0.0), (2, 0.5), (3, 0.0), (3, 0.5)])
def test_rollers_at_any_angle(dim, angle):
    geometry = lopsided(dim, 0.5)
    turn = Rotation.from_rotvec([angle * (dim == 3), 0, angle]).as_matrix()
    geometry.mesh.geometry.x[:] = geometry.mesh.geometry.x @ turn.T
    model, turn = (
        Elasticity(geometry, 100, 0.25, 2, "strain" if dim == 3 else "stress"),
        turn[:dim, :dim],
    )
    model.fix(["left", "bottom", "front"][:dim], component="normal")
    model.fix("right", -0.01, "normal")
    solution = model.solve()
    strain = turn @ np.diag([-0.01, 0.0025, 0.0025][:dim]) @ turn.T
    assert nodal_error(solution.u, lambda x: strain @ x[:dim]) < 1e-9
    np.testing.assert_allclose(solution.reaction("left"), turn[:, 0], atol=1e-6)
    np.testing.assert_allclose(solution.reaction("bottom"), 0, atol=1e-6)


def test_a_curved_roller_beside_a_period():
    model = Elasticity(sector(1, 0.7, 0.15), 100, 0)
    model.periodic("start", "end", angle=0.7)
    model.fix("outer", component="normal")
    model.pressure("inner", 1)
    with pytest.warns(UserWarning, match="No condition resists"):
        solution = model.solve()
    assert nodal_error(solution.u, lambda x: x[:2] * (4 / (x[0] ** 2 + x[1] ** 2) - 1) / 500) < 3e-6


def test_mistakes_are_named():
    model = Elasticity(join(a=block((0, 0), (1, 1), 0.3), b=block((0, 1.2), (1, 2), 0.3)), 1, 0)
    with pytest.raises(InputError, match="'a.top' and 'b.bottom' do not meet"):
        model.tie("a.top", "b.bottom")
    for period in ({"shift": (-1, 0)}, {"shift": (1.01, 0)}, {"shift": (1, 0.1)}, {"angle": 1}):
        with pytest.raises(InputError, match="does not map the region 'a.left' onto 'a.right'"):
            model.periodic("a.left", "a.right", **period)
    with pytest.raises(InputError, match="two different surfaces"):
        model.periodic("a.left", "a.left", (0, 0))
    with pytest.raises(InputError, match="either a shift"):
        model.periodic("a.left", "a.right")
    with pytest.raises(InputError, match="must not be zero"):
        model.periodic("a.left", "a.right", angle=1, axis=((0, 0), (0, 0, 0)))
    with pytest.raises(InputError, match="slip"):
        dualfem.Stokes(model.geometry, 1).fix("a.top", component="normal")
