"""From the calls on a solid to its contacts."""

from collections.abc import Sequence
from functools import partial

from dualfem.algebra.vectors import Array, anywhere
from dualfem.discretization.contact.conditions import Condition, Side, paired_sheets
from dualfem.discretization.contact.contacts import Contact, Friction
from dualfem.discretization.contact.facing import opposite_facings
from dualfem.discretization.contact.neighbours import all_facings
from dualfem.discretization.contact.obstacles import Obstacle, Shape
from dualfem.discretization.contact.traces import boundary_trace
from dualfem.discretization.instants import Instant
from dualfem.discretization.patches import Patches
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.values import Value
from dualfem.errors import warn
from dualfem.geometries.regions import RegionLike


def against_obstacle(
    surface: Patches, side: Side, obstacle: Obstacle, friction: Friction, gap: Value | None
) -> list[Contact]:
    """The contact with something rigid."""
    contact = Contact([side], boundary_trace(surface), obstacle, *friction, gap=gap)
    if isinstance(obstacle, Shape) and obstacle.is_at_rest:  # a wrong side shows at once
        contact.check_facing(contact.measured(Instant.at(0.0))[1])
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
