"""Solids with a pressure field."""

import numpy as np
import pytest
import ufl
from parts import block
from support import DUAL_SOLVERS, grid, integral, nodal_error

from dualfem import ConvergenceError, Coulomb, Elasticity, InputError, Newton, Plane, join

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("poisson", [-0.3, 0.4999, 0.5])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("simplices", [False, True])
def test_nothing_locks(simplices, degree, poisson):
    errors = []
    for count in (8, 16):
        geometry = grid((0, 0), (1, 1), count, simplices)
        x, mu = ufl.SpatialCoordinate(geometry.mesh), 1 / (2 + 2 * poisson)
        give = (1 - 2 * poisson) / (2 * mu * poisson)
        stream, potential = ufl.sin(2 * x[0] + 1) * ufl.exp(x[1]), ufl.cos(3 * x[0]) * (x[1] - 0.5)
        exact = ufl.as_vector([stream.dx(1), -stream.dx(0)]) + give * ufl.grad(potential)
        stress = 2 * mu * ufl.sym(ufl.grad(exact)) - 9 * potential * ufl.Identity(2)
        model = Elasticity(geometry, 1, poisson, degree, mixed=True)
        model.fix(["left", "right", "bottom"], exact)
        model.traction("top", stress[:, 1])
        model.load(-ufl.div(stress))
        solution = model.solve(rtol=1e-10)
        misfits = solution.u - exact, solution.stress[0, 0] - stress[0, 0]
        errors.append([integral(each**2 * ufl.dx(degree=6)) ** 0.5 for each in misfits])
    assert (np.log2(np.divide(*errors)) > [degree + 0.75, degree - 0.2]).all()
    assert errors[1][0] < 0.03**degree


def pad(dim, degree, poisson):
    """A graded rubber, pressed on a rough floor and heated."""
    geometry = block([0] * dim, [1] * dim, 0.12 * dim * degree)
    up = np.eye(dim)[-1]
    model = Elasticity(
        geometry,
        lambda x: 3 + 2 * x[0],
        poisson,
        degree,
        mixed=True,
    )
    model.fix("top", -0.02 * up)
    model.thermal_strain(lambda x: 0.01 * x[0])
    model.contact("bottom", Plane(0 * up, up), Coulomb(0.3))
    return model


@pytest.mark.three_ranks
@pytest.mark.parametrize(
    "dim, degree, poisson", [(2, 1, 0.5), (2, 2, 0.3), (3, 1, 0.45), (3, 2, 0.5)]
)
def test_routes_and_subdomains_agree(dim, degree, poisson):
    model = pad(dim, degree, poisson)
    first = model.solve()
    np.testing.assert_allclose(first.reaction("top"), -first.interface().force, atol=1e-7)
    others = [model.solve(subdomains=each) for each in (2, 6)]
    for other in (*others, model.solve(Newton(preconditioner="factored"))):
        assert other.energy == pytest.approx(first.energy, 1e-7)
        assert np.abs(other.p.x.array - first.p.x.array).max() < 1e-5


@pytest.mark.parametrize("solver", DUAL_SOLVERS)
@pytest.mark.parametrize("degree", [1, 2])
def test_two_floating_rubbers_pass_the_patch_test(degree, solver):
    geometry = join(a=block((0, 1), (1, 2), 0.3), b=block((0, 0), (1, 1), 0.4))
    model = Elasticity(geometry, {"a": 3, "b": 6}, 0.5, degree, mixed=True)
    model.fix(["a.left", "b.left"], component=0)
    model.pressure("a.top", 0.02)
    model.contact("a.bottom", "b.top")
    model.contact("b.bottom", Plane((0, 0), (0, 1)))
    solution = model.solve(solver, subdomains=4)
    np.testing.assert_allclose(solution.at((1, 2)), [0.005, -0.0075], 1e-5)
    np.testing.assert_allclose(solution.p.x.array, 0.01, 1e-4)


@pytest.mark.parametrize("degree", [1, 2])
def test_pressure_and_stress_jump_between_bonded_materials(degree, folder):
    import pyvista

    young = lambda x: np.where(x[1] < 0.5, 3, 30)  # noqa: E731
    model = Elasticity(grid((0, 0), (1, 1), 4, True), young, 0.5, degree, mixed=True)
    model.fix("left", component=0)
    model.fix("bottom", component=1)
    model.fix("right", 0.01, 0)
    solution = model.solve()
    y = ufl.SpatialCoordinate(model.geometry.mesh)[1]
    assert (
        integral((solution.stress[0, 0] - ufl.conditional(y < 0.5, 0.04, 0.4)) ** 2 * ufl.dx)
        < 1e-14
    )
    written = pyvista.read(solution.write(folder / "layers.vtu"))["stress"][:, 0]
    assert set(np.round(written, 6)) == {0.04, 0.4}


def test_an_enclosed_rubber_keeps_its_volume():
    def enclosed(motion, heat=0):
        model = Elasticity(block((0, 0), (1, 1), 0.3), 3, 0.5, 2, mixed=True)
        model.fix("skin", motion)
        model.load((0, -2))
        model.thermal_strain(heat)
        return model.solve()

    solution = enclosed(lambda x: (0.01 * x[0], -0.01 * x[1]))
    assert nodal_error(solution.p, lambda x: 1 - 2 * x[1]) < 1e-6
    np.testing.assert_allclose(solution.reaction("bottom"), [0, 1.02], atol=1e-6)
    for arguments in ((lambda x: (0.01 * x[0], 0),), (0, 0.01)):
        with pytest.raises(InputError, match="cannot change its volume"):
            enclosed(*arguments)


def test_inclined_rollers_cannot_squeeze_an_enclosed_rubber():
    geometry = grid((0, 0), (1, 1), 3)
    geometry.mesh.geometry.x[:, :2] = geometry.mesh.geometry.x[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]]
    model = Elasticity(geometry, 3, 0.5, 2, mixed=True)
    model.fix(["left", "bottom"], component="normal")
    model.fix("top", -0.01, "normal")
    model.fix("right", lambda x, t: 0.01 * (t < 2), "normal")
    steps = model.steps([0, 1, 2])
    np.testing.assert_allclose(next(steps).at((0.8, 0.6)), [0.008, 0.006], 1e-6)
    with pytest.raises(ConvergenceError):
        next(steps)


def test_locking_is_announced():
    geometry = grid((0, 0), (1, 1), 2)
    with pytest.warns(UserWarning, match="likely to lock.*mixed=True"):
        Elasticity(geometry, 1, 0.49)
    with pytest.raises(InputError, match="mixed=True"):
        Elasticity(geometry, 1, 0.5)
    sheet = Elasticity(geometry, 1, 0.5, plane="stress", mixed=True)
    sheet.fix(["left", "bottom"], component="normal")
    sheet.traction("right", (0.1, 0))
    np.testing.assert_allclose(sheet.solve().at((1, 1)), [0.1, -0.05])
