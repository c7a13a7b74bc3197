"""Solid against other codes' values, and beyond collapse and buckling."""

import deforming
import numpy as np
import pytest
from parts import at, block, graded, part, ring
from support import grid

from dualfem import (
    ConvergenceError,
    Coulomb,
    Hooke,
    InputError,
    NeoHooke,
    Newton,
    Plane,
    Plastic,
    Solid,
    Sphere,
    join,
)

pytestmark = [pytest.mark.parallel, pytest.mark.slow]


def quarter(inner, size):
    def draw(occ):
        disc = [(2, occ.addDisk(0, 0, 0, 1, 1))]
        disc = occ.cut(disc, [(2, occ.addDisk(0, 0, 0, inner, inner))])[0] if inner else disc
        occ.intersect(disc, [(2, occ.addRectangle(0, 0, 0, 2, 2))])

    faces = {"outer": lambda low, high: high[:2].min() > 0.99}
    if inner:
        faces["inner"] = lambda low, high: 0.1 < high[:2].min() < 0.99
    return part(draw, 2, size, 2, left=at(0, 0), bottom=at(1, 0), **faces)


def squeezed_disc(size):
    model = Solid(quarter(0, size), NeoHooke(1, 0.3))
    model.fix(["left", "bottom"], component="normal")
    model.contact("outer", Plane(lambda t: (0, 1 - t), (0, -1)))
    return model


def test_a_disc_between_planes_meets_getfem():
    solutions = list(squeezed_disc(0.04).steps(np.linspace(0, 0.5, 6)))
    forces = [-2 * each.interface().force[1] for each in solutions]
    assert forces == pytest.approx([0.084445, 0.226052, 0.437650, 0.748680, 1.202123], 5e-4)
    assert solutions[-1].at((1, 0))[0] == pytest.approx(0.16658, 2e-4)
    assert sum(each.report.outer_iterations for each in solutions) <= 28


def ironed(mu, steps):
    model = Solid(grid((0, -2), (6, 0), (36, 10)), NeoHooke(1, 0.3), degree=2)
    model.fix("bottom")
    iron = Sphere(lambda t: (2 + max(t - 1, 0), 1 - 0.4 * min(t, 1)), 1)
    model.contact("top", iron, Coulomb(mu) if mu else None)
    solutions = list(model.steps(np.linspace(0, 3, 3 * steps + 1)))
    assert sum(each.report.outer_iterations for each in solutions) <= 5 * len(solutions)
    return np.array([each.interface().force * [1, -1] for each in solutions[steps - 1 :: steps]])


@pytest.mark.parametrize(
    "mu, wanted",
    [
        (0, [(0.00164, 0.41470), (0, 0.41865), (-0.00164, 0.41470)]),
        (0.2, [(0.00646, 0.41429), (0.08498, 0.42063), (0.08141, 0.41506)]),
    ],
)
def test_ironing_meets_getfem_whatever_the_step(mu, wanted):
    coarse, fine = ironed(mu, 5), ironed(mu, 10)
    assert fine == pytest.approx(np.array(wanted), rel=0.01, abs=1e-3)
    assert fine == pytest.approx(coarse, rel=0.01, abs=5e-4)


def test_a_cylinder_dents_a_block_as_in_getfem():
    geometry = block((0, -20), (20, 0), graded(0.2, 0.25, core=3), 2)
    model = Solid(geometry, Plastic(2e5, 0.3, 400, 2000), strain="small")
    model.fix("bottom")
    model.fix("left", component=0)
    model.contact("top", Sphere(lambda t: (0, 100 - 0.1 * min(t, 2 - t)), 100))
    *_, deepest, after = model.steps([*np.linspace(0, 1, 11), 2])
    assert -2 * deepest.interface().force[1] == pytest.approx(6612, 0.01)
    assert -after.at((0, 0))[1] == pytest.approx(0.05746, 0.01)
    assert not after.interface().force.any()


def test_step_42_of_deal_ii():
    model = Solid(grid((0, 0, 0), (1, 1, 1), 8), Plastic(2e5, 0.3, 489.90, 2331.0), strain="small")
    model.fix("bottom")
    model.fix(["left", "right", "front", "back"], component=(0, 1))
    model.contact("top", Sphere((0.5, 0.5, 1.59), 0.6))
    assert -model.solve().interface().force[2] == pytest.approx(37.3058, 1e-4)


@pytest.mark.parametrize("degree, strain", [(1, "small"), (2, "small"), (2, "finite")])
def test_a_thick_tube_collapses_at_its_limit(degree, strain, folder):
    model = Solid(
        quarter(0.5, 0.05 * degree), Plastic(2e5, 0.3, 20), degree, strain=strain, mixed=True
    )
    model.fix(["left", "bottom"], component="normal")
    model.pressure("inner", lambda x, t: t * 2 / np.sqrt(3) * 20 * np.log(2))
    with pytest.raises(ConvergenceError, match=r"reached t = [01]\.\d+ .*collapses") as caught:
        for solution in model.steps([0, 0.5, 0.9, 1.2]):
            solution.write(folder / "tube.pvd")
    last = caught.value.solution
    assert last.time == pytest.approx(1, abs=0.01) and last.report.status == "stalled"
    assert max(last.report.residuals.values()) < 1e-8 and last.von_mises.x.array.max() < 20.5
    assert last.write(folder / "tube.pvd").read_text().count("<DataSet") == 3


@pytest.mark.parametrize("dim, solver", [(2, "auto"), (3, "auto"), (2, "smale")])
def test_a_column_buckles_at_eulers_load(dim, solver):
    up, thickness = np.eye(dim)[-1], 0.02
    geometry = grid([0] * dim, thickness + (1 - thickness) * up, [*[1] * (dim - 1), 20])
    model = Solid(geometry, Hooke(1, 0), degree=2)
    model.fix("bottom")
    model.traction("top", tuple(-2 * np.pi**2 / 4 * thickness**2 / 12 * up))
    with pytest.raises(ConvergenceError, match=r"reached (49\.[6-9]|50\.[01])% .*buckles"):
        model.solve(solver)


def test_a_crease_is_no_buckling():
    ring_between_planes = deforming.job(114)[0]
    with pytest.warns(UserWarning, match=r"Near x = \[0\.8.*would crease"):
        assert len(list(ring_between_planes.model.steps([0, 0.5, 1]))) == 2


@pytest.mark.parametrize("seed, steps", [(84, 1), (164, 2), (634, 2), (734, 1)])
def test_a_long_step_does_not_land_on_a_fold(seed, steps):
    forces = []
    for count in (steps, 12):
        ring_between_planes = deforming.job(seed)[0]
        *_, last = ring_between_planes.model.steps(np.linspace(0, 1, count + 1))
        forces.append(last.interface(*ring_between_planes.obstacles[0]).force[1])
    assert forces[0] == pytest.approx(forces[1], 0.02)


def test_a_ring_buckles_under_a_pressure_that_follows_it():
    model = Solid(ring(0.98, 1, 0.04, 2), Hooke(1, 0))
    model.fix(lambda x: np.hypot(x[0] - 1, x[1]) < 1e-9)
    model.fix(lambda x: np.hypot(x[0] - 0.98, x[1]) < 1e-9, component=1)
    model.pressure("outer", lambda x, t: t * 0.02**3 / 12 / 0.99**3)
    with pytest.raises(ConvergenceError) as caught:
        list(model.steps([0, 2, 3.5]))
    assert caught.value.solution.time == pytest.approx(3, 0.02)


def test_a_moment_rolls_a_strip_into_a_circle():
    model = Solid(grid((0, -0.005), (1, 0.005), (40, 1)), Hooke(1, 0), degree=2)
    model.fix("left")
    model.remote_load("right", (1, 0), moment=lambda x, t: t * 2 * np.pi * 0.01**3 / 12)
    half, whole = model.steps([0, 0.5, 1])
    assert half.at((1, 0)) == pytest.approx([-1, 2 / np.pi], abs=0.01)
    assert whole.at((1, 0)) == pytest.approx([-1, 0], abs=0.02)
    assert whole.reaction_moment("left", (0, 0)) == pytest.approx(-2 * np.pi * 0.01**3 / 12, 1e-5)


def test_a_load_that_jumps_is_ramped():
    def tip(load):
        model = Solid(grid((0, 0), (1, 0.01), (40, 1)), Hooke(1, 0), degree=2)
        model.fix("left")
        model.traction("right", lambda x, t: (0, load(t) * 10 * 0.01**2 / 12))
        return list(model.steps([0, 1, 2]))[-1].at((1, 0.005))

    for load in (lambda t: 1, lambda t: t / 2, lambda t: 1.0 * (t > 1.3)):
        assert tip(load) == pytest.approx([-0.555, 0.8106], abs=2e-3)  # Mattiasson's elastica


def test_a_block_slides_away_once_friction_is_spent():
    def pushed(shear):
        model = Solid(grid((0, 0), (2, 0.5), (8, 2)), NeoHooke(100, 0.3))
        model.traction("top", lambda x, t: (shear(t), -1))
        model.contact("bottom", Plane((0, 0), (0, 1)), Coulomb(0.3))
        return model

    with pytest.raises(ConvergenceError) as caught:
        list(pushed(lambda t: t).steps([0, 0.2, 0.5]))
    assert caught.value.solution.time == pytest.approx(0.3, 0.01)
    with pytest.raises(InputError, match="more than friction"):
        pushed(lambda t: 0.5).solve()


def test_a_body_that_nothing_holds_is_named():
    model = Solid(join(a=grid((0, 0), (1, 1), 2), b=grid((0, 2), (1, 3), 2)), NeoHooke(1, 0.3))
    model.fix("a.bottom")
    with pytest.raises(InputError, match="Nothing holds.*'b'"):
        model.solve()


def test_an_incompressible_solid_is_not_squeezed():
    model = Solid(grid((0, 0), (1, 1), 3), NeoHooke(1, 0.5), 2, mixed=True)
    model.fix(["left", "right", "bottom"], component="normal")
    model.contact("top", Plane(lambda t: (0, 1.05 - 0.1 * t), (0, -1)))
    with pytest.raises(ConvergenceError) as caught:
        list(model.steps([0, 1]))
    assert caught.value.solution.time == pytest.approx(0.5, abs=0.01)


def test_the_solvers_limit_is_named():
    with pytest.raises(ConvergenceError, match="max_products") as caught:
        list(squeezed_disc(0.2).steps([0.2, 0.3], Newton(max_products=1)))
    assert caught.value.solution.time < 0.3
