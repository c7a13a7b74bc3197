"""The settings of each solver, validated when they are made."""

from dataclasses import dataclass
from typing import ClassVar

from dualfem.errors import InputError, check_choice, check_count, check_number, unknown_name

# The weight of gap and slip against force that decides the state of a node.
STATE_WEIGHT = 0.1
_PRECONDITIONERS = ("auto", "dirichlet", "lumped", "diagonal", "identity", "none")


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
class Smale(Settings):
    """SMALE around MPRGP, or MPGP for discs; MPRGP alone if there are no equalities.

    Attributes:
        update: what changes when the Lagrangian grows too little: "M", "rho" or "rhoM".
        beta: the factor of that change.
        rho: the first penalty, as a multiple of ‖A‖.
        M: the first precision parameter, as a multiple of ‖A‖.
        eta: the loosest inner tolerance, as a multiple of `eta_unit`.
        eta_unit: "load" for ‖b‖, or "hessian" for the paper's ‖A‖, which depends on the units.
        step: the length of the expansion step, as a multiple of 1/‖A‖, at most 2.
        gamma: the proportioning parameter Γ.
    """

    name: ClassVar[str] = "smale"
    update: str = "rhoM"
    beta: float = 2.0
    rho: float = 1.0
    M: float = 1.0
    eta: float = 1.0
    eta_unit: str = "load"
    step: float = 1.9
    gamma: float = 1.0

    def _check(self) -> None:
        check_choice("update", self.update, ("M", "rho", "rhoM"))
        check_choice("eta_unit", self.eta_unit, ("load", "hessian"))
        check_number("beta", self.beta, above=1)
        self._between(0, float("inf"), "rho", "M", "eta", "step", "gamma")
        if self.step > 2:
            raise InputError(f"step must be at most 2, not {self.step}.")


@dataclass(frozen=True, kw_only=True)
class KrylovSettings(Settings):
    """The settings of a method whose steps are solved by projected conjugate gradients."""

    preconditioner: str = "auto"

    def _check(self) -> None:
        check_choice("preconditioner", self.preconditioner, _PRECONDITIONERS)


@dataclass(frozen=True, kw_only=True)
class Newton(KrylovSettings):
    """The semismooth Newton (active-set) method.

    Attributes:
        preconditioner: "auto", "dirichlet", "lumped", "diagonal", "identity" or "none".
        rho: the weight of gap and slip against force when a node's state is chosen.
        reduction: the least factor by which a step's linear residual falls.
        fallback: whether the interior-point method takes over when Newton stalls.
    """

    name: ClassVar[str] = "newton"
    rho: float = STATE_WEIGHT
    reduction: float = 0.1
    fallback: bool = True

    def _check(self) -> None:
        super()._check()
        check_number("rho", self.rho, above=0)
        self._between(0, 1, "reduction")


@dataclass(frozen=True, kw_only=True)
class InteriorPoint(KrylovSettings):
    """The predictor-corrector method on cones, finished by Newton steps.

    Attributes:
        preconditioner: as for `Newton`.
        reduction: the least factor by which a step's linear residual falls.
        handover: the residual at which Newton first tries to finish.
    """

    name: ClassVar[str] = "interior-point"
    reduction: float = 0.1
    handover: float = 1e-4

    def _check(self) -> None:
        super()._check()
        self._between(0, 1, "reduction", "handover")


@dataclass(frozen=True, kw_only=True)
class PathFollowing(KrylovSettings):
    """Kučera's path-following interior-point method, PF(r_tol, c_fact).

    Attributes:
        preconditioner: as for `Newton`; "identity" is I + B and "diagonal" is D_A + B.
        r_tol: the inner tolerance as a multiple of the last relative step.
        c_fact: the least factor by which the inner tolerance falls.
        gamma: how far below their mean the products νᵢzᵢ may lie.
        beta: how far above the duality measure the residuals may lie.
        omega: the Armijo parameter.
        c_sigma: the factor of the adaptive centring.
        damping: the share δ of the step to the boundary that is taken.
        centring: False gives the plain damped Newton method.
    """

    name: ClassVar[str] = "path-following"
    r_tol: float = 0.3
    c_fact: float = 0.99
    gamma: float = 1e-3
    beta: float = 1e9
    omega: float = 0.1
    c_sigma: float = 1.25e-5
    damping: float = 0.999
    centring: bool = True

    def _check(self) -> None:
        super()._check()
        self._between(0, 1, "r_tol", "c_fact", "gamma", "omega", "damping")
        self._between(0, float("inf"), "beta", "c_sigma")


@dataclass(frozen=True, kw_only=True)
class CycleSettings(Settings):
    """The settings of a method that is preconditioned by a multigrid cycle."""

    smoother: str = "fast"
    sweeps: int | None = None

    def _check(self) -> None:
        check_choice("smoother", self.smoother, ("fast", "point", "block"))
        if self.sweeps is not None:
            check_count("sweeps", self.sweeps)


@dataclass(frozen=True, kw_only=True)
class Multigrid(CycleSettings):
    """Multigrid-preconditioned SMALE for Stokes flow without slip.

    Attributes:
        smoother: "fast" (Gauss-Seidel on the viscous term alone), or the paper's "point"
            (additive) and "block" (multiplicative, on patches).
        sweeps: smoothing steps before and after; 1 for "fast" and 3 otherwise.
        rho: the first penalty; 4 for "fast" and 1 otherwise.
        nu: the inner tolerance as a multiple of the divergence; 2 for "fast" and 1 otherwise.
        beta: the factor by which the penalty grows.
        eta: the loosest inner tolerance, as a multiple of the first gradient.
        penalty_test: "corrected", or "printed" for the test as the paper prints it.
    """

    name: ClassVar[str] = "multigrid"
    max_iterations: int = 5000
    rho: float | None = None
    nu: float | None = None
    beta: float = 10.0
    eta: float = 1.0
    penalty_test: str = "corrected"

    def _check(self) -> None:
        super()._check()
        check_choice("penalty_test", self.penalty_test, ("corrected", "printed"))
        check_number("beta", self.beta, above=1)
        given = [name for name in ("rho", "nu", "eta") if getattr(self, name) is not None]
        self._between(0, float("inf"), *given)


@dataclass(frozen=True, kw_only=True)
class Uzawa(CycleSettings):
    """The inexact Uzawa method, with the cycles of `Multigrid`.

    Attributes:
        smoother: as for `Multigrid`.
        sweeps: as for `Multigrid`.
        step: the length of the velocity step and of the pressure step.
    """

    name: ClassVar[str] = "uzawa"
    max_iterations: int = 20_000
    step: float = 0.5

    def _check(self) -> None:
        super()._check()
        self._between(0, 2, "step")


SOLVERS = {
    kind.name: kind for kind in (Smale, PathFollowing, InteriorPoint, Newton, Multigrid, Uzawa)
}


def settings_for(solver: object, auto: Settings) -> Settings:
    """The settings that a `solver=` argument stands for."""
    if isinstance(solver, Settings):
        return solver
    if isinstance(solver, type) and solver in SOLVERS.values():
        return solver()
    if not isinstance(solver, str) or solver not in ("auto", *SOLVERS):
        raise unknown_name("solver", solver, ("auto", *SOLVERS))
    return auto if solver == "auto" else SOLVERS[solver]()
