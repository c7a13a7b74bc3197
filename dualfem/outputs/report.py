"""What a solve did and how good its answer is."""

from dataclasses import asdict, dataclass, field
from typing import Any

from dualfem.outputs.tables import format_table, html_table

REPORT_VERSION = 1


@dataclass(frozen=True)
class Report:
    """The record of one solve, the same on every rank. It prints as a small table.

    Attributes:
        status: "converged" if every residual is within the tolerance; otherwise "iteration
            limit" or "stalled".
        solver: the name of the solver.
        unknowns: the number of finite element unknowns, pressures included.
        multipliers: the number of unknowns of the dual problem.
        subdomains: the number of subdomains.
        iterations: those of the solver, such as Newton's steps.
        products: products with the Hessian while iterating.
        setup_products: products for norm estimates, probes, deflation and an explicit Hessian.
        residuals: relative errors, recomputed from the primal matrices.
        seconds: the wall-clock time of each phase, and the total.
        steps: how many steps of each kind were taken, such as MPRGP's "cg" and "expansion".
        routes: each way that was tried, in order: its "route", "solver", "subdomains", "products"
            and "outcome", which says why it was given up.
        outer_iterations: the QPs that were solved, those of abandoned increments too.
        increments: into how many the step was divided.
    """

    status: str
    solver: str
    unknowns: int
    multipliers: int
    subdomains: int
    iterations: int
    products: int
    setup_products: int
    residuals: dict[str, float]
    seconds: dict[str, float]
    steps: dict[str, int]
    routes: list[dict[str, Any]] = field(default_factory=list)
    outer_iterations: int = 1
    increments: int = 1

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON's types, with the `version` of that format."""
        return {"version": REPORT_VERSION, **asdict(self)}

    def __str__(self) -> str:
        return format_table(self._rows(), left=2)

    def _repr_html_(self) -> str:
        return html_table("Report", self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("status", self.status),
            ("solver", self.solver),
            *(
                ("tried", "{route} with {subdomains:,} subdomains, {outcome}".format(**each))
                for each in self.routes[:-1]
                if each["outcome"] != "converged"
            ),
            *(("route", each["route"]) for each in self.routes[-1:]),
            ("unknowns", f"{self.unknowns:,}"),
            ("multipliers", f"{self.multipliers:,}"),
            ("subdomains", f"{self.subdomains:,}"),
            *[("increments", f"{self.increments:,}")] * (self.increments > 1),
            *[("outer iterations", f"{self.outer_iterations:,}")] * (self.outer_iterations > 1),
            ("iterations", f"{self.iterations:,}"),
            ("products", f"{self.products:,} (and {self.setup_products:,} in set-up)"),
            *((f"residual: {name}", f"{value:.1e}") for name, value in self.residuals.items()),
            ("seconds", f"{self.seconds['total']:.2f}"),
        ]
