"""Remembers the calls by which a model was stated, for its display."""

import reprlib
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any

import numpy as np
import ufl


def statement[**P](method: Callable[P, None]) -> Callable[P, None]:
    """Add each call of a model's method that succeeds to its `_stated`."""

    @wraps(method)
    def noting(*given: P.args, **named: P.kwargs) -> None:
        model: Any = given[0]
        count = len(model._stated)
        method(*given, **named)
        parts = [*map(_brief, given[1:]), *(f"{key}={_brief(each)}" for key, each in named.items())]
        model._stated[count:] = [(method.__name__, ", ".join(parts))]  # once, if it calls its base

    return noting


def _brief(value: Any) -> str:
    if is_dataclass(value):
        return (
            type(value).__name__
            + f"({', '.join(_brief(getattr(value, each.name, None)) for each in fields(value))})"
        )
    if isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim):
        return f"({', '.join([*map(_brief, value[:4]), *['…'] * (len(value) > 4)])})"
    if isinstance(value, float | np.number):
        return f"{value:.6g}"
    if callable(value):
        return "UFL" if isinstance(value, ufl.core.expr.Expr) else "function"
    return reprlib.repr(value)
