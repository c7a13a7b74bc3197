"""Mass is conserved where conditions meet, or the user is told where it is not."""

import warnings

import numpy as np
import pytest
import ufl
from parts import at, block, graded, part
from support import grid, integral, surface

from dualfem import Stokes, rectangle

pytestmark = pytest.mark.parallel
ELEMENTS = pytest.mark.parametrize(
    "dim, element, simplices",
    [(2, "taylor-hood", True), (2, "taylor-hood", False), (2, "mini", True)]
    + [(3, "taylor-hood", True), (3, "taylor-hood", False), (3, "mini", True)],
)


def flux(solution, geometry, where):
    return integral(ufl.dot(solution.u, ufl.FacetNormal(geometry.mesh)) * surface(geometry, where))


def quietly(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return model.solve(**options)


@ELEMENTS
@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("threshold", [0, 2])
def test_a_plug_inlet_beside_a_slip_wall(dim, element, simplices, closed, threshold):
    geometry, down = grid([0] * dim, [1] * dim, 4, simplices), -np.eye(dim)[-1]
    inlet = lambda x: (x[dim - 1] > 0.999) & (x[0] < 0.501)  # noqa: E731
    wall = lambda x: (x[dim - 1] > 0.999) & (x[0] > 0.499)  # noqa: E731
    model = Stokes(geometry, 1, element)
    model.fix(inlet, 2 * down)
    model.slip([wall, "left", *["front", "back"][: 2 * dim - 4]], threshold)
    model.fix(["right", "bottom"] if closed else "right", down)
    solution = quietly(model, subdomains=3)
    assert flux(solution, geometry, wall) == pytest.approx(0, abs=1e-7)
    assert flux(solution, geometry, inlet) == pytest.approx(-1)
    assert integral(ufl.div(solution.u) * ufl.dx) == pytest.approx(0, abs=1e-7)


@ELEMENTS
def test_a_plug_inlet_between_walls_without_slip(dim, element, simplices):
    geometry = grid([0] * dim, [1] * dim, 4, simplices)
    model = Stokes(geometry, 1, element)
    model.fix("left", np.eye(dim)[0])
    model.fix(["top", "bottom", *["front", "back"][: 2 * dim - 4]])
    solution = quietly(model)
    assert flux(solution, geometry, lambda x: x[0] > 0.999) == pytest.approx(1)
    assert solution.at([0] + [0.5] * (dim - 1)) == pytest.approx(np.eye(dim)[0])


@pytest.mark.parametrize("element", ["taylor-hood", "mini", "crouzeix-raviart"])
def test_a_closed_domain_has_no_sources(element):
    geometry = block((0, 0), (2, 1), graded(0.1, 0.1))
    model = Stokes(geometry, 1, element)
    model.fix("left", lambda x: (np.pi / 2 * np.sin(np.pi * x[1]), 0))
    model.fix("right", (1, 0))
    model.fix(["top", "bottom"])
    solution = quietly(model)
    assert integral(ufl.div(solution.u) * ufl.dx) == pytest.approx(0, abs=1e-7)
    assert flux(solution, geometry, lambda x: x[0] > 1.999) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("order", [1, 2])
def test_a_plug_enters_a_round_nozzle_at_an_angle_to_its_wall(order):
    ends = {"inlet": at(2, 0), "wall": lambda low, high: high[2] - low[2] > 0.5}
    nozzle = part(lambda occ: occ.addCone(0, 0, 0, 0, 0, 1, 1, 0.6), 3, 0.35, order, **ends)
    model = Stokes(nozzle, 1)
    model.fix("inlet", (0, 0, 1))
    model.slip("wall")
    solution = quietly(model)
    inflow, outflow = (flux(solution, nozzle, lambda x, z=z: abs(x[2] - z) < 1e-6) for z in (0, 1))
    # Curved triangles are tight at their nodes, and so only to the order of the element.
    assert outflow == pytest.approx(-inflow, rel=1e-7 if order == 1 else 1e-3)


def test_a_wall_of_one_linear_facet_warns_of_its_leak():
    model = Stokes(rectangle((0, 0), (1, 1), (5, 4), "triangle"), 1, "mini")
    model.fix(lambda x: (x[1] > 0.999) & (x[0] < 0.401), (0, -1))
    model.fix(lambda x: (x[1] > 0.999) & (x[0] > 0.599), (0, -2))
    model.slip(lambda x: (x[1] > 0.999) & (abs(x[0] - 0.5) < 0.101))
    with pytest.warns(UserWarning, match=r"slip wall is off by 0.3 near x = \[0.5, 1.0\]"):
        model.solve()


def test_an_inlet_of_one_linear_facet_warns():
    model = Stokes(rectangle((0, 0), (2, 1), (4, 1), "triangle"), 1, "mini")
    model.fix("left", (3, 0))
    model.fix(["top", "bottom"])
    with pytest.warns(UserWarning, match="through 'left' is off by 3 near"):
        model.solve()
