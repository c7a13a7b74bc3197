"""A model's forms with the materials of one moment."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dolfinx
import ufl

from dualfem.algebra.vectors import Array
from dualfem.discretization.compiling import compiled
from dualfem.discretization.space import NodalSpace

type Form = Callable[[Any, Any], ufl.Form]
type Fields = Callable[[], dict[str, Array]]


@dataclass(frozen=True)
class Physics:
    """Forms of a trial and a test function, and what goes with them.

    Attributes:
        moduli: the size of the stiffness in each owned cell.
        densities: the same for the mass.
        derive: from a field to a function that gives further fields at each cell's nodes. That
            function must not change with anything that the user may do later.
    """

    space: NodalSpace
    stiffness: Form
    moduli: Array
    mass: Form | None = None
    densities: Array | None = None
    derive: Callable[[Array], Fields] = lambda u: dict

    def momentum(self, velocity: Array) -> Array:
        """The mass times a field, by owned node."""
        assert self.mass is not None
        space = self.space
        function = space.function(velocity, "velocity", on_given_mesh=False)
        form = compiled(self.mass(function, ufl.TestFunction(space.function_space)))
        return space.add_up(dolfinx.fem.assemble_vector(form).array.reshape(-1, space.width))

    def fingerprint(self) -> bytes:
        """A digest of the forms and of this rank's numbers in them, as they are now."""
        functions, digest = self.space.function_space, hashlib.sha1(usedforsecurity=False)
        for make in filter(None, (self.stiffness, self.mass)):
            form = make(ufl.TrialFunction(functions), ufl.TestFunction(functions))
            digest.update(form.signature().encode())
            for constant in form.constants():
                digest.update(constant.value.tobytes())
            for function in form.coefficients():
                digest.update(function.x.array)
        return digest.digest()
