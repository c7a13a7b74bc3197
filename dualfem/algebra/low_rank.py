"""A model σI + UUᵀ of a positive semidefinite operator, from its products with random vectors.

This is Nyström's approximation: with Y = AΩ, UUᵀ = Y(ΩᵀY)⁻¹Yᵀ. It never exceeds A, and takes in
the largest eigenvalues, however large they are. σ is the mean of those that are left.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from mpi4py import MPI
from scipy.linalg.blas import dgemm

from dualfem.algebra.threads import threads_for
from dualfem.algebra.vectors import Array, Operator, total

# Products are cheapest in blocks of about so many columns.
_BLOCK = 96
# Using the model costs the square of its columns. It stops growing where σ falls more slowly than
# this power of them, at the usual count if σ is small by then, and at the most in any case.
_LEAST_GAIN, _SMALL_REST, _USUAL_COLUMNS, _MOST_COLUMNS = 0.3, 10.0, 288, 1200
# Below this share of a block's energy, what is left of it is rounding.
_ROUNDING = 1e-13
# The operator is of order one. Where U leaves less than this, σ only keeps the model regular.
_LEAST_REST = 1e-2


@dataclass(frozen=True)
class LowRankModel:
    """This rank's rows of U, and σ."""

    basis: Array
    rest: float


def sampled_model(comm: MPI.Intracomm, operator: Operator, size: int) -> tuple[LowRankModel, int]:
    """The model of an operator on blocks of `size` local rows, and how many columns it took."""
    random, rows = np.random.default_rng(comm.rank), comm.allreduce(size)
    basis, rest, taken = np.empty((size, 0)), np.inf, 0
    while taken < (most := min(_MOST_COLUMNS, rows)):
        count = min(max(_BLOCK, taken // 3), most - taken)
        probes = random.standard_normal((size, count))
        image = np.column_stack(
            [
                operator(probes[:, first : first + 2 * _BLOCK])
                for first in range(0, count, 2 * _BLOCK)
            ]
        )
        energy = total(comm, np.vdot(probes, image))
        image -= _product(basis, total(comm, _product(basis.T, probes)))
        values, vectors = scipy.linalg.eigh(total(comm, _product(probes.T, image)), driver="evd")
        kept = values > _ROUNDING * energy
        basis = np.column_stack([basis, _product(image, vectors[:, kept] / np.sqrt(values[kept]))])
        taken += count
        # What one probe has left after all the others is a sample of the trace of A − UUᵀ.
        left = 1 / ((vectors**2) @ (1 / values)) if kept.all() else np.zeros(1)
        before, rest = rest, float(left.mean()) / max(rows - taken, 1)
        is_flat = rest > before * (1 - _LEAST_GAIN * count / taken)
        if is_flat or not kept.all() or (taken >= _USUAL_COLUMNS and rest < _SMALL_REST):
            break
    return LowRankModel(basis, max(rest, _LEAST_REST) if taken else 1.0), taken


def _product(left: Array, right: Array) -> Array:
    """left @ right, by SciPy's BLAS and without copies."""
    if not (left.size and right.size):
        return left @ right
    a, b = (each if each.flags.f_contiguous else each.T for each in (right, left))
    with threads_for(2 * left.size * right.shape[1]):
        return dgemm(1.0, a, b, trans_a=a is right, trans_b=b is left).T
