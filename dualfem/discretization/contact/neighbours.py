"""All sheets of contact in a model, found without a list of pairs."""

import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.discretization.contact.facing import Facing, opposite_facings
from dualfem.discretization.contact.pairing import Reach, sheets
from dualfem.discretization.contact.skins import Skin
from dualfem.discretization.patches import Patches
from dualfem.discretization.space import NodalSpace

# Two bodies can touch across this share of the larger one's size, and one itself across half that.
_REACH = 0.1
# A direction that no normal is likely to be square to. It tells the two faces of a slit apart.
ASKEW = np.array([0.4353, 0.5871, 0.6825])


def reach_within(skin: Skin, least: float = 0.0) -> tuple[Reach, float]:
    """How far its patches look for each other, but at least so many radii; and a safe motion."""
    count = skin.bodies.max() + 1
    low, high = np.full((count, 3), np.inf), np.full((count, 3), -np.inf)
    np.minimum.at(low, skin.bodies, skin.facets.corners.min(axis=1))
    np.maximum.at(high, skin.bodies, skin.facets.corners.max(axis=1))
    sizes = _REACH * np.linalg.norm(np.maximum(high - low, 0), axis=1)

    def reach(own: Skin, other: Skin, first: Array, second: Array) -> Array:
        one, two = own.bodies[first], other.bodies[second]
        radii = np.maximum(own.facets.radii[first], other.facets.radii[second])
        return np.maximum(np.maximum(sizes[one], sizes[two]) / (1 + (one == two)), least * radii)

    return reach, float(sizes.max() / 2)


def all_facings(
    space: NodalSpace, moduli: Array, taken: list[Facing]
) -> tuple[list[Facing], float]:
    """The sheets between boundaries within reach, less those `taken`; and a motion that is safe."""
    skin = Skin.of(Patches.boundary(space))
    reach, safe = reach_within(skin)
    found = [np.c_[each.first, each.second] for each in sheets(skin, skin, reach=reach)]
    pairs = np.vstack([np.empty((0, 2), int), *found])
    for facing in taken:
        one, two = (skin.flags(each)[pairs] for each in facing.paired_entities())
        pairs = pairs[~(one & two[:, ::-1]).any(axis=1)]
    bodies, normals = skin.bodies[pairs], skin.facets.normals[pairs]
    is_self = bodies[:, 0] == bodies[:, 1]
    turned = np.where(is_self, np.diff(normals @ ASKEW)[:, 0] > 0, bodies[:, 0] > bodies[:, 1])
    pairs[turned], bodies[turned] = pairs[turned, ::-1], bodies[turned, ::-1]

    def part(patches: Array) -> Skin:
        return Skin.of(skin.patches.only(patches[skin.is_mine(patches)] - skin.start))

    facings = []
    for couple in np.unique(bodies, axis=0):
        first, second = map(np.unique, pairs[(bodies == couple).all(axis=1)].T)
        if len(second := np.setdiff1d(second, first)):
            facings += opposite_facings(part(first), part(second), moduli, reach)
    return facings, safe
