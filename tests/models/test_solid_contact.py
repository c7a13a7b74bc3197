"""Contact at finite strain, and what assemblies have."""

import os

import deforming
import numpy as np
import pytest
from parts import at, block, dome, part, ring
from support import COMM, grid, nodal_error

from dualfem import (
    Coulomb,
    Elasticity,
    Hooke,
    NeoHooke,
    Plane,
    Plastic,
    Solid,
    Sphere,
    Tresca,
    join,
)

pytestmark = pytest.mark.parallel


def greatest(function):
    return max(COMM.allgather(np.abs(function.x.array).max(initial=0)))


def stack(dim, degree, width=1.0, **options):
    up = np.eye(dim)[-1]
    upper, lower = (
        block([0] * dim, 1 - up / 2, 0.15 * dim),
        block(-up / 2, width * (1 - up), 0.22 * dim),
    )
    return Solid(join(a=upper, b=lower), NeoHooke(1, 0.3), degree, **options)


@pytest.mark.parametrize(
    "dim, degree, plane", [(2, 1, "strain"), (2, 2, "axisymmetric"), (3, 1, "strain")]
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_patch_test_at_finite_strain(dim, degree, plane, order):
    model = stack(dim, degree, plane=plane)
    model.fix(
        ["b.bottom", *(f"{b}.{side}" for b in "ab" for side in ["left", "front"][: dim - 1])],
        component="normal",
    )
    model.pressure("a.top", 0.25)
    model.contact(*["a.bottom", "b.top"][::order], Coulomb(0.3))
    solution = model.solve()
    assert solution.at([1] * (dim - 1) + [0])[0] > 0.05
    assert solution.interface().pressure == pytest.approx(0.25, 1e-6)
    assert solution.interface().shear.max() < 1e-6


@pytest.mark.parametrize("dim, squeeze", [(2, 0), (2, 0.1), (3, 0.1)])
def test_a_quarter_turn_causes_no_stress_and_no_slip(dim, squeeze):
    model = stack(dim, 1, width=1.3)

    def motion(x, t):
        z = x[0] + 1j * x[dim - 1]
        z = (z - 1j * squeeze * min(t, 1) * (x[dim - 1] > 0)) * np.exp(1j * max(t - 1, 0)) - z
        return z.real, *[0] * (dim - 2), z.imag

    model.fix(["a.top", "b.bottom"], motion)
    model.contact("a.bottom", "b.top", Coulomb(0.3))
    before, after = model.steps([0, 1, 1 + np.pi / 2])
    assert after.von_mises.x.array == pytest.approx(before.von_mises.x.array, abs=2e-6)
    assert greatest(after.von_mises) < 1e-7 + 3 * squeeze and after.interface().slip.max() < 1e-5
    force = before.interface().force
    assert after.interface().force[[0, -1]] == pytest.approx([-force[-1], force[0]], abs=1e-6)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("names", [("a.bottom", "b.top"), ("b.skin", "a.skin"), None])
def test_a_block_slides_far_and_off_the_end(names, degree):
    model = stack(2, degree, width=5)
    model.fix("b.bottom")
    model.fix("a.top", lambda x, t: (max(t - 1, 0), -0.01 * min(t, 1)))
    model.contact(*names, Coulomb(0.25)) if names else model.contact_all(Coulomb(0.25))
    _, far, gone = model.steps([0, 1, 4, 6.5])
    sole = far.interface("a.bottom", "b.top")
    assert -sole.force[0] == pytest.approx(0.25 * sole.force[1], 0.1) and sole.force[1] > 0.01
    assert sole.slip.max() == pytest.approx(3, 0.01) and "stick" not in sole.state
    slid = max(COMM.allgather(far._piece.point_data["accumulated_slip"].max(initial=0)))
    assert slid == pytest.approx(3, 0.01)
    sole = gone.interface("a.bottom", "b.top")
    assert (sole.state == "open").all() and not sole.force.any() and greatest(gone.von_mises) < 1e-8


@pytest.mark.parametrize("sizes", [(0.05, 0.12), (0.1, 0.04)])
def test_an_edge_pushes_at_right_angles_to_the_strip_on_it(sizes):
    strip, post = block((0, 0), (2, 0.05), sizes[0]), block((1, -0.4), (1.4, 0), sizes[1])
    model = Solid(join(a=strip, b=post), {"a": Hooke(1, 0), "b": Hooke(10, 0)}, degree=2)
    model.fix("a.left")
    model.fix("b.bottom", lambda x, t: (0, 0.4 * t))
    model.contact("a.bottom", "b.top")
    solution = list(model.steps([0, 0.5, 1]))[-1]
    along, force = (
        [0.3, 0] + solution.at((2, 0)) - solution.at((1.7, 0)),
        solution.interface().force,
    )
    assert np.arctan2(along[1], along[0]) > 0.45
    assert np.arctan2(-force[0], force[1]) == pytest.approx(
        np.arctan2(along[1], along[0]), abs=0.03
    )


@pytest.mark.slow
@pytest.mark.parametrize("size, degree", [(0.3, 1), (0.5, 2)])
def test_shallow_ironing_gets_through(size, degree):
    def draw(occ):
        points = [
            occ.addPoint(*x, 0)
            for x in [(0.2, 0.5), (0.8, 0.95), (1.4, 0.5), (1.4, 1.4), (0.2, 1.4)]
        ]
        lines = [occ.addLine(points[a], points[b]) for a, b in ((2, 3), (3, 4), (4, 0))]
        occ.addPlaneSurface([occ.addCurveLoop([occ.addCircleArc(*points[:3]), *lines])])

    iron = part(draw, 2, 0.2, degree, top=at(1, 1.4), sole=lambda low, high: high[1] < 0.6)
    geometry = join(iron=iron, slab=block((0, -4), (12, 0), lambda x: size - x[1] / 4, degree))
    model = Solid(geometry, {"iron": NeoHooke(6896, 0.32), "slab": NeoHooke(689.6, 0.32)})
    model.fix("slab.bottom")
    model.fix("iron.top", lambda x, t: (max(t - 1, 0), -min(t, 1)))
    model.contact("iron.sole", "slab.top", Coulomb(0.3))
    solutions = list(model.steps(np.linspace(0, 3, 31)))
    assert sum(e.report.outer_iterations for e in solutions) < 8 * sum(
        e.report.increments for e in solutions
    )
    assert solutions[-1].interface().force == pytest.approx([-126, 410], 0.12)


@pytest.mark.slow
def test_a_strip_that_touches_itself_is_two_that_touch_each_other():
    def fork():
        def draw(occ):
            occ.cut(
                [(2, occ.addRectangle(0, -0.3, 0, 2, 0.6))],
                [(2, occ.addRectangle(0.3, -0.2, 0, 2, 0.4))],
            )

        faces = {"upper": at(1, 0.2), "lower": at(1, -0.2), "top": at(1, 0.3), "left": at(0, 0)}
        model = Solid(part(draw, 2, 0.1, **faces), NeoHooke(1, 0.3), degree=2)
        model.fix("left")
        model.pressure("top", 1.5e-4)
        return model

    models = [fork() for _ in range(3)]
    models[0].contact("upper", "lower", Coulomb(0.2))
    models[1].contact("skin", "skin", Coulomb(0.2))
    models[2].contact_all(Coulomb(0.2))
    two, itself, everything = (each.solve() for each in models)
    assert two.at((2, -0.3))[1] < -0.1
    for each in (itself, everything):
        assert each.at((2, -0.3)) == pytest.approx(two.at((2, -0.3)), abs=0.01)
        assert each.interface("upper", "lower").force == pytest.approx(two.interface().force, 0.1)
    shown = itself.interface("skin")
    assert set(np.sign(shown.points[shown.pressure > 0, 1])) == {-1, 1} and not shown.force.any()


@pytest.mark.parametrize("is_rigid", [False, True])
def test_one_long_step_does_not_jump_through_a_strip(is_rigid):
    strip = grid((0, 0), (2, 0.05), (20, 1), simplices=True)
    bodies = (
        {"a": strip}
        if is_rigid
        else {"a": strip, "b": grid((0.9, 0.3), (1.1, 0.4), (3, 2), simplices=True)}
    )
    model = Solid(join(**bodies), NeoHooke(1, 0.3), degree=2)
    model.fix(["a.left", "a.right"])
    if is_rigid:
        model.contact("a.top", Sphere(lambda t: (1, 0.4 - t), 0.1))
    else:
        model.fix("b", lambda x, t: (0, -t))
        model.contact_all()
    assert next(model.steps([0, 0.7])).at((1, 0.05))[1] == pytest.approx(-0.45, abs=0.02)


@pytest.mark.parametrize(
    "solver, subdomains, mixed",
    [
        ("smale", "auto", False),
        ("path-following", 3, False),
        ("interior-point", "auto", False),
        ("auto", 6, False),
        ("auto", 4, True),
    ],
)
@pytest.mark.slow
def test_the_solver_and_the_subdomains_change_only_the_cost(solver, subdomains, mixed):
    model = Solid(
        join(a=dome(1, 0.3, order=2), b=block((-1, -0.5), (1.5, 0), 0.35, 2)),
        {"a": NeoHooke(1, 0.3), "b": Plastic(3, 0.3, 0.1, 1)},
        mixed=mixed,
    )
    model.fix("b.bottom")
    model.fix("a.top", lambda x, t: (0.1 * t, -0.15 * t))
    model.contact("a.arc", "b.top", Coulomb(0.2))
    wanted, found = (next(model.steps([0, 1], *each)) for each in (("auto",), (solver, subdomains)))
    assert found.u.x.array == pytest.approx(wanted.u.x.array, abs=1e-5)
    assert (
        found.report.solver == solver.replace("auto", "newton")
        and greatest(found.plastic_strain) > 0.01
    )
    assert subdomains == "auto" or found.report.subdomains >= subdomains


@pytest.mark.slow
def test_a_hook_ducks_under_a_catch_and_snaps_up_behind_it():
    def draw(occ):
        outline = [(0, 0), (3, 0), (3, 0.15), (2.4, 0.4), (2.4, 0.15), (0, 0.15)]
        points = [occ.addPoint(*each, 0) for each in outline]
        lines = [occ.addLine(points[each - 1], points[each]) for each in range(6)]
        occ.addPlaneSurface([occ.addCurveLoop(lines)])

    geometry = join(
        a=part(draw, 2, 0.07, 2, left=at(0, 0)), b=block((3.1, 0.2), (3.6, 0.6), 0.08, 2)
    )
    model = Solid(geometry, Hooke(1, 0.35))
    model.fix("a.left")
    model.fix("b.top", lambda x, t: (-t, 0))
    model.contact("a.skin", "b.skin")
    *_, under, behind = model.steps([0, 0.2, 0.8, 1.3])
    assert under.at((2.4, 0.4))[1] == pytest.approx(-0.2, abs=0.01)
    assert greatest(behind.von_mises) < 1e-8


def test_a_tie_across_a_gap_turns_without_stress():
    model = Solid(join(a=ring(0, 1, 0.3), b=ring(1, 1.5, 0.45, turn=0.1)), NeoHooke(1, 0.3))
    model.tie("a.outer", "b.inner")

    def motion(x, t):
        z = (x[0] + 1j * x[1]) * (np.exp(1j * t) - 1)
        return z.real, z.imag

    model.fix("b.outer", motion)
    solution = next(model.steps([0, 2]))
    assert (
        greatest(solution.von_mises) < 1e-7
        and nodal_error(solution.u, lambda x: motion(x, 2)) < 1e-7
    )


def test_a_periodic_layer_is_sheared_and_heated():
    model = Solid(block((0, 0), (1, 1), lambda x: 0.2 + 0.2 * x[0]), NeoHooke(2.6, 0.3))
    model.periodic("left", "right", shift=(1, 0))
    model.fix("bottom")
    model.fix("top", (0.8, 0))
    assert model.solve().reaction("top") == pytest.approx([0.8, -0.64 / 3], 1e-6)
    free = Solid(block((0, 0), (1, 1), 0.4), NeoHooke(1, 0.3), plane="axisymmetric")
    free.fix("bottom", component="normal")
    free.thermal_strain(0.3)
    solution = free.solve()
    assert (
        nodal_error(solution.u, lambda x: 0.3 * x[:2]) < 1e-8
        and greatest(solution.von_mises) < 1e-8
    )


@pytest.mark.parametrize("material", [NeoHooke(1, 0.3), Plastic(1, 0.3, 0.01, 0.1)])
def test_a_bolt_keeps_its_preload_as_it_turns(material):
    model = Solid(
        join(bolt=grid((0, 0), (2, 0.2), (6, 1)), pad=grid((2, -0.2), (2.5, 0.4), (2, 4))),
        material,
        2,
    )
    model.tie("bolt.right", "pad.left")

    def motion(x, t):
        z = (x[0] + 1j * x[1]) * (np.exp(1j * max(t - 1, 0)) - 1)
        return z.real, z.imag

    model.fix(["bolt.left", "pad.right"], motion)
    model.preload("bolt", 0.004, (1, 0))
    tight, turned = model.steps([0, 1, 1.5])
    assert tight.reaction("bolt.left")[0] == pytest.approx(-0.004, 1e-4)
    assert turned.reaction("bolt.left") == pytest.approx(
        -0.004 * np.array([np.cos(0.5), np.sin(0.5)]), 2e-3
    )


@pytest.mark.parametrize("friction", [None, Tresca(1e-4)])
def test_a_shrink_fit_with_a_stated_gap_is_that_of_elasticity(friction):
    geometry, pressures = join(a=ring(0, 1, 0.2), b=ring(1, 2, 0.27)), []
    for model in (Elasticity(geometry, 1, 0), Solid(geometry, Hooke(1, 0))):
        model.fix("b.outer")
        model.contact("a.outer", "b.inner", friction, gap=-1e-4)
        if friction:
            solution = model.solve()
        else:
            with pytest.warns(UserWarning, match="No condition resists"):
                solution = model.solve()
        pressures.append(solution.interface().pressure)
    assert pressures[1] == pytest.approx(pressures[0], 0.05)
    assert pressures[1].mean() == pytest.approx(6.25e-5, 0.01)


def test_a_frictionless_disc_between_planes_is_held_in_place():
    model = Solid(ring(0, 1, 0.2, 2), NeoHooke(1, 0.3))
    planes = [Plane(lambda t, s=s: (0, s - s * t), (0, -s)) for s in (1, -1)]
    for each in planes:
        model.contact("outer", each)
    with pytest.warns(UserWarning, match="No condition resists"):
        solution = list(model.steps([0, 0.15, 0.3]))[-1]
    assert solution.interface("outer", planes[1]).force[1] == pytest.approx(0.43765, 0.01)
    assert solution.at((0, 0)) == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", range(*map(int, os.environ.get("DUALFEM_SOLIDS", "0:10").split(":")))
)
@pytest.mark.filterwarnings("ignore:.*(lock|plastic strain|No condition resists)")
def test_random_problems(seed):
    job, dice = deforming.job(seed)
    peak = 0.0
    for solution in job.model.steps(job.times):
        peak = deforming.verify(job, dice.mu, solution, peak)
    assert peak > 0
