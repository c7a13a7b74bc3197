"""Compiling UFL with FFCx, with errors that name their cause and without waiting on its cache."""

import contextlib
import shutil
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dolfinx
import ufl
from mpi4py import MPI
from ufl.algorithms.check_arities import ArityMismatch

from dualfem.algebra.vectors import Array
from dualfem.errors import Error, InputError

# FFCx marks a form as being compiled with an empty file. One this old was left by a killed run.
_ABANDONED_SECONDS = 600
# Leave to regroup sums, which nearly halves the time of a quadratic cell. NaN stays NaN.
_FLAGS = ["-O3", "-g0", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]


def compiled(form: ufl.Form) -> dolfinx.fem.Form:
    """The form, compiled once for each kind of cell and then cached by FFCx."""
    comm, flags = form.ufl_domain().ufl_cargo().comm, {"cffi_extra_compile_args": _FLAGS}
    return _compile(comm, "The form", lambda jit: dolfinx.fem.form(form, jit_options=flags | jit))


def compiled_expression(
    comm: MPI.Intracomm, name: str, expression: Any, points: Array
) -> dolfinx.fem.Expression:
    """The expression at reference points. `name` says which in messages."""
    return _compile(
        comm, name, lambda jit: dolfinx.fem.Expression(expression, points, comm, jit_options=jit)
    )


def user_scalar(name: str, function: Callable[[Any], Any], argument: Any, mesh: Any) -> Any:
    """What a user's function makes of some UFL, if that is a scalar on this mesh."""
    try:
        value = function(argument)
    except Exception as error:
        raise InputError(
            f"{name} failed on UFL: {error!r}. Use UFL's functions, such as ufl.det, ufl.exp and "
            "ufl.conditional."
        ) from error
    value = ufl.as_ufl(value) if isinstance(value, int | float) else value
    if not isinstance(value, ufl.core.expr.Expr) or value.ufl_shape or value.ufl_free_indices:
        raise InputError(f"{name} must return a scalar UFL expression, without dx.")
    if any(each != mesh.ufl_domain() for each in ufl.domain.extract_domains(value)):
        raise InputError(f"{name} uses a function or a constant of another mesh.")
    return value


def check_bilinear(form: ufl.Form) -> None:
    """Raise unless every term is linear in both arguments. FFCx would fail on one rank alone."""
    try:
        ufl.algorithms.compute_form_data(form)
    except ArityMismatch as error:  # not an Exception
        raise InputError(
            "Every term of form(u, v) must be linear in u and in v. A term without u, such as a "
            "thermal or initial strain, is a load: state it with load, traction or pressure."
        ) from error
    except Exception as error:
        raise InputError(f"The form is not valid UFL: {str(error)[:300]}") from error


def _compile(comm: MPI.Intracomm, name: str, make: Callable[[dict], Any]) -> Any:
    try:
        try:
            return make({"timeout": 1})
        except (TimeoutError, RuntimeError):
            # Another run has begun this form, and may have died. Compile it aside.
            cache = Path(dolfinx.jit.get_options()["cache_dir"])
            aside = cache / comm.bcast(f"aside-{uuid.uuid4().hex}")
            try:
                return make({"cache_dir": aside})
            finally:
                if comm.rank == 0:
                    shutil.rmtree(aside, ignore_errors=True)
                    _remove_abandoned(cache)
    except Exception as error:
        cause = comm.bcast(str(error)[:300] or type(error).__name__)
        if not any(map(shutil.which, ("cc", "gcc", "clang"))):
            raise Error(f"FEniCSx needs a C compiler, and there is none ({cause}).") from error
        raise InputError(f"{name} does not compile: {cause}") from error


def _remove_abandoned(cache: Path) -> None:
    for source in cache.glob("libffcx_*.c"):
        if not source.with_suffix(".c.cached").exists():
            with contextlib.suppress(OSError):
                if time.time() - source.stat().st_mtime > _ABANDONED_SECONDS:
                    source.unlink()
