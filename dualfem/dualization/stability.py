"""Whether an equilibrium would buckle.

A tangent whose symmetric part is definite rules that out. The converse fails under friction,
follower loads and plastic flow, so a doubt is settled by the softest modes of the true tangent,
with closed nodes stuck and the material unloading.
"""

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.vectors import Array, norm, total
from dualfem.dualization.primal import Law
from dualfem.dualization.saddle import SPRING
from dualfem.dualization.tangent import ScaledTangent, factorization

_ARNOLDI_STEPS = 30
# An eigenvalue counts once it is known to this share.
_KNOWN = 0.01
# A new direction that is shorter than this share of its image adds nothing.
_EXHAUSTED = 1e-12


def unstable_modes(tangent: ScaledTangent, forces: Array, at_bound: Array) -> list[Array]:
    """Among the modes whose eigenvalues are nearest to zero, those with real negative ones."""
    rows, metric = tangent.problem.rows, tangent.metric
    comm, is_friction = metric.comm, np.isin(rows.law, (Law.TRESCA, Law.COULOMB))
    held = np.where(
        is_friction, (forces != 0) | (forces[rows.partner] != 0) & (rows.partner >= 0), ~at_bound
    )
    factor = factorization(
        metric, tangent.condensed(sp.diags_array(held / SPRING).tocsr(), False), False
    )
    moves = (metric.inverse_root > 0) & (np.arange(metric.size) < metric.count)
    basis = np.zeros((_ARNOLDI_STEPS + 1, metric.size))
    basis[0] = moves * factor.solve(
        moves * np.random.default_rng(comm.rank).standard_normal(metric.size)
    )
    basis[0] /= norm(comm, basis[0])
    hessenberg, count = np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS)), 0
    for count in range(1, _ARNOLDI_STEPS + 1):
        image, column = moves * factor.solve(basis[count - 1]), hessenberg[:, count - 1]
        for _ in range(2):
            parts = total(comm, basis[:count] @ image)
            image = image - parts @ basis[:count]
            column[:count] += parts
        column[count] = norm(comm, image)
        if column[count] <= _EXHAUSTED * np.abs(column).max():
            break
        basis[count] = image / column[count]
    values, vectors = np.linalg.eig(hessenberg[:count, :count])
    errors = hessenberg[count, count - 1] * np.abs(vectors[-1]) + np.abs(values.imag)
    modes = vectors[:, errors < -_KNOWN * values.real].real.T @ basis[:count]
    return list((modes * metric.inverse_root)[:, : metric.count])
