import numpy as np
import pytest
import ufl
from support import nodal_error

from dualfem import Elasticity, InputError, Membrane, Plane, rectangle

pytestmark = pytest.mark.parallel


def test_an_orthotropic_block():
    stiffness = np.array([[50.0, 8, 0], [8, 20, 0], [0, 0, 5]])

    def strain(u):
        return ufl.as_vector([u[0].dx(0), u[1].dx(1), u[0].dx(1) + u[1].dx(0)])

    model = Elasticity.from_form(
        rectangle((0, 0), (1, 1), 4),
        lambda u, v: ufl.dot(ufl.as_matrix(stiffness) * strain(u), strain(v)) * ufl.dx,
    )
    model.fix("left", component=0)
    model.pressure("top", 1)
    model.contact("bottom", Plane((0, 0), (0, 1)))
    across, along, _ = np.linalg.solve(stiffness, [0, -1, 0])
    assert nodal_error(model.solve(subdomains=5).u, lambda x: (across * x[0], along * x[1])) < 1e-8


@pytest.mark.parametrize("kernel", [None, "constant", [1], [lambda x: 2 + 0 * x[0]]])
def test_a_boundary_spring_holds_only_some_subdomains(kernel):
    geometry = rectangle((0, 0), (1, 1), 6)
    on_left = ufl.conditional(ufl.SpatialCoordinate(geometry.mesh)[0] < 1e-9, 2.0, 0.0)
    model = Membrane.from_form(
        geometry,
        lambda u, v: ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + on_left * u * v * ufl.ds,
        kernel,
    )
    model.load(1, "right")
    assert nodal_error(model.solve(subdomains=(3, 3)).u, lambda x: 0.5 + x[0]) < 1e-7


@pytest.mark.parametrize(
    "cause, form",
    [
        ("not symmetric", lambda u, v: u.dx(0) * v * ufl.dx),
        ("bilinear", lambda u, v: v * ufl.dx),
        ("bilinear", lambda u, v: u * v),
        ("cells", lambda u, v: ufl.jump(u) * ufl.jump(v) * ufl.dS),
        ("not positive", lambda u, v: -u * v * ufl.dx),
        ("indefinite", lambda u, v: (ufl.inner(ufl.grad(u), ufl.grad(v)) - 30 * u * v) * ufl.dx),
        ("function of the trial", "laplace"),
    ],
)
def test_a_wrong_form_is_named(cause, form):
    with pytest.raises(InputError, match=cause):
        model = Membrane.from_form(rectangle((0, 0), (1, 1), 8), form)
        model.fix("left")
        model.load(1)
        model.solve()


def test_an_incomplete_kernel_is_named():
    model = Elasticity.from_form(
        rectangle((0, 0), (1, 1), 6),
        lambda u, v: ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) * ufl.dx,
        "constant",
    )
    model.fix("left")
    model.load((0, 1))
    with pytest.raises(InputError, match="kernel"):
        model.solve(subdomains=(3, 3))
