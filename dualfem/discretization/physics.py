"""A model's forms with the materials of one moment."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import ufl

from dualfem.algebra.vectors import Array
from dualfem.discretization.scatter import CellMatrices
from dualfem.discretization.space import NodalSpace
from dualfem.geometries.regions import RegionLike

type Form = Callable[[Any, Any], ufl.Form]
type Fields = Callable[[], dict[str, Array]]


@dataclass(frozen=True)
class Mixed:
    """A solid's pressure obeys −∫q div u − compliance(p, q) = source.

    Attributes:
        is_incompressible: flags the owned cells in which a constant pressure changes no volume.
        divergence: takes the place of −∫q div u, in a deformed solid.
    """

    compliance: Form | CellMatrices
    source: Array | None
    is_incompressible: Array
    divergence: CellMatrices | None = None


@dataclass(frozen=True)
class Bolt:
    """A shank that is shortened by a strain until it carries `force`. Vectors are owned parts.

    Attributes:
        stiffness: the force for a unit strain between rigid ends.
        load: that of a unit strain, with its `source`.
        force_of_u: the force is linear in u, p and the strain, with these slopes …
        force_at_rest: … and this offset.
    """

    region: RegionLike
    force: float
    length: float
    stiffness: float
    load: Array
    source: Array | None
    force_of_u: Array
    force_of_p: Array | None
    force_of_strain: float
    force_at_rest: float

    def force_of(self, u: Array, p: Array | None) -> float:
        """This rank's part of the force that the fields cause."""
        of_p = 0.0 if p is None or self.force_of_p is None else self.force_of_p @ p
        return float(self.force_of_u.ravel() @ u + of_p)


@dataclass(frozen=True)
class Physics:
    """Forms of a trial and a test function, and what goes with them.

    Attributes:
        moduli: the size of the stiffness in each owned cell.
        densities: the same for the mass.
        derive: from the field, the pressure and the bolts' strains to a function that gives further
            fields at each cell's nodes. It must not change with anything that the user does later.
        signature: a number at those nodes that differs between materials.
        load: what the material itself exerts, by owned node.
        flux: roughly the stress, from the field and any pressure, if `derive` gives none.
    """

    space: NodalSpace
    stiffness: Form | CellMatrices
    moduli: Array
    mass: Form | None = None
    densities: Array | None = None
    derive: Callable[[Array, Array | None, Array], Fields] = lambda *_: dict
    signature: Array | float = 0.0
    load: Array | None = None
    mixed: Mixed | None = None
    bolts: Sequence[Bolt] = ()
    flux: Callable[[Any, Any], Any] | None = None

    def momentum(self, velocity: Array) -> Array:
        """The mass times a field, by owned node."""
        assert self.mass is not None
        space = self.space
        function = space.function(velocity, "velocity", on_given_mesh=False)
        return space.assembled(self.mass(function, ufl.TestFunction(space.function_space)))

    def fingerprint(self) -> bytes:
        """A digest of the forms and of this rank's numbers in them, as they are now."""
        functions, digest = self.space.function_space, hashlib.sha1(usedforsecurity=False)
        for make in (each for each in (self.stiffness, self.mass) if callable(each)):
            form = make(ufl.TrialFunction(functions), ufl.TestFunction(functions))
            digest.update(form.signature().encode())
            for constant in form.constants():
                digest.update(constant.value.tobytes())
            for function in form.coefficients():
                digest.update(function.x.array)
        return digest.digest()
