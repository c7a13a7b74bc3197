"""Solutions stay as they were returned, and models follow what the user changes."""

import numpy as np
import pytest
import pyvista as pv
import ufl
from dolfinx import fem
from parts import ring
from support import grid

from dualfem import Elasticity, InputError, Membrane, Plane, Stokes, join, rectangle

pytestmark = pytest.mark.parallel


def changeable(mesh, kind):
    """A material of value one, and the function that sets it."""
    if kind == "function":
        box = [1.0]
        return lambda x: box[0] + 0 * x[0], lambda value: box.__setitem__(0, value)
    if kind == "field":
        field = fem.Function(fem.functionspace(mesh, ("DG", 0)))
        field.x.array[:] = 1.0
        return field, field.x.array.fill
    constant = fem.Constant(mesh, 1.0)
    return constant, constant.value.fill


@pytest.mark.parametrize("kind", ["constant", "field", "function"])
@pytest.mark.parametrize("dim, degree, own", [(2, 1, False), (3, 2, False), (2, 2, True)])
def test_stress_is_that_of_the_solve(folder, kind, dim, degree, own):
    bar = grid([0] * dim, [1] * dim, 2)
    young, change = changeable(bar.mesh, kind)
    if own:
        modulus = (lambda: young(np.zeros(1))) if kind == "function" else (lambda: young)
        stress = lambda u: modulus() * ufl.sym(ufl.grad(u))  # noqa: E731
        form = lambda u, v: ufl.inner(stress(u), ufl.grad(v)) * ufl.dx  # noqa: E731
        model = Elasticity.from_form(bar, form, degree=degree, stress=stress)
    else:
        model = Elasticity(bar, young, 0.0, degree)
    model.fix("left")
    model.traction("right", np.eye(dim)[0])
    solutions = [model.solve()]
    for solution in model.steps([0, 1, 2]):
        solutions.append(solution)
        change(2.0 * len(solutions))
    for solution, tip in zip(solutions, [1, 1, 0.25], strict=True):
        assert solution.at([1] * dim)[0] == pytest.approx(tip)
        assert pv.read(solution.write(folder / f"{tip}-{solution.time}.vtu"))["stress"][
            :, 0
        ] == pytest.approx(1)


@pytest.mark.parametrize("subdomains", [1, 4])
def test_a_tension_that_depends_on_time(subdomains):
    square = rectangle((0, 0), (1, 1), 8)
    model = Membrane(square, lambda x, t: t + 0 * x[0])
    model.fix("left")
    model.load(1)
    model.obstacle(upper=0.3)
    tips = [each.at((1, 0.5)) for each in model.steps([0, 1, 2, 4], subdomains=subdomains)]
    assert tips == pytest.approx([0.3, 0.25, 0.125])
    with pytest.raises(InputError, match="tension must be positive"):
        model.solve()


@pytest.mark.parametrize(
    "element, solver", [("taylor-hood", "auto"), ("crouzeix-raviart", "multigrid")]
)
def test_a_flows_viscosity_and_density_are_followed(element, solver):
    channel = rectangle((0, 0), (1, 1), 2, "triangle").refine(2)
    density = fem.Constant(channel.mesh, 1.0)

    def model_of(viscosity, density):
        model = Stokes(channel, viscosity, element, density)
        model.fix(["top", "bottom"])
        model.load((1, 0))
        return model

    steps = model_of(lambda x, t: t**2 + 0 * x[0], density).steps([0, 1, 2], solver)
    first = next(steps)
    density.value = 3.0
    wanted = next(model_of(4, 3).steps([1, 2], solver, initial=first.u))
    assert next(steps).energy == pytest.approx(wanted.energy, rel=1e-3)


@pytest.mark.parametrize("dim, degree", [(2, 1), (2, 2), (3, 1), (3, 2)])
def test_a_moved_mesh_is_followed_and_old_solutions_stay(folder, dim, degree):
    up = np.eye(dim)[-1]
    geometry = join(a=grid(up + 0.0, up + 1, 3), b=grid([0] * dim, [1] * dim, 2))
    model = Elasticity(geometry, 100, 0.0, degree)
    model.fix("a.top", -0.03 * up)
    model.fix("b.left", component=0)
    model.fix(lambda x: x[1] < 1e-9, component=1) if dim == 3 else None
    model.contact("a.bottom", "b.top")
    model.contact("b.bottom", Plane([0] * dim, up))
    before = model.solve()
    x = geometry.mesh.geometry.x
    x[:, dim - 1] *= 1.5
    x[:, 0] *= 2
    after = model.solve()
    for solution, height, width in ((before, 2, 1), (after, 3, 2)):
        contact = solution.interface("a.bottom")
        assert contact.pressure == pytest.approx(3 / height)
        assert contact.force[-1] == pytest.approx(3 / height * width)
        assert contact.points[:, -1] == pytest.approx(height / 2)
        assert solution.at(0.9 * height * up + 0.05)[-1] == pytest.approx(-0.027 - 0.0015 / height)
        written = pv.read(solution.write(folder / f"{height}.vtu"))
        assert written.points[:, dim - 1].max() == pytest.approx(height)
        assert written["stress"][:, dim - 1] == pytest.approx(-3 / height)
    assert ", 3]" in geometry.describe()


def test_values_and_new_models_see_the_moved_mesh():
    disc = ring(0, 1, 0.4, order=2)
    old = Membrane(disc, degree=1)
    old.fix("outer", lambda x: x[0])
    old.solve().at((0, 0))
    disc.mesh.geometry.x[:, 0] += 5
    new = Membrane(disc.refine())
    new.fix(lambda x: np.hypot(x[0] - 5, x[1]) > 0.99, lambda x: x[0])
    assert [each.solve().at((5.5, 0)) for each in (old, new)] == pytest.approx([5.5, 5.5], abs=0.01)


def test_moving_the_mesh_during_steps_is_refused():
    square = rectangle((0, 0), (1, 1), 2)
    model = Membrane(square)
    model.fix("left")
    with pytest.raises(InputError, match="moved during steps"):
        for _ in model.steps([0, 1, 2]):
            square.mesh.geometry.x[:, 0] *= 2
