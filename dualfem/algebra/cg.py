"""Projected, preconditioned conjugate gradients: the inner solver of every Newton-like method."""

from collections.abc import Callable

from mpi4py import MPI

from dualfem.algebra.vectors import Array, Operator, add_multiple, dot


def conjugate_gradients(
    comm: MPI.Intracomm,
    operator: Operator,
    precondition: Operator,
    x: Array,
    residual: Array,
    done: Callable[[], bool],
    reaction: Operator | None = None,
    on_step: Callable[[float], None] = lambda length: None,
) -> bool:
    """Improve `x` and its `residual` in place until `done()`; False if the method broke down.

    Under equality constraints, `reaction` gives the part of a residual that their multipliers
    take up, and `precondition` returns directions that satisfy them. `on_step` is told how far
    x moved along the last argument of `operator`.
    """
    direction, previous = None, 0.0
    while True:
        if reaction is not None:
            residual -= reaction(residual)
        if done():
            return True
        smoothed = precondition(residual)
        current = dot(comm, residual, smoothed)
        if not current > 0:
            return False
        if direction is None:
            direction = smoothed.copy()
        else:
            direction *= current / previous
            direction += smoothed
        image = operator(direction)
        curvature = dot(comm, direction, image)
        if not curvature > 0:
            return False
        add_multiple(x, current / curvature, direction)
        add_multiple(residual, -current / curvature, image)
        on_step(current / curvature)
        previous = current
