"""Which tracker follows which condition."""

from dualfem.discretization.contact.bonds import Bond
from dualfem.discretization.contact.conditions import Condition
from dualfem.discretization.contact.contacts import Contact
from dualfem.discretization.sliding.rigid import ObstacleTracker
from dualfem.discretization.sliding.touches import Tracker
from dualfem.discretization.sliding.turning import TurningTie


def tracker_of(condition: Condition, is_finite: bool) -> Tracker:
    """A new one, for a run."""
    if is_finite and isinstance(condition, Contact):
        return ObstacleTracker(condition)
    if is_finite and isinstance(condition, Bond) and condition.has_gaps:
        return TurningTie(condition)
    return Tracker(condition)
