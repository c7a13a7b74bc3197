"""What "auto" decides, without solving anything."""

from dataclasses import replace

import pytest

import dualfem
from dualfem.analysis.plan import LateChoices, Sizes, plan
from dualfem.discretization.factor_size import FactorSize
from dualfem.discretization.partition import About

THIN = Sizes(dim=3, unknowns=500_000, rows=40_000, factor=FactorSize(4e11, 3e8))
SOLID = Sizes(dim=3, unknowns=500_000, rows=15_000, factor=FactorSize(5e12, 8e8))
NESTED_FLOW = Sizes(dim=2, unknowns=100_000, is_flow=True, has_grids=True)
WHOLE = ("total-feti", "newton", 1, None)


def attempts(sizes, solver="auto", subdomains="auto"):
    return [
        (each.route, each.solver.name, each.subdomains, each.budget)
        for each in plan(sizes, solver, subdomains)
    ]


@pytest.mark.parametrize(
    "sizes",
    [
        Sizes(dim=2, unknowns=10**7),
        Sizes(dim=3, unknowns=6000),
        Sizes(dim=3, unknowns=50_000, is_flow=True),
        replace(NESTED_FLOW, unknowns=10_000),
        replace(NESTED_FLOW, is_steady=False),
        replace(NESTED_FLOW, has_grids=False),
    ],
)
def test_bodies_stay_whole_where_factoring_them_is_cheap(sizes):
    first, *fallback = attempts(sizes)
    assert first[:3] == WHOLE[:3]
    assert [each[0] for each in fallback] == ([] if sizes.is_flow else ["factored-primal"])


def routes(sizes, solver="auto"):
    return [
        "primal" if each.route == "factored-primal" else "whole" if each.is_merged else "torn"
        for each in plan(sizes, solver, "auto")
    ]


def test_solids_start_on_the_cheapest_route_and_fall_back_on_the_more_robust():
    assert routes(THIN) == ["whole", "primal"]
    assert routes(SOLID) == ["torn", "whole", "primal"]
    assert routes(replace(THIN, ranks=200)) == ["torn", "whole", "primal"]
    assert routes(replace(THIN, rows=450_000))[-2:] == ["torn", "primal"]
    assert attempts(THIN, dualfem.Newton(preconditioner="dirichlet")) == [WHOLE]


def test_a_hopeless_attempt_ends_within_a_fifth_of_its_budget():
    *earlier, last = plan(SOLID, "auto", "auto")
    assert all(2 * each.pace < each.budget / 5 for each in earlier)
    assert last.budget is last.pace is None


def test_a_torn_flow_has_a_budget_and_whole_bodies_to_fall_back_on():
    flow = Sizes(dim=3, unknowns=100_000, is_flow=True)
    assert attempts(flow) == [("total-feti", "newton", About(20, 4), 600), WHOLE]


def test_there_is_no_fallback_that_cannot_fit_or_cannot_help():
    assert routes(replace(SOLID, memory=24e9)) == ["torn", "whole"]
    assert routes(replace(SOLID, memory=8e9)) == ["torn"]
    assert attempts(SOLID, "smale") == [("total-feti", "smale", About(1000, 4), None)]


def test_more_ranks_carry_more_subdomains():
    huge = Sizes(dim=3, unknowns=20_000_000, ranks=1000)
    assert not huge.needs_factor_size("auto")
    assert attempts(huge) == [("total-feti", "newton", About(40_000, 4), None)]


@pytest.mark.parametrize("rows, route", [(2000, "total-feti"), (90_000, "factored-primal")])
def test_wide_contact_zones_in_2d_are_factored(rows, route):
    assert attempts(Sizes(dim=2, unknowns=90_000, rows=rows))[0][0] == route


@pytest.mark.parametrize("dim, budget", [(2, 120), (3, None)])
def test_nested_grids_go_to_multigrid_first(dim, budget):
    assert attempts(replace(NESTED_FLOW, dim=dim)) == [("multigrid", "multigrid", 1, budget), WHOLE]


def test_what_the_user_chooses_is_not_changed():
    assert attempts(SOLID, subdomains=(2, 2, 2)) == [("total-feti", "newton", (2, 2, 2), None)]
    assert attempts(NESTED_FLOW, "newton") == [WHOLE]
    assert attempts(NESTED_FLOW, "uzawa", 4) == [("multigrid", "uzawa", 1, None)]
    mine = dualfem.InteriorPoint(reduction=0.2)
    assert all(each.solver is mine for each in plan(SOLID, mine, "auto"))


def test_many_small_bodies_are_factored_together():
    wall = Sizes(dim=3, unknowns=17_000, rows=7000, bodies=52, factor=FactorSize(2e8, 1.5e6))
    assert routes(wall) == ["primal"] and routes(replace(wall, bodies=2, rows=500))[0] == "whole"


def test_late_choices():
    torn, whole, _ = (LateChoices(SOLID, each) for each in plan(SOLID, "auto", "auto"))
    assert torn.stores_inverse(4000, 100_000) and not torn.stores_inverse(4500, 100_000)
    assert not torn.stores_inverse(7000, 10**7) and not torn.stores_inverse(0, 100)
    assert [torn.preconditioner(each, 100) for each in (40, 60)] == ["dirichlet", "lumped"]
    assert whole.preconditioner(60, 100) == "low-rank"
    assert replace(torn, sizes=NESTED_FLOW).preconditioner(60, 100) == "dirichlet"
