"""The routes give one answer, and "auto" reaches it in few products on hard parts."""

import numpy as np
import pytest
import scipy.sparse as sp
from parts import at, part
from support import COMM

import dualfem
from dualfem import Coulomb, Elasticity, InteriorPoint, Newton, PathFollowing, Plane, Tresca, box
from dualfem.analysis import attempts, plan
from dualfem.cases.catalog import build
from dualfem.discretization.factor_size import factor_size

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore:.*likely to lock")]
FACTORED = Newton(preconditioner="factored")


def leaves(dim=3, along=24):
    def leaf(share, z):
        lower, upper, cells = (0, 0, z), (300 * share, 30, z + 2), (round(along * share), 3, 1)
        if dim == 3:
            return box(lower, upper, cells)
        return dualfem.rectangle(lower[::2], upper[::2], cells[::2])

    geometry = dualfem.join(a=leaf(1, 4), b=leaf(0.75, 2), c=leaf(0.5, 0))
    model = Elasticity(geometry, 210e3, 0.3, degree=2)
    model.fix(["a.left", "b.left", "c.left"])
    model.traction("a.right", lambda x, t: (0,) * (dim - 1) + (-0.01 * (1 + t),))
    model.contact("b.top", "a.bottom", Coulomb(0.2))
    model.contact("c.top", "b.bottom", Coulomb(0.2))
    return model


def test_leaf_springs_take_few_products_and_later_steps_fewer():
    first, second = leaves().steps([-1, 0, 0.1])
    assert first.report.subdomains == 3 and len(first.report.routes) == 1
    assert first.report.products < 90 and second.report.products < first.report.products / 2
    assert first.report.setup_products > 100 > second.report.setup_products
    # The leaves touch at their tips, so beam theory gives the force on the middle one.
    x = np.array([300, 225, 150])
    bend = lambda at, load: at**2 * (3 * load - at)  # noqa: E731
    coupling = -bend(x[2], x[1])
    forces = np.linalg.solve(
        [[2 * bend(x[1], x[1]), coupling], [coupling, 2 * bend(x[2], x[2])]],
        [0.6 * bend(x[1], x[0]), 0],
    )
    assert abs(first.interface("b.top").force[2]) == pytest.approx(forces[0], rel=0.02)


def test_thin_strips_in_2d_agree_on_both_routes():
    # A rank's part of a strip floats, and its huge response costs the dual route digits.
    factored, dual = leaves(2, 200).solve(), leaves(2, 200).solve(subdomains=1, rtol=1e-7)
    assert [each.report.routes[0]["route"] for each in (factored, dual)] == [
        "factored-primal",
        "total-feti",
    ]
    assert factored.energy == pytest.approx(dual.energy, rel=1e-5)
    assert factored.report.iterations < 40


def test_a_shim_that_only_friction_holds():
    def sheet(x, z, length, thickness):
        def draw(occ):
            occ.addBox(x, -10, z, length, 20, thickness)

        ends = {"start": at(0, x), "end": at(0, x + length)}
        return part(draw, 3, 3.0, 2, top=at(2, z + thickness), bottom=at(2, z), **ends)

    sheets = {"a": sheet(-10, 0.3, 40, 1), "b": sheet(-30, -1, 40, 1), "s": sheet(-10, 0, 20, 0.3)}
    model = Elasticity(dualfem.join(**sheets), 210e3, 0.3)
    model.fix("b.start")
    model.fix("a.end", (0.002, 0, 0))
    model.pressure(["a.top", "b.bottom"], lambda x: 60 * np.exp(-(x[0] ** 2 + x[1] ** 2) / 25))
    model.contact("s.top", "a.bottom", Coulomb(0.2))
    model.contact("s.bottom", "b.top", Coulomb(0.2))
    solution = model.solve()
    assert solution.report.products < 250 and len(solution.report.routes) == 1
    above, below = (solution.interface(each).force for each in ("s.top", "s.bottom"))
    assert above[2] == pytest.approx(-60 * 25 * np.pi, rel=0.03)
    np.testing.assert_allclose(above, -below, atol=1e-6 * abs(above[2]))


def pad(poisson, cells=12, shear=0.002):
    model = Elasticity(box((0, 0, 0), (1, 1, 1), cells), 1000, poisson)
    model.fix("top", (shear, 0, -0.01))
    model.contact("bottom", Plane((0, 0, 0), (0, 0, 1)), Coulomb(0.3))
    return model


@pytest.mark.parametrize("preconditioner", ["low-rank", "factored"])
def test_coulombs_bounds_follow_within_a_step(preconditioner):
    """With lagged bounds, Newton's method converges only linearly on a slipping rubber pad."""
    model = pad(0.499, 6, shear=0.05)
    lagging, following = (
        model.solve(Newton(preconditioner=each), 1, rtol=1e-10)
        for each in ("dirichlet", preconditioner)
    )
    assert following.energy == pytest.approx(lagging.energy, rel=1e-8)
    assert following.report.iterations < 0.7 * lagging.report.iterations


def test_rubber_gets_an_explicit_dual_matrix():
    model = pad(0.4999, 13)
    whole, factored = model.solve(subdomains=1), model.solve(FACTORED)
    assert whole.report.setup_products > whole.report.multipliers
    assert whole.energy == pytest.approx(factored.energy, rel=1e-7)


def test_newton_gives_up_as_soon_as_it_cycles():
    """Full steps on this QP visit the same active sets for ever."""
    random = np.random.default_rng(108)
    root = random.standard_normal((6, 4))
    qp = {"A": root @ root.T + 0.01 * np.eye(6), "b": random.standard_normal(6), "lower": 0}
    with pytest.raises(dualfem.ConvergenceError, match="stalled' after [345] iterations"):
        dualfem.solve_qp(**qp, solver=Newton(fallback=False))
    assert dualfem.solve_qp(**qp, solver="newton").status == "converged"


def test_tearing_is_given_up_early_when_it_is_slow():
    model = pad(0.49999, 16)
    with pytest.MonkeyPatch.context() as patch:
        # As on many ranks, where whole bodies cost more than small subdomains usually do.
        patch.setattr("dualfem.analysis.costs._OPERATIONS", 2e9)
        solution = model.solve()
        with pytest.raises(dualfem.ConvergenceError) as caught:
            model.solve(Newton(max_products=5))
    torn, *_, last = solution.report.routes
    assert torn["outcome"].startswith("given up: its iterations took") and torn["subdomains"] > 1
    assert (
        torn["products"] <= 100 and last["subdomains"] == 1 and "given up" in str(solution.report)
    )
    assert sum(each["products"] for each in solution.report.routes) == solution.report.products
    assert [each["outcome"] for each in caught.value.solution.report.routes] == ["iteration limit"]


@pytest.mark.parametrize("route", ["total-feti", "factored-primal"])
def test_progress_is_carried_over(route, monkeypatch):
    model = pad(0.3, 6)
    torn = model.solve(subdomains=8)
    last = plan.Attempt(route, InteriorPoint(), 1, warm=Newton(), is_merged=True)
    first = plan.Attempt("total-feti", Newton(), 8, budget=round(0.7 * torn.report.products))
    monkeypatch.setattr(attempts, "plan", lambda *_: [first, last])
    solution = model.solve()
    assert "budget" in solution.report.routes[0]["outcome"]
    assert "interior-point" not in solution.report.steps
    assert solution.energy == pytest.approx(torn.energy, rel=1e-7)


def test_a_wide_contact_zone_is_factored_in_few_steps():
    size = 40

    def distance(x):
        return np.abs(np.minimum(x[:2], 1 - x[:2]).min(axis=0))

    model = dualfem.Membrane(dualfem.rectangle((0, 0), (1, 1), size, "triangle"))
    model.fix(["left", "right", "top", "bottom"])
    model.load(5)
    model.obstacle(lower=lambda x: -distance(x), upper=distance)
    solution = model.solve()
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size - 1, size - 1))
    bound = distance(np.array(np.meshgrid(*[np.arange(1, size) / size] * 2)).reshape(2, -1))
    expected = dualfem.solve_qp(
        sp.kronsum(line, line), np.full(len(bound), 5 / size**2), -bound, bound
    )
    assert solution.energy == pytest.approx(expected.objective, rel=1e-9)
    assert solution.report.routes[0]["route"] == "factored-primal"
    assert solution.report.iterations < 16


@pytest.mark.three_ranks
@pytest.mark.parametrize("kind", [Newton, InteriorPoint, PathFollowing])
@pytest.mark.parametrize(
    "case, size",
    [("two-membranes", 12), ("tresca-brick", 3), ("slip-square", 8), ("obstacle-flow", 12)],
)
def test_the_primal_route_agrees_with_total_feti(case, size, kind):
    model = build(case, size).model
    factored, dual = model.solve(kind(preconditioner="factored")), model.solve(subdomains=3)
    assert factored.report.routes[0]["route"] == "factored-primal"
    assert factored.energy == pytest.approx(dual.energy, rel=1e-7)
    for mine, other in ((factored.u, dual.u), (factored.p, dual.p))[: 1 + (dual.p is not None)]:
        size = max(COMM.allgather(np.abs(other.x.array).max(initial=0)))
        np.testing.assert_allclose(mine.x.array, other.x.array, atol=1e-5 * size)


@pytest.mark.filterwarnings("ignore:No condition resists")
@pytest.mark.parametrize("solver", ["auto", FACTORED])
def test_whole_bodies_may_float_and_slide_freely(solver):
    model = Elasticity(box((0, 0, 0), (2, 2, 1), (16, 16, 7)), 100, 0.25)
    model.pressure("top", 2)
    model.contact("bottom", Plane((0, 0, -0.1), (0, 0, 1)))
    solution = model.solve(solver, subdomains=1)
    np.testing.assert_allclose(solution.interface().pressure, 2, rtol=1e-6)
    assert solution.report.subdomains == 1


def test_bodies_that_share_an_edge_stay_joined():
    import dolfinx

    whole = box((0, 0, 0), (2, 1, 2), (4, 2, 4)).mesh
    cells = dolfinx.mesh.locate_entities(whole, 3, lambda x: (x[0] - 1) * (x[2] - 1) > -1e-9)
    model = Elasticity(dolfinx.mesh.create_submesh(whole, 3, cells)[0], 100, 0.3)
    model.fix(lambda x: x[0] > 2 - 1e-9, (0, 0, -0.01))
    model.contact(lambda x: x[2] < 1e-9, Plane((0, 0, 0), (0, 0, 1)), Tresca(0.05))
    assert model.solve(FACTORED).energy == pytest.approx(model.solve(subdomains=4).energy, rel=1e-7)


@pytest.mark.parametrize("cells, degree", [((30, 10, 10), 1), ((20, 20, 1), 2)])
def test_the_formula_for_grids_is_near_the_analysis(cells, degree):
    sizes = []
    for angle in (0.0, 0.3):
        geometry = box((0, 0, 0), cells, cells)
        x = geometry.mesh.geometry.x
        x[:, 0] += angle * np.sqrt(1 + x[:, 1] + np.pi * x[:, 2])
        sizes.append(factor_size(Elasticity(geometry, 1, 0.3, degree=degree)._problem().space))
    formula, analysis = sizes
    assert formula.is_regular and formula.fronts is None and analysis.fronts is not None
    assert 0.4 < formula.operations / analysis.operations < 2.5
    assert 0.5 < formula.entries / analysis.entries < 2
