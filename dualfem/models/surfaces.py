"""From the calls on a solid to its contacts."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from dualfem.algebra.vectors import Array, anywhere
from dualfem.discretization.contact.conditions import Condition, Side, paired_sheets
from dualfem.discretization.contact.facing import opposite_facings
from dualfem.discretization.contact.neighbours import all_facings
from dualfem.discretization.contact.traces import boundary_trace
from dualfem.discretization.patches import Patches
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.values import Value
from dualfem.dualization.primal import Law
from dualfem.errors import InputError, warn
from dualfem.geometries.domain import Domain, RegionLike
from dualfem.models.contact import Contact, Coulomb, Plane, SignedDistance, Sphere, Tresca

type Friction = tuple[Law | None, Value | None]
type Obstacle = Plane | Sphere | SignedDistance

# This share of the model's size balances truncation and rounding in a central difference.
_DIFFERENCE_STEP = 1e-6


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


def obstacle_of(domain: Domain, against: Any) -> Obstacle | None:
    """The rigid obstacle, or None for a region."""
    if isinstance(against, Plane | Sphere):
        return against
    if not callable(against) or domain.is_predicate(against):
        return None
    size = float(np.ptp(domain.bounding_box, axis=0).max())
    return SignedDistance(Value(domain, "The signed distance", against), _DIFFERENCE_STEP * size)


def against_obstacle(
    surface: Patches, side: Side, obstacle: Obstacle, friction: Friction, gap: Value | None
) -> list[Contact]:
    """The contact with something rigid."""
    contact = Contact([side], boundary_trace(surface), obstacle, *friction, gap=gap)
    if not isinstance(obstacle, SignedDistance):
        contact.gaps(0.0)  # a wrong dimension or side shows at once
    return [contact]


def between_regions(
    surfaces: Sequence[Patches],
    regions: Sequence[RegionLike],
    moduli: Array,
    friction: Friction,
    gap: Value | None,
) -> list[Contact]:
    """A contact for each sheet in which two surfaces face each other."""
    pair_up = partial(opposite_facings, moduli=moduli)
    problem = "never face each other, so they cannot come into contact"
    return [
        Contact(sides, facing.trace, None, *friction, facing, gap)
        for facing, sides in paired_sheets(surfaces, regions, pair_up, problem)
    ]


def everywhere(
    space: NodalSpace, moduli: Array, friction: Friction, stated: Sequence[Condition]
) -> list[Contact]:
    """A contact for each sheet that the `stated` contacts and ties have left."""
    taken = [facing for each in stated if each.sides and (facing := getattr(each, "facing", None))]
    (facings, safe), side = all_facings(space, moduli, taken), Side(None)
    contacts = [
        Contact([side], each.trace, None, *friction, each, safe_motion=safe)
        for each in facings
        if anywhere(space.comm, len(each.trace.nodes))
    ]
    if not (contacts or taken):
        warn(
            "contact_all has found no boundaries that face each other within a tenth of a body's "
            "size. Name those that are further apart in contact()."
        )
    return contacts
