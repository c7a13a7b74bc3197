"""A membrane over a hemisphere. It touches for r ≤ a, and is harmonic beyond."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

import dualfem
from dualfem.cases.catalog import Case, state_counts

CONTACT_RADIUS = brentq(lambda a: a**2 * (1 - np.log(a / 2)) - 1, 0.5, 1, xtol=1e-15)


def hemisphere(x: Any) -> Any:
    """The obstacle."""
    squares = x[0] ** 2 + x[1] ** 2
    return np.where(squares <= 1, np.sqrt(np.abs(1 - squares)), -1.0)


def exact(x: Any) -> Any:
    """The exact solution."""
    r, a = np.hypot(x[0], x[1]), CONTACT_RADIUS
    return np.where(
        r <= a, hemisphere(x), -(a**2) * np.log(np.maximum(r, a) / 2) / np.sqrt(1 - a**2)
    )


def build(size: int = 64, degree: int = 1, cell: str = "quadrilateral") -> Case:
    """size × size cells on (−2, 2)²."""
    model = dualfem.Membrane(dualfem.rectangle((-2, -2), (2, 2), size, cell), degree=degree)
    model.fix(["left", "right", "bottom", "top"], exact)
    model.obstacle(lower=hemisphere)
    return Case(model, exact=exact, figures=_figures)


def _figures(solution: "dualfem.Solution") -> dict[str, float]:
    contact = solution.interface()
    return {"contact force": float(contact.force), **state_counts(contact, "closed")}
