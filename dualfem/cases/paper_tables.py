"""The papers' tables, computed afresh beside the published figures.

The papers give their loads and geometries only in figures, so the problems are this project's
own, of the same sizes. Compare the trends, not the digits.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import dualfem
from dualfem.cases.catalog import build

type Rows = Iterator[list[Any]]


@dataclass(frozen=True)
class Table:
    """A title, what we had to choose, column heads, and `rows(full)`."""

    title: str
    choices: str
    heads: list[str]
    rows: Callable[[bool], Rows]


def _report(model: Any, solver: Any, subdomains: Any, rtol: float) -> Any:
    try:
        return model.solve(solver, subdomains, rtol).report
    except dualfem.ConvergenceError as error:
        return error.solution.report


def _count(report: Any, iterations: bool = False) -> str:
    """Products, after the outer iterations if asked; ">" marks a run that did not converge."""
    products = f"{'' if report.status == 'converged' else '>'}{report.products}"
    return f"{report.iterations}/{products}" if iterations else products


def _smale(full: bool) -> Rows:
    published = {
        (2, "M"): "49/87 81 3 0",
        (2, "rho"): "20/86 80 3 0",
        (2, "rhoM"): "12/75 69 3 0",
        (10, "M"): "52/156 150 3 0",
        (10, "rho"): "12/99 93 3 0",
        (10, "rhoM"): "8/86 80 3 0",
    }
    model = build("two-membranes").model
    for (beta, update), paper in published.items():
        solver = dualfem.Smale(update=update, beta=beta, eta=1.1, eta_unit="hessian", step=1)
        report = _report(model, solver, (4, 4), 1e-8)
        steps = [report.steps.get(kind, 0) for kind in ("cg", "expansion", "proportioning")]
        yield [beta, update, _count(report, True), *steps, *paper.split()]


def _multigrid(full: bool) -> Rows:
    published = ["6/16 6/16", "6/52 6/22", "5/67 6/23", "5/68 6/24", "5/72 6/25", "5/77 6/26"]
    for level, paper in enumerate(published[: 6 if full else 5], 1):
        model = build("multigrid-stokes", level).model
        reports = [
            _report(model, dualfem.Multigrid(smoother=smoother, penalty_test=test), "auto", 1e-3)
            for test in ("printed", "corrected")
            for smoother in ("point", "block")
        ]
        yield [
            level,
            reports[0].unknowns,
            *(_count(each, True) for each in reports),
            *paper.split(),
        ]


def _brick(full: bool) -> Rows:
    published = {
        4: "15/87 14/92 14/119 187",
        6: "13/85 13/96 12/105 181",
        8: "15/91 14/104 15/130 187",
        10: "17/120 15/116 17/166 203",
        12: "16/106 15/116 15/147 230",
        14: "17/121 16/125 16/151 254",
        16: "18/130 17/130 17/175 259",
    }
    for size, paper in list(published.items())[: 7 if full else 3]:
        model = build("tresca-brick", size).model
        solvers = [
            dualfem.PathFollowing(r_tol=r_tol, c_fact=c_fact, preconditioner="diagonal")
            for r_tol, c_fact in ((0.3, 0.99), (0.1, 0.9), (0.01, 0.99))
        ]
        reports = [_report(model, solver, 1, 1e-4) for solver in (*solvers, "smale", "auto")]
        ours = [_count(each, number < 3) for number, each in enumerate(reports)]
        yield [reports[0].multipliers, *ours, *paper.split()]


def _obstacle(full: bool) -> Rows:
    published = {
        30: "6867 208 682 181",
        60: "22579 283 1060 268",
        120: "130615 374 1816 389",
        240: ">200000 459 3083 454",
    }
    for size, paper in list(published.items())[: 4 if full else 2]:
        ours = []
        for g in (10, 30):
            model = build("obstacle-flow", size, element="mini", g=g).model
            solvers = ("smale", dualfem.PathFollowing(preconditioner="diagonal"))
            ours += [_count(_report(model, solver, 1, 1e-4)) for solver in solvers]
        yield [size, *ours, *paper.split()]


def _square(full: bool) -> Rows:
    published = {
        10: "3847 1260 303",
        12: "4214 1257 302",
        14: "4139 1160 295",
        16: "4336 1132 295",
        18: "4349 1149 295",
        20: "4781 1147 294",
        22: "4959 1143 294",
    }
    for count, paper in list(published.items())[: 7 if full else 1]:
        model = build("slip-square", 8 * count, element="mini").model
        solvers = [
            dualfem.PathFollowing(preconditioner=name, max_products=5000)
            for name in ("none", "identity", "diagonal", "auto")
        ]
        reports = [_report(model, solver, (count, count), 1e-4) for solver in (*solvers, "auto")]
        yield [f"{count}x{count}", *map(_count, reports), *paper.split()]


def _channel(full: bool) -> Rows:
    published = {
        44: "164,481 9068 9273 7763 7214 7445",
        86: "636,498 8377 8277 8583 7219 6516",
        142: "1,746,822 7761 8936 7866 7261 6613",
    }
    sizes = published if full else {12: published[44]}
    for size, paper in sizes.items():
        cases = (build("branched-channel", size, g=g) for g in (0.01, 0.05, 0.1, 0.15, 0.2))
        reports = [_report(case.model, "path-following", case.subdomains, 1e-4) for case in cases]
        yield [f"{reports[0].unknowns:,}", *map(_count, reports), *paper.split()]


def _unsteady(full: bool) -> Rows:
    published = "21/1051 17/1529 20/1430 20/1360 21/1416 25/1626 24/1243 25/1283 22/1025 23/1261"
    case = build("unsteady-slip", 16 if full else 8)
    runs = [
        case.model.steps(case.times, solver, case.subdomains, 1e-4)
        for solver in ("path-following", "auto")
    ]
    for paper, followed, newton in zip(published.split(), *runs, strict=True):
        states = followed.interface().state
        yield [
            followed.time,
            (states == "stick").sum(),
            (states == "slip").sum(),
            _count(followed.report, True),
            _count(newton.report, True),
            paper,
        ]


def _heads(first: list[str], ours: list[str], paper: list[str]) -> list[str]:
    return [
        *first,
        *ours,
        *(f"paper: {each}" if not number else each for number, each in enumerate(paper)),
    ]


_PF = ["PF(.3,.99)", "PF(.1,.9)", "PF(.01,.99)"]
_STEPS = ["outer/products", "CG", "exp.", "prop."]
_AS_PF = ["AS g=10", "PF g=10", "AS g=30", "PF g=30"]
_THRESHOLDS = ["g=0.01", "0.05", "0.1", "0.15", "0.2"]

TABLES = {
    "smale": Table(
        "Horák et al. (2024), Table 1: SMALE variants on two membranes, 32 subdomains, to 1e-8",
        "the load; orthonormal constraint rows; stopping on the primal check.",
        _heads(["beta", "update"], _STEPS, _STEPS),
        _smale,
    ),
    "multigrid": Table(
        "Lukáš and Dostál, Table 1: outer/PCG iterations of multigrid SMALE, to 1e-3",
        "the patches (a cell and its neighbours) and V-cycles; the penalty test as printed, "
        "then corrected.",
        _heads(
            ["level", "unknowns"],
            ["point", "block", "corrected: point", "block"],
            ["point", "block"],
        ),
        _multigrid,
    ),
    "experiment-1": Table(
        "Kučera (2024), Experiment 1: outer iterations/products on a brick with Tresca friction",
        "the brick and its loads; the start; 1e-4 on the primal check, not on the "
        "step; MPGP as AS.",
        _heads(["m"], [*_PF, "AS", "auto"], [*_PF, "AS"]),
        _brick,
    ),
    "experiment-2": Table(
        "Kučera (2024), Experiment 2: products for flow past an obstacle",
        "the channel and the disc; 1e-4; MPRGP as AS. Our pressure is eliminated, theirs is dual.",
        _heads(["m"], _AS_PF, _AS_PF),
        _obstacle,
    ),
    "experiment-3": Table(
        "Kučera (2024), Experiment 3: products of path-following with Total FETI, by "
        "preconditioner",
        "the load and g; 1e-4; no glued pressure. Our rows are scaled, so I+B is close to D_A+B.",
        _heads(
            ["subdomains"], ["none", "I+B", "D_A+B", "default", "auto"], ["none", "I+B", "D_A+B"]
        ),
        _square,
    ),
    "experiment-4": Table(
        "Kučera (2024), Experiment 4: products of path-following in a branched channel",
        "the shape and the inflow; Taylor-Hood; 1e-4; the Dirichlet preconditioner with deflation.",
        _heads(["unknowns"], _THRESHOLDS, ["unknowns", *_THRESHOLDS]),
        _channel,
    ),
    "experiment-5": Table(
        "Kučera (2024), Experiment 5: outer iterations/products in each time step",
        "the channel, its pulse and g = 0.2; Taylor-Hood; 1e-4; the preconditioner of "
        "Experiment 4.",
        _heads(["t", "stick", "slip"], ["PF", "auto"], ["PF"]),
        _unsteady,
    ),
}
