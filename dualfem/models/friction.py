"""The laws of friction that users state."""

from dataclasses import dataclass

from dualfem.discretization.contact.contacts import Friction
from dualfem.discretization.values import Value, ValueLike
from dualfem.dualization.primal import Law
from dualfem.errors import InputError, check_number
from dualfem.geometries.domain import Domain


@dataclass(frozen=True)
class Tresca:
    """Friction up to a given shear stress, whatever the pressure, even where the gap is open."""

    bound: ValueLike

    def __post_init__(self) -> None:
        _check_coefficient("The Tresca bound", self.bound)


@dataclass(frozen=True)
class Coulomb:
    """Friction up to `coefficient` times the contact pressure."""

    coefficient: ValueLike

    def __post_init__(self) -> None:
        _check_coefficient("The Coulomb coefficient", self.coefficient)


def _check_coefficient(name: str, given: object) -> None:
    if not (callable(given) or isinstance(given, dict)) and check_number(name, given) < 0:
        raise InputError(f"{name} must not be negative, but is {given}.")


def friction_of(domain: Domain, friction: object) -> Friction:
    """The law and the coefficient of a `friction=` argument."""
    if isinstance(friction, Tresca):
        return Law.TRESCA, Value(domain, "The Tresca bound", friction.bound)
    if isinstance(friction, Coulomb):
        return Law.COULOMB, Value(domain, "The Coulomb coefficient", friction.coefficient)
    if friction is not None:
        raise InputError(
            f"friction must be Tresca(bound), Coulomb(coefficient) or None, not {friction!r}."
        )
    return None, None
