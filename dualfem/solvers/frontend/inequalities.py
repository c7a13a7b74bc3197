"""Gx ≤ h as equalities Gx = s with bounds on s, and the multipliers of every constraint."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from dualfem.algebra.matrices import scaled
from dualfem.algebra.vectors import Array, row_norms
from dualfem.errors import InputError
from dualfem.solvers.frontend.arguments import NO_BOUND, UserQp, checked_rows


class Slackened:
    """`qp` has only the constraints that the solvers know, and none without a limit."""

    def __init__(self, given: UserQp, inequality: Any) -> None:
        self._given, size = given, len(given.b)
        self._rows, limits = checked_rows("inequality", "Gh", inequality, size)
        lengths = np.sqrt(self._rows.power(2).sum(axis=1))
        if (hopeless := (limits <= -NO_BOUND) | ((lengths == 0) & (limits < 0))).any():
            raise InputError(f"The QP is infeasible: no x meets inequality {hopeless.argmax()}.")
        self._kept = np.flatnonzero((limits < NO_BOUND) & (lengths > 0))
        self._weights, count = 1 / lengths[self._kept], len(self._kept)
        is_disc = given.radii < NO_BOUND
        self.qp = replace(given, pairs=given.pairs[is_disc], radii=given.radii[is_disc])
        if not count:
            return
        pick = sp.eye_array(size, size + count, format="csr")
        if not sp.issparse(given.A):
            pick = aslinearoperator(pick)
        A = pick.T @ given.A @ pick
        rows = [
            [given.C, None],
            [scaled(self._rows[self._kept], self._weights), -sp.eye_array(count)],
        ]
        self.qp = replace(
            self.qp,
            A=sp.csr_array(A) if sp.issparse(A) else A,
            b=np.pad(given.b, (0, count)),
            lower=np.r_[given.lower, np.full(count, -np.inf)],
            upper=np.r_[given.upper, self._weights * limits[self._kept]],
            C=sp.block_array(rows, format="csr"),
            d=np.pad(given.d, (0, count)),
            slacks=count,
        )

    def multipliers(self, gradient: Array, of_rows: Array, is_active: Array) -> dict[str, Array]:
        """By kind, from the Lagrangian's gradient and the multipliers of `qp`'s equalities."""
        given, size = self._given, len(self._given.b)
        forces, inequality = gradient * is_active, np.zeros(self._rows.shape[0])
        inequality[self._kept] = self._weights * np.maximum(-forces[size:], 0)
        return {
            "lower": np.maximum(forces[:size], 0) * np.isfinite(given.lower),
            "upper": np.maximum(-forces[:size], 0) * np.isfinite(given.upper),
            "equality": of_rows[: len(given.d)],
            "inequality": inequality,
            "discs": row_norms(forces[given.pairs]),
        }
