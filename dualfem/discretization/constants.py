"""DOLFINx's `Constant`s in values. Between two steps, one that was changed moves linearly.

So a step that is divided gets there by parts, and an obstacle that it moves has a speed.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms.analysis import extract_constants, extract_type

from dualfem.algebra.vectors import Array

_active: ContextVar[ConstantHistory | None] = ContextVar("history", default=None)


class ConstantHistory:
    """The values that the `Constant`s of one run had in its last step."""

    def __init__(self) -> None:
        self._earlier: dict[Any, Array] = {}
        self._latest: dict[Any, Array] = {}
        self._begin = self._end = 0.0

    @contextmanager
    def step(self, begin: float, end: float) -> Iterator[None]:
        """Make `as_at` refer to this step."""
        self._earlier, self._begin, self._end = dict(self._latest), begin, end
        token = _active.set(self)
        try:
            yield
        finally:
            _active.reset(token)

    def value(self, constant: Any, time: float) -> Array:
        """At a time of the step."""
        now = self._latest[constant] = constant.value.copy()
        if constant not in self._earlier or time >= self._end:
            return now
        share = max(time - self._begin, 0) / (self._end - self._begin)
        return self._earlier[constant] + share * (now - self._earlier[constant])


@contextmanager
def as_at(expression: Any, time: float) -> Iterator[None]:
    """Give the `Constant`s of an expression their values at a time, for the length of a block."""
    if (history := _active.get()) is None:
        yield
        return
    given = {each: each.value.copy() for each in extract_constants(expression)}
    try:
        for each in given:
            each.value = history.value(each, time)
        yield
    finally:
        for each, value in given.items():
            each.value = value


def is_uniform(given: object) -> bool:
    """Whether it is UFL that holds nothing but numbers and `Constant`s."""
    if not isinstance(given, ufl.core.expr.Expr):
        return False
    kinds = (
        ufl.classes.ConstantValue,
        ufl.classes.MultiIndex,
        ufl.classes.Label,
        dolfinx.fem.Constant,
    )
    return all(isinstance(each, kinds) for each in extract_type(given, ufl.classes.Terminal))


def uniform_values(expression: Any, time: float) -> Array:
    """The components of such an expression; NaN if it has none. Nothing is compiled."""
    with as_at(expression, time):
        numbers = {
            each: ufl.as_tensor(each.value.tolist()) if each.ufl_shape else float(each.value)
            for each in extract_constants(expression)
        }
    try:
        plain = ufl.replace(expression, numbers)
        return np.array([plain((), {}, each) for each in np.ndindex(expression.ufl_shape)], float)
    except (ArithmeticError, TypeError, ValueError):
        return np.full(expression.ufl_shape, np.nan).ravel()
