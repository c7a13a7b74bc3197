"""What "auto" decides, without solving anything."""

from dataclasses import replace

import pytest

import dualfem
from dualfem.analysis.plan import Sizes, plan
from dualfem.discretization.partition import About

SOLID = Sizes(dim=3, unknowns=100_000)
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
    assert attempts(sizes) == [WHOLE]


def test_a_torn_solid_has_a_budget_and_whole_bodies_to_fall_back_on():
    assert attempts(SOLID) == [("total-feti", "newton", About(200, 4), 600), WHOLE]
    assert attempts(replace(SOLID, is_flow=True))[0][2] == About(20, 4)


def test_there_is_no_fallback_that_cannot_fit_or_cannot_help():
    huge = replace(SOLID, unknowns=2_000_000)
    assert attempts(huge) == [("total-feti", "newton", About(2200, 4), None)]
    assert attempts(replace(huge, ranks=10))[1:] == [WHOLE]
    assert attempts(SOLID, "smale") == [("total-feti", "smale", About(200, 4), None)]


@pytest.mark.parametrize("dim, budget", [(2, 120), (3, None)])
def test_nested_grids_go_to_multigrid_first(dim, budget):
    assert attempts(replace(NESTED_FLOW, dim=dim)) == [("multigrid", "multigrid", 1, budget), WHOLE]


def test_what_the_user_chooses_is_not_changed():
    assert attempts(SOLID, subdomains=(2, 2, 2)) == [("total-feti", "newton", (2, 2, 2), None)]
    assert attempts(NESTED_FLOW, "newton") == [WHOLE]
    assert attempts(NESTED_FLOW, "uzawa", 4) == [("multigrid", "uzawa", 1, None)]
    mine = dualfem.InteriorPoint(reduction=0.2)
    assert all(each.solver is mine for each in plan(SOLID, mine, "auto"))


def test_late_choices():
    assert SOLID.stores_inverse(4000, 100_000) and not SOLID.stores_inverse(4500, 100_000)
    assert not SOLID.stores_inverse(7000, 10**7) and not SOLID.stores_inverse(0, 100)
    assert [SOLID.preconditioner(each, 100) for each in (40, 60)] == ["dirichlet", "lumped"]
    assert NESTED_FLOW.preconditioner(60, 100) == "dirichlet"
