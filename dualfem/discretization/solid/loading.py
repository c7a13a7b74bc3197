"""The loads on a solid at one instant, of which some follow its deformation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from dualfem.algebra.matrices import Sparse, from_blocks
from dualfem.algebra.vectors import Array
from dualfem.discretization.instants import Instant
from dualfem.discretization.loads import DistributedLoad, Load, RemoteLoad
from dualfem.discretization.patches import Patches, shape_functions
from dualfem.discretization.space import NodalSpace


class Loading:
    """At finite strain pressures and remote loads follow the surface.

    Attributes:
        dead: the forces whose work counts in the energy, on the owned nodes.
        at_rest: all forces on the undeformed solid.
    """

    def __init__(
        self, space: NodalSpace, loads: Sequence[Load], instant: Instant, is_finite: bool
    ) -> None:
        self._instant, self._fixed = instant, np.zeros((space.owned, space.width))
        self._pressures: list[_Pressure] = []
        self._remote: list[RemoteLoad] = []
        for load in loads:
            if is_finite and isinstance(load, RemoteLoad):
                self._remote.append(load)
            elif is_finite and isinstance(load, DistributedLoad) and load.is_pressure:
                self._pressures.append(_Pressure(space, load, instant))
            else:
                self._fixed += instant.ramped(partial(load.vector, space))
        self.dead, self.at_rest = self._without_pressures(space), self.on(space)

    def on(self, space: NodalSpace) -> Array:
        """All forces on a displaced space."""
        return self._without_pressures(space) + sum(each.forces(space) for each in self._pressures)

    def stiffness(self, space: NodalSpace) -> list[Sparse]:
        """Minus the derivatives of the pressures' forces: this rank's terms, in global numbers."""
        return [each.stiffness(space) for each in self._pressures]

    def _without_pressures(self, space: NodalSpace) -> Array:
        ramped = self._instant.ramped
        return self._fixed + sum(ramped(partial(each.vector, space)) for each in self._remote)


class _Pressure:
    def __init__(self, space: NodalSpace, load: DistributedLoad, instant: Instant) -> None:
        self._patches = patches = Patches(space, load.dim, load.entities)
        self._points, weights = patches.rule(max(space.degree + 2, 3 * space.degree))
        values = instant.ramped(partial(load.value.at, patches.sites(self._points)))
        self._table = shape_functions(patches.shape, space.degree, self._points)
        self._tests = (
            self._table[0].T * (values.reshape(len(patches), len(weights)) * weights)[:, None]
        )

    def forces(self, space: NodalSpace) -> Array:
        patches = self._patches.on(space)
        return space.accumulate(patches.nodes, -self._tests @ patches.areas(self._points))

    def stiffness(self, space: NodalSpace) -> Sparse:
        patches, dim = self._patches.on(space), space.width
        x, tangents = patches.surface.at(self._points)
        # The area vector is the cross product of two tangents, of which a line's second is z.
        others = [-tangents[1], tangents[0]] if dim == 3 else [0 * x - [0, 0, 1]]
        factor = patches.surface.sign[:, None] * space.girths(x) * np.ones(x.shape[:2])
        changes: Any = sum(
            np.einsum("pq,qb,pqik->pqibk", factor, slopes, np.cross(np.eye(3), other[..., None, :]))
            for slopes, other in zip(self._table[1:], others, strict=True)
        )
        changes = changes[:, :, :dim, :, :dim]
        if space.is_revolved:
            areas = 2 * np.pi * patches.surface.areas(tangents)[..., :dim, None]
            changes[..., 0] += areas * self._table[0][:, None]
        unknowns = space.unknowns(space.numbers[patches.nodes])
        blocks = np.einsum("paq,pqibk->paibk", self._tests, changes)
        return from_blocks(unknowns, unknowns, blocks, (space.total * dim,) * 2)
