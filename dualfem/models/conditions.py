"""What every contact, obstacle and wall condition has in common."""

from dataclasses import dataclass
from typing import Protocol

from dualfem.discretization.coupling import Coupling
from dualfem.geometries.domain import RegionLike
from dualfem.solvers.vectors import Array


@dataclass(frozen=True)
class Moment:
    """What a condition's rows depend on: the time, the fixed flags, and the last step's field."""

    time: float
    fixed: Array
    previous: Array


@dataclass(frozen=True)
class Side:
    """One region by which a condition can be asked for.

    `sign` is −1 for the opposite body. If the region is only a part of the condition's surface,
    `within` flags its patches.
    """

    region: RegionLike | None
    sign: float = 1.0
    within: Array | None = None


class Condition(Protocol):
    """A contact, an obstacle, or all the slip walls."""

    @property
    def sides(self) -> list[Side]:
        """The regions that the user has named for it."""

    def coupling(self, moment: Moment) -> Coupling:
        """Its constraint rows."""
