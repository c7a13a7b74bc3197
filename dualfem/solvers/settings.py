"""What all solvers share. A solver is its settings, validated when they are made, with a method."""

from dataclasses import dataclass
from typing import ClassVar

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError, check_choice, check_count, check_number
from dualfem.solvers.program import Iterate, Outcome, QuadraticProgram
from dualfem.solvers.table import SOLVERS, load

_PRECONDITIONERS = (
    "auto",
    "dirichlet",
    "lumped",
    "diagonal",
    "identity",
    "none",
    "low-rank",
    "factored",
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Limits on the outer iterations and on the products with the Hessian."""

    name: ClassVar[str]
    max_iterations: int = 1000
    max_products: int = 200_000

    def __post_init__(self) -> None:
        check_count("max_iterations", self.max_iterations)
        check_count("max_products", self.max_products)
        self._check()

    def _check(self) -> None:
        """Validate the settings that a subclass adds."""

    def _between(self, above: float, below: float, *names: str) -> None:
        for name in names:
            check_number(name, getattr(self, name), above, below)


@dataclass(frozen=True, kw_only=True)
class QpSolver(Settings):
    """A method for a `QuadraticProgram`, which then serves every model and `solve_qp`."""

    def minimize(
        self, qp: QuadraticProgram, start: Iterate, tolerance: float, trial: Array | None = None
    ) -> Outcome:
        """Solve the QP. `trial` is a point whose active constraints are a good first guess."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class KrylovSettings(QpSolver):
    """The settings of a method whose steps are solved by projected conjugate gradients."""

    preconditioner: str = "auto"

    def _check(self) -> None:
        check_choice("preconditioner", self.preconditioner, _PRECONDITIONERS)


def settings_for(solver: object, auto: Settings) -> Settings:
    """The settings that a `solver=` argument stands for."""
    if isinstance(solver, Settings):
        return solver
    if isinstance(solver, type) and issubclass(solver, Settings):
        return solver()
    check_choice("solver", solver, ("auto", *SOLVERS))
    return auto if solver == "auto" else load(SOLVERS[str(solver)])()


def check_solves_qps(settings: Settings) -> QpSolver:
    """Return the settings if they are those of a method for any QP."""
    if not isinstance(settings, QpSolver):
        names = [repr(name) for name, place in SOLVERS.items() if issubclass(load(place), QpSolver)]
        raise InputError(
            f"The solver {settings.name!r} is for Stokes flow without slip. Use 'auto', "
            f"{', '.join(names)}."
        )
    return settings
