"""Which parts of two surfaces meet: layers, deep overlaps, and whole boundaries."""

import numpy as np
import pytest
from parts import block, part, ring
from support import grid

from dualfem import Coulomb, Elasticity, InputError, Membrane, Tresca, join, rectangle

pytestmark = pytest.mark.parallel
KINDS = pytest.mark.parametrize("dim, degree", [(2, 1), (2, 2), (3, 1), (3, 2)])


def slab(dim, x, heights, cells, simplices=False):
    """From x[0] to x[1] along x, and between two heights along the last axis."""
    middle = slice(None, None, 4 - dim)
    lower, upper = zip(*[x, (0, 1), heights][middle], strict=True)
    return grid(lower, upper, [cells[0], 2, cells[1]][middle], simplices)


def held(geometry, names, dim, degree):
    model = Elasticity(geometry, 1e3, 0.0, degree)
    for axis, side in enumerate(["left", "front"][: dim - 1]):
        model.fix([f"{name}.{side}" for name in names], component=axis)
    return model


@KINDS
@pytest.mark.parametrize("order", [1, -1])
def test_a_stack_of_thin_sheets_in_one_call(dim, degree, order):
    sheets = {f"s{k}": slab(dim, (0, 8), (k / 10, (k + 1) / 10), (4 + k, 1)) for k in range(4)}
    model = held(join(**sheets), sheets, dim, degree)
    model.fix("s0.bottom")
    model.pressure("s3.top", 10)
    sides = [f"s{k + 1}.bottom" for k in range(3)], [f"s{k}.top" for k in range(3)]
    model.contact(*sides[::order], Tresca(1))
    solution = model.solve()
    assert solution.at((4, 0.5, 0.4)[:: 4 - dim])[-1] == pytest.approx(-0.004, rel=1e-6)
    assert solution.interface().pressure == pytest.approx(10, rel=1e-5)
    for region, force in (("s2.bottom", 80), ("s1.top", -80), (sides[0][:2], 160), (sides[0], 240)):
        assert solution.interface(region).force[-1] == pytest.approx(force)
    assert solution.interface("s2.bottom").points[:, -1] == pytest.approx(0.2)


@KINDS
@pytest.mark.parametrize("lengths", [(3, 5, 7), (7, 2.9, 7), (7, 5, 3)])
@pytest.mark.parametrize("order", [1, -1])
def test_leaves_of_any_lengths_give_what_separate_calls_give(dim, degree, lengths, order):
    leaves = {
        f"l{k}": slab(dim, (0, length), (k / 2, (k + 1) / 2), (round(length) + k, 1))
        for k, length in enumerate(lengths)
    }
    geometry, sides = join(**leaves), [["l1.bottom", "l2.bottom"], ["l0.top", "l1.top"]][::order]
    solutions = []
    for calls in ([sides], zip(*sides, strict=True)):
        model = held(geometry, leaves, dim, degree)
        model.fix(["l0.left", "l1.left", "l2.left"])
        model.pressure("l2.top", 0.01)
        for pair in calls:
            model.contact(*pair, Coulomb(0.2))
        solutions.append(model.solve())
    one, separate = solutions
    assert one.energy == pytest.approx(separate.energy, rel=1e-6)
    for name in sides[0] + sides[1]:
        assert one.interface(name).force == pytest.approx(separate.interface(name).force, abs=1e-6)


@pytest.mark.parametrize("order", [1, -1])
def test_a_step_does_not_lend_its_depth_to_the_edge_above_it(order):
    def stepped(occ):
        occ.fuse(
            [(2, occ.addRectangle(0, -2, 0, 4, 1))], [(2, occ.addRectangle(0, -1, 0, 1.93, 1))]
        )

    top = {"top": lambda low, high: abs(low[1]) < 1e-5}
    geometry = join(base=part(stepped, 2, 0.25, **top), plate=block((0, 0), (4, 1), 0.3))
    energies = []
    for pair in (("plate.bottom", "base.top"), ("plate.skin", "base.skin")):
        model = Elasticity(geometry, 1e3, 0.3)
        model.fix(lambda x: x[1] < -1.999)
        model.fix("plate.top", (0, -0.01))
        model.contact(*pair[::order])
        energies.append(model.solve().energy)
    assert energies[1] == pytest.approx(energies[0], rel=0.01)


@KINDS
@pytest.mark.parametrize("depth", [0.06, 0.9, 6.0])
@pytest.mark.parametrize("order", [1, -1])
def test_an_overlap_of_any_depth(dim, degree, depth, order):
    a, b = slab(dim, (0, 1), (-10, 0), (4, 12)), slab(dim, (0, 1), (-depth, 10 - depth), (5, 12))
    model = held(join(a=a, b=b), "ab", dim, degree)
    model.fix(["a.bottom", "b.top"])
    model.contact(*["b.bottom", "a.top"][::order])
    assert model.solve().interface().pressure == pytest.approx(50 * depth, rel=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("depth", [0.01, 0.7])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.filterwarnings("ignore:The contact on .* slides")
def test_the_flanks_of_a_sunk_block_are_not_pushed_out_sideways(dim, depth, order):
    base = block((0, 0, -2)[-dim:], (3, 3, 0)[-dim:], 0.3 * (dim - 1))
    punch = block((1, 0.1, -depth)[-dim:], (2.5, 2, 2)[-dim:], 0.25 * (dim - 1))
    geometry, forces = join(base=base, punch=punch), []
    for pair in (("punch.bottom", "base.top"), ("punch.skin", "base.skin")):
        model = Elasticity(geometry, 1e3, 0.3)
        model.fix(["base.bottom", "punch.top"])
        model.contact(*pair[::order])
        forces.append(model.solve().interface().force)
    assert forces[1] == pytest.approx(forces[0], abs=1e-6 * abs(forces[0][-1]))


@pytest.mark.parametrize("order", [1, -1])
def test_a_key_presses_on_the_floor_and_the_walls_of_its_slot(order):
    def slotted(occ):
        occ.cut([(2, occ.addRectangle(-2, -2, 0, 4, 3))], [(2, occ.addRectangle(-1, 0, 0, 2, 1))])

    faces = {
        "floor": lambda low, high: abs(low[1]) + abs(high[1]) < 1e-5,
        "walls": lambda low, high: abs(low[1]) + abs(high[1] - 1) < 1e-5,
    }
    geometry = join(
        hub=part(slotted, 2, 0.2, **faces), key=block((-1.002, -0.01), (1.002, 2), 0.17)
    )
    energies = []
    by_face = [("key.bottom", "hub.floor"), (["key.left", "key.right"], "hub.walls")]
    for calls in (by_face, [("key.skin", "hub.skin")]):
        model = Elasticity(geometry, 1e3, 0.3)
        model.fix([lambda x: x[1] < -1.999, "key.top"])
        for pair in calls:
            model.contact(*pair[::order])
        energies.append(model.solve().energy)
    assert energies[1] == pytest.approx(energies[0], rel=1e-6)


@pytest.mark.parametrize("order", [1, -1])
def test_nested_rings_by_their_whole_boundaries(order):
    rings = {
        "a": ring(0, 1.001, 0.3, 2),
        "b": ring(1, 1.101, 0.25, 2, turn=0.1),
        "c": ring(1.1, 1.5, 0.3, 2, turn=0.2),
    }
    geometry, energies = join(**rings), []
    for calls in (
        [("a.outer", "b.inner"), ("c.inner", "b.outer")],
        [(["a.skin", "c.skin"], "b.skin")],
    ):
        model = Elasticity(geometry, 1e3, 0.3)
        model.fix("c.outer")
        for pair in calls:
            model.contact(*pair[::order], Coulomb(0.2))
        energies.append(model.solve().energy)
    assert energies[1] == pytest.approx(energies[0], rel=1e-6)


@pytest.mark.parametrize("order", [1, -1])
def test_a_cambered_leaf_that_passes_through_another(order):
    upper = rectangle((0, 0), (10, 0.1), (20, 1))
    upper.mesh.geometry.x[:, 1] -= 0.004 * upper.mesh.geometry.x[:, 0] ** 2
    model = Elasticity(join(upper=upper, lower=rectangle((0, -0.1), (10, 0), (23, 1))), 1e3, 0, 2)
    model.fix(["upper.left", "lower.left"])
    model.contact(*["upper.bottom", "lower.top"][::order])
    # Two equal leaves meet half way.
    assert model.solve().at((10, -0.05))[1] == pytest.approx(-0.2, rel=0.02)


def test_the_ends_of_a_split_ring_that_overlap():
    strip = rectangle((1, 0), (1.2, 2 * np.pi + 0.3), (2, 80))
    radius, angle = strip.mesh.geometry.x[:, :2].T.copy()
    strip.mesh.geometry.x[:, :2] = np.c_[radius * np.cos(angle), radius * np.sin(angle)]
    model = Elasticity(strip, 1e3, 0.3)
    model.fix("bottom")
    model.contact("top", "bottom")
    contact = model.solve().interface()
    assert contact.gap.min() == pytest.approx(0, abs=1e-8) and contact.force[1] < 0


def test_the_far_sides_of_two_sheets_do_not_face_each_other():
    sheets = join(a=rectangle((0, 0), (8, 0.1), (4, 1)), b=rectangle((0, 0.1), (8, 0.2), (5, 1)))
    with pytest.raises(InputError, match="never face each other"):
        Elasticity(sheets, 1, 0.3).contact("a.bottom", "b.top")


def test_a_membrane_rests_on_the_higher_of_two():
    sheets = {
        name: rectangle((0, 0), (1, 1), cells) for name, cells in (("a", 3), ("b", 4), ("c", 5))
    }
    model = Membrane(join(**sheets))
    model.fix("b", -1)
    model.fix("c", -2)
    model.load(-1, "a")
    model.contact("a", ["b", "c"])
    solution = model.solve()
    assert solution.interface("b").force == pytest.approx(-1)
    assert solution.interface("c").force == pytest.approx(0, abs=1e-8)


@pytest.mark.filterwarnings("ignore:The cells of the contact")
@pytest.mark.parametrize("sizes", [(0.55, 0.45), (0.6, 0.2), (0.35, 0.65)])
def test_a_coarse_pin_touches_all_round(sizes):
    geometry = join(pin=ring(0, 1.01, sizes[0], 2), hub=ring(1, 2, sizes[1], 2, turn=0.2))
    model = Elasticity(geometry, 1e3, 0.0)
    model.fix("hub.outer")
    model.contact("pin.outer", "hub.inner", Coulomb(0.2))
    # Lamé's pressure is 6.25, and the energy half its work on the interference.
    assert model.solve().energy == pytest.approx(6.25 * 0.01 * np.pi, rel=0.05)
