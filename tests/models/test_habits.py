"""What users of FEniCSx expect: Constants, indices, tags, and their own order of imports."""

import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from support import nodal_error, python

import dualfem
from dualfem import Coulomb, Elasticity, InputError, Membrane, Plane, Solid, Stokes, rectangle

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def square(cells=4):
    return rectangle((0, 0), (1, 1), cells, "triangle")


def facets(geometry, axis, place):
    return mesh.locate_entities_boundary(geometry.mesh, 1, lambda x: np.isclose(x[axis], place))


def cells_left_of(geometry, place):
    return mesh.locate_entities(geometry.mesh, 2, lambda x: x[0] < place + 1e-9)


def every_value_of_a_solid(geometry, kind, c):
    material = (
        (c(100), c(0.3)) if kind is Elasticity else [dualfem.Plastic(c(100), c(0.3), c(0.4), c(9))]
    )
    model = kind(geometry, *material)
    model.fix("left", (c(0), c(-1e-3)))
    model.fix("right", c(1e-3), "normal")
    model.force((0.6, 1), c((0.01, -0.05)))
    model.force((0.3, 1), (0, 2 * c(-0.01)))
    model.remote_load("top", (0.5, 2), c((0, -0.1)), c(0.02))
    model.load(c((0, -0.1)))
    model.traction("top", c((0.01, 0)))
    model.pressure("top", c(0.05))
    model.thermal_strain(c(1e-4))
    model.preload(lambda x: np.abs(x[0] - 0.5) < 0.25, c(0.1), (1, 0))
    model.contact("bottom", Plane(c((0, 0)), (0, 1)), Coulomb(c(0.2)), gap=c(1e-4))
    return model.solve()


def every_value_of_a_flow(geometry, _, c):
    laws = {
        lambda x: x[0] < 0.5: c(2),
        lambda x: x[0] > 0.5: dualfem.NonNewtonian(lambda rate: c(1) + rate),
    }
    model = Stokes(geometry, laws, density=c(3), convection=True)
    model.traction("left", c((9, 0)))
    model.slip("bottom", c(0.5), c(2))
    model.leak("top", c(4), c(5))
    return next(model.steps([0, 1], initial=c((0.1, 0))))


def every_value_of_a_membrane(geometry, _, c):
    model = Membrane(geometry, c(2))
    model.fix("left", c(0.1))
    model.load(c(-4))
    model.obstacle(c(-0.2), {"right": c(-0.1)})
    return model.solve()


@pytest.mark.parallel
@pytest.mark.parametrize(
    "solved, kind",
    [
        (every_value_of_a_solid, Elasticity),
        (every_value_of_a_solid, Solid),
        (every_value_of_a_flow, None),
        (every_value_of_a_membrane, None),
    ],
)
def test_a_constant_does_what_its_number_does(solved, kind):
    geometry = square()
    plain = solved(geometry, kind, lambda value: value)
    wrapped = solved(
        geometry, kind, lambda value: fem.Constant(geometry.mesh, np.array(value, float))
    )
    assert wrapped.energy == pytest.approx(plain.energy, 1e-7)
    assert wrapped.at((0.7, 0.6)) == pytest.approx(plain.at((0.7, 0.6)), 1e-6)


def test_a_point_force_follows_an_expression_of_constants():
    model = Elasticity(geometry := square(), 1, 0.3)
    angle, size = (fem.Constant(geometry.mesh, each) for each in (0.0, 1.0))
    model.fix("left")
    model.force((1, 1), ufl.as_vector([ufl.cos(angle), ufl.sin(angle)]) / size)
    for angle.value in (0.3, 2.0):
        wanted = [-np.cos(angle.value), -np.sin(angle.value)]
        assert model.solve().reaction("left") == pytest.approx(wanted)
    size.value = 0.0
    with pytest.raises(InputError, match="The force is NaN or infinite"):
        model.solve()


@pytest.mark.parallel
def test_a_solid_gets_to_a_changed_constant_by_parts():
    """Turned by half a circle at once, the end would pass through the body."""
    geometry = rectangle((0, -0.1), (3, 0.1), (15, 1))
    model, angle = Solid(geometry, dualfem.NeoHooke(1, 0), 2), fem.Constant(geometry.mesh, 0.01)
    x = ufl.SpatialCoordinate(geometry.mesh)
    radius = 3 / angle - x[1]
    model.fix("left")
    model.fix(
        "right", ufl.as_vector([radius * ufl.sin(angle), 3 / angle - radius * ufl.cos(angle)]) - x
    )
    steps = model.steps([0, 1, 2])
    next(steps)
    angle.value = 5.0
    solution = next(steps)
    assert solution.report.increments > 1 and angle.value == 5.0
    assert solution.at((1.5, 0)) == pytest.approx(
        [0.6 * np.sin(2.5) - 1.5, 0.6 - 0.6 * np.cos(2.5)], abs=0.01
    )


@pytest.mark.parametrize(
    "kind, material", [(Elasticity, (1e3, 0)), (Solid, [dualfem.Hooke(1e3, 0)])]
)
def test_an_obstacle_that_a_constant_moves_drags(kind, material):
    model = kind(geometry := square(), *material)
    shift = fem.Constant(geometry.mesh, 0.0)
    model.pressure("top", 1)
    model.contact("bottom", Plane((shift, 0), (0, 1)), Coulomb(0.5))
    for solution in model.steps([0, 1, 2, 3]):
        assert solution.at((0.5, 0))[0] == pytest.approx(shift.value, abs=1e-6)
        shift.value += 0.01


@pytest.mark.parallel
def test_indices_do_what_names_do():
    geometry, found = square(), []
    named = ("left", "top", "bottom", lambda x: x[0] < 0.5)
    indexed = (
        facets(geometry, 0, 0),
        facets(geometry, 1, 1),
        facets(geometry, 1, 0),
        cells_left_of(geometry, 0.5),
    )
    for left, top, bottom, half in (named, indexed):
        model = Elasticity(geometry, 100, 0.3)
        model.fix(left, component=0)
        model.pressure([top, "right"], 1)
        model.load((0, -2), half)
        model.contact(bottom, floor := Plane((0, 0), (0, 1)), Coulomb(0.1))
        solution = model.solve()
        forces = [solution.interface(bottom, each).force for each in (None, floor)]
        found.append(np.r_[solution.energy, solution.reaction(left), *forces])
    assert found[1] == pytest.approx(found[0]) and found[1][-1] == pytest.approx(2)


@pytest.mark.parallel
def test_indices_name_two_bodies_and_the_walls_of_a_flow():
    geometry = dualfem.join(a=square(3), b=rectangle((0, 1.01), (1, 2), 4, "triangle"))
    model, faces = Elasticity(geometry, 100, 0), [facets(geometry, 1, y) for y in (1, 1.01)]
    model.fix("a.bottom")
    model.pressure("b.top", 1)
    model.contact(*faces, Coulomb(0.2))
    solution = model.solve()
    assert solution.interface(faces[1].copy()).force == pytest.approx([0, 1], abs=1e-7)
    assert solution.interface(*faces).force == pytest.approx([0, -1], abs=1e-7)
    flow = Stokes(channel := square(), 1)
    flow.periodic(facets(channel, 0, 0), facets(channel, 0, 1), (1, 0))
    flow.slip([facets(channel, 1, 0), facets(channel, 1, 1)], 0, 1)
    flow.load((2, 0))
    assert nodal_error(flow.solve().u, lambda x: (1 + x[1] * (1 - x[1]), 0)) < 1e-7


@pytest.mark.parallel
def test_a_membrane_tells_cells_from_boundary_facets():
    model = Membrane(geometry := square(8))
    right = facets(geometry, 0, 1)
    model.fix("left")
    model.load(3, cells_left_of(geometry, 0.5))
    model.load(1, right)
    model.obstacle(lower=-9, region=right)
    model.obstacle(upper=9, region=right.copy())
    solution = model.solve()
    assert solution.reaction("left") == pytest.approx(-2.5) and len(solution.interface().gap) == 9


def test_mesh_tags_say_what_indices_are():
    geometry = square()
    tags = mesh.meshtags(geometry.mesh, 2, cells := cells_left_of(geometry, 0.5), 1)
    model = Membrane(geometry, {lambda x: x[0] > 0: 1, tags: 7}, 2)
    model.fix(tags)
    model.load(2)
    assert model.solve().at((1, 0.5)) == pytest.approx(0.25)
    with pytest.warns(UserWarning, match="could be those of both cells and facets"):
        model.fix(cells)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "region, message",
    [
        (np.array([10**6]), "no facet and no cell"),
        (np.array([-1]), "no facet and no cell"),
        (np.ones(3, bool), "flatnonzero"),
        (np.array([0.5]), "must list the indices"),
        (np.array([], int), "has no nodes"),
    ],
)
def test_wrong_indices_are_named(region, message):
    with pytest.raises(InputError, match=message):
        Membrane(square()).fix(region)


@pytest.mark.parallel
def test_a_tag_of_both_kinds_warns_where_either_would_do():
    plain = square()
    tags = [
        mesh.meshtags(plain.mesh, dim, each, 1)
        for dim, each in ((2, cells_left_of(plain, 1)), (1, facets(plain, 0, 0)))
    ]
    geometry = dualfem.Geometry(plain.mesh, *tags)
    solid, membrane = Elasticity(geometry, {1: 1}, 0.3), Membrane(geometry)
    solid.traction(1, (1, 0))
    solid.load((1, 0), 1)
    for taken, call in [
        ("facets", lambda: solid.fix(1)),
        ("cells", lambda: membrane.load(1, 1)),
        ("facets", lambda: membrane.obstacle(0, region=1)),
    ]:
        with pytest.warns(UserWarning, match=f"stands for both.*the {taken} are taken") as caught:
            call()
        assert caught[0].filename == __file__


def test_warnings_point_at_the_users_line():
    def sliding(cells):
        geometry = dualfem.join(a=square(cells), b=rectangle((0, 1), (1, 2), cells, "triangle"))
        model = Elasticity(geometry, 1, 0.499)
        model.fix("a.bottom")
        model.fix("b.top", (0.7, -0.01))
        model.contact("a.top", "b.bottom")
        return model

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dualfem.study(sliding, [3, 4])
        list(sliding(3).steps([0, 1]))
    assert len(caught) == 6 and {each.filename for each in caught} == {__file__}
    assert len({each.lineno for each in caught}) == 3


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["membrane", "mini", "curved"])
def test_values_at_many_points(kind):
    if kind == "membrane":
        model = Membrane(dualfem.join(a=square(), b=rectangle((1, 0), (2, 1), 3, "triangle")))
        model.fix("b.right", 1)
    elif kind == "mini":
        model = Stokes(square(), 1, "mini")
    else:
        x = (geometry := rectangle((0, 0), (1, 1), 3)).mesh.geometry.x
        x[:, 1] *= 1 + x[:, 0] ** 2
        model = Elasticity(geometry, 1, 0.3, 2)
    model.fix(lambda x: x[0] < 1e-9)
    model.load(1 if kind == "membrane" else (0, 1))
    solution = model.solve()
    points = np.r_[np.random.default_rng(0).random((20, 2)), [(1, 0.5), (0, 0), (1, 1)]]
    assert solution.at(points) == pytest.approx(np.array([solution.at(x) for x in points]))
    assert len(solution.at(points[:0])) == 0 and len(solution.at(points[:1])) == 1
    for wrong, message in (
        ([(0, 0), (0.5, 7)], r"\(0.5, 7.0\) lies outside"),
        (points.T, "n rows"),
    ):
        with pytest.raises(InputError, match=message):
            solution.at(wrong)


@pytest.mark.parametrize("first", ["import dolfinx.fem.petsc", "from petsc4py import PETSc"])
def test_fenicsx_may_be_imported_first(first):
    script = "import sys; assert 'mpi4py' not in sys.modules; {}; import dualfem; dualfem.Membrane"
    finished = python("-c", script.format(first))
    assert finished.returncode == 0, finished.stderr
