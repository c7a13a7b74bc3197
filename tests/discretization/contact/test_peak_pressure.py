"""The pressure at the edge of a contact, and its peak, whichever surface is named first."""

import numpy as np
import pytest
import pyvista as pv
from parts import block, dome, graded, part
from support import grid

from dualfem import Coulomb, Elasticity, Membrane, join, rectangle

pytestmark = pytest.mark.parallel
KINDS = pytest.mark.parametrize(
    "dim, degree, simplices",
    [(2, 1, False), (2, 2, True), (3, 1, True), (3, 1, False), (3, 2, True), (3, 2, False)],
)


def punch_on_base(dim, degree, simplices, overhang, cells, poisson=0.3):
    """The punch ends `overhang` beyond a line of the base's mesh, whose cells are 0.25 wide."""
    across = dim - 1
    base = grid([0] * across + [-1], [1.5] * across + [0], [6] * across + [2], simplices)
    punch = grid([0] * dim, [1 + overhang] * across + [1], [cells] * across + [2], simplices)
    model = Elasticity(join(base=base, punch=punch), 1e3, poisson, degree)
    model.fix("base.bottom")
    for axis, side in enumerate(["left", "front"][:across]):
        model.fix([f"base.{side}", f"punch.{side}"], component=axis)
    model.pressure("punch.top", 1)
    return model


@KINDS
@pytest.mark.parametrize("overhang, cells", [(1e-4, 5), (4e-3, 4), (0.05, 5), (0.17, 4), (0.02, 9)])
def test_a_barely_covered_facet_has_no_spike(dim, degree, simplices, overhang, cells):
    peaks = []
    for order in (1, -1):
        model = punch_on_base(dim, degree, simplices, overhang, cells)
        model.contact(*["base.top", "punch.bottom"][::order])
        contact = model.solve().interface("punch.bottom")
        assert contact.force[-1] == pytest.approx((1 + overhang) ** (dim - 1))
        peaks.append(contact.pressure.max())
    assert 1 < min(peaks) and max(peaks) < min(2 * min(peaks), 6)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("overhang", [1e-5, 4e-3, 0.1])
@pytest.mark.parametrize("dim, simplices", [(2, False), (3, False), (3, True)])
def test_the_patch_test_holds_up_to_the_edge(dim, simplices, degree, overhang):
    """The base is held under the punch's own displacement, so the punch's stress is uniform."""
    model = punch_on_base(dim, degree, simplices, overhang, 5, poisson=0.0)
    model.fix("base")
    model.contact("base.top", "punch.bottom")
    solution = model.solve()
    assert solution.interface().pressure == pytest.approx(1, rel=1e-6)
    assert solution.at([1 + overhang] * (dim - 1) + [1])[-1] == pytest.approx(-1e-3, rel=1e-6)


@pytest.mark.parametrize(
    "order, young, nodes", [(1, 1, (6, 20)), (1, 100, (11, 8)), (1, 3, (20, 6)), (2, 0.01, (8, 11))]
)
def test_hertz_from_either_side(order, young, nodes, folder):
    a, sizes = 0.5, [graded(0.5 * order / count, 0.5, core=0.65) for count in nodes]
    geometry = join(
        disc=dome(10, sizes[0], 2, order), base=block((-10, -10), (10, 0), sizes[1], order)
    )
    force = np.pi * a**2 / 40 / (0.91 / young + 0.91)
    for first, second in (("disc.arc", "base.top"), ("base.top", "disc.arc")):
        model = Elasticity(geometry, {"disc": young, "base": 1}, 0.3)
        model.fix("base.bottom")
        model.fix("disc.top", component=0)
        model.pressure("disc.top", force / 20)
        model.contact(first, second)
        solution = model.solve()
        contact = solution.interface()
        x, y = contact.points.T
        profile = 2 * force / (np.pi * a) * np.sqrt(np.maximum(1 - (x / a) ** 2, 0))
        assert contact.pressure.max() == pytest.approx(2 * force / (np.pi * a), rel=0.02)
        assert np.abs(contact.pressure - profile)[abs(x) < 0.7 * a].max() < 0.05 * profile.max()
        assert (y.max() > 1) == (first == "disc.arc")
        assert np.abs(contact.gap * contact.pressure).max() < 1e-9 * profile.max()
        written = pv.read(solution.write(folder / f"{first}.vtu"))["contact_pressure"]
        assert written.max() == pytest.approx(contact.pressure.max())


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("sizes", [(0.1, 0.12), (0.13, 0.09), (0.05, 0.3)])
def test_teeth_whose_tips_end_on_a_flank(degree, sizes):
    def rack(base, tip, shift):
        def draw(occ):
            outline = [(-1, 2 * base - tip)]
            for x in 2 * np.arange(3) + shift:
                outline += [(x - 0.7, base), (x - 0.3, tip), (x + 0.3, tip), (x + 0.7, base)]
            points = [occ.addPoint(x, y, 0) for x, y in [*outline, (6, 2 * base - tip)]]
            lines = [
                occ.addLine(*ends) for ends in zip(points, points[1:] + points[:1], strict=True)
            ]
            occ.addPlaneSurface([occ.addCurveLoop(lines)])

        return draw

    geometry = join(a=part(rack(0, 1, 0), 2, sizes[0]), b=part(rack(1.2, 0.2, 0.92), 2, sizes[1]))
    results = []
    for order in (1, -1):
        model = Elasticity(geometry, 1e3, 0.3, degree)
        model.fix(lambda x: x[1] < -0.999)
        model.fix(lambda x: x[1] > 2.199, (-0.01, 0))
        model.contact(*["a.skin", "b.skin"][::order], Coulomb(0.1))
        results.append(model.solve().interface("a.skin"))
    peaks = [each.pressure.max() for each in results]
    assert max(peaks) < 2 * min(peaks)
    assert results[0].force[0] < 0 and results[0].force == pytest.approx(results[1].force, rel=0.02)


def test_friction_by_region_stays_with_the_surface_named_first():
    geometry = join(base=rectangle((0, -1), (4, 0), (4, 2)), top=rectangle((0, 0), (4, 1), (20, 4)))
    model = Elasticity(geometry, 1e3, 0.0)
    model.fix("base.bottom")
    model.fix("top.top", (0.1, -0.002))
    model.contact("base.top", "top.bottom", Coulomb({"base": 0.25}))
    contact = model.solve().interface()
    assert contact.points[:, 0] == pytest.approx(np.arange(5))
    assert contact.force[0] == pytest.approx(-0.25 * contact.force[1])
    assert (contact.shear_vector[:, 0] >= 0).all() and (contact.slip_vector[:, 0] < 0).all()


@pytest.mark.parametrize("degree", [1, 2])
def test_a_membranes_edge_has_no_spike(degree):
    geometry = join(a=rectangle((0, 0), (1, 1), 8), b=rectangle((1, 0), (2, 0.502), (8, 5)))
    model = Membrane(geometry, degree=degree)
    model.fix(["a.left", "b.right"])
    model.load(-1, "a")
    model.contact("a.right", "b.left", gap=lambda x: 0.01 + 0 * x[0])
    contact = model.solve().interface()
    assert contact.pressure.max() < 4 * contact.force / 0.502


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("angle", [3, 15, 45])
@pytest.mark.parametrize("cells", [23, 41])
def test_a_chamfer_makes_up_no_overlap(degree, angle, cells):
    punch = rectangle((0, 0), (1.5, 1), (6, 4))
    x = punch.mesh.geometry.x
    x[:, 1] += np.tan(np.radians(angle)) * np.maximum(x[:, 0] - 1, 0) * (1 - x[:, 1])
    geometry = join(punch=punch, base=rectangle((0, -1), (2, 0), (cells, 8)))
    for order in (1, -1):
        model = Elasticity(geometry, {"punch": 10, "base": 1}, 0.3, degree)
        model.fix(["base.bottom", "punch.top"])
        model.contact(*["base.top", "punch.bottom"][::order])
        assert model.solve().interface().pressure.max() < 1e-9
