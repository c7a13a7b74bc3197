"""A user's own bilinear form, in place of the built-in physics."""

from typing import Any

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type

from dualfem.algebra.vectors import Array, largest
from dualfem.discretization.assembly import Numbering
from dualfem.discretization.compiling import check_bilinear
from dualfem.discretization.materials import constant_modes, rigid_modes
from dualfem.discretization.physics import Form
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.values import Value
from dualfem.errors import SYMMETRIC, InputError, check_choice

type Kernel = str | list[Any] | tuple[Any, ...] | None


class OwnForm:
    """`form(u, v)`, symmetric and positive semidefinite, with fields that span its kernel."""

    def __init__(self, space: NodalSpace, form: Form, kernel: Kernel) -> None:
        if space.domain is not space.given_domain:
            raise InputError(
                "A form of your own needs a degree that is not below the order of the mesh."
            )
        self._space, self._form, self._kernel = space, form, kernel or "constant"
        if isinstance(kernel, tuple | list) and kernel:
            self._fields = [
                Value(space.domain, "A field of the kernel", each, space.width) for each in kernel
            ]
        else:
            check_choice("kernel", self._kernel, ("constant", "rigid")[: space.width])
        functions, comm = space.function_space, space.comm
        check_bilinear(self(ufl.TrialFunction(functions), ufl.TestFunction(functions)))
        matrix = Numbering(space).matrix(self)
        if largest(comm, abs(matrix - matrix.T).data) > SYMMETRIC * largest(comm, abs(matrix).data):
            raise InputError("The form is not symmetric, so it has no energy to minimise.")

    def __call__(self, u: ufl.Argument, v: ufl.Argument) -> ufl.Form:
        try:
            form = self._form(u, v)
        except Exception as error:
            raise InputError(
                f"form must be a function of the trial and the test function: {error!r}."
            ) from error
        if not isinstance(form, ufl.Form) or set(extract_type(form, ufl.Argument)) != {u, v}:
            raise InputError(
                "form(u, v) must return a UFL form that is bilinear in u and v, with its measure."
            )
        if any(each.integral_type() not in ("cell", "exterior_facet") for each in form.integrals()):
            raise InputError("The form may integrate over cells (dx) and the boundary (ds) only.")
        return form

    def modes(self, points: Array) -> Array:
        """The kernel's fields at the points."""
        if self._kernel == "rigid":
            return rigid_modes(points, self._space.domain)
        if self._kernel == "constant":
            return constant_modes(points, self._space.width)
        return np.column_stack([each.at_points(points.T, 0.0).T.ravel() for each in self._fields])
