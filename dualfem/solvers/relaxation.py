"""Compiled loops over the rows of a CSR matrix. Vectors have one column for each component."""

import numba
import numpy as np

from dualfem.solvers.vectors import Array

_compiled = numba.njit(cache=True, fastmath=True, error_model="numpy")


@_compiled
def add_product(pointers: Array, columns: Array, values: Array, x: Array, sign: float, y: Array) -> None:
    """y += sign · Ax."""
    for row in range(len(pointers) - 1):
        for component in range(x.shape[1]):
            total = 0.0
            for entry in range(pointers[row], pointers[row + 1]):
                total += values[entry] * x[columns[entry], component]
            y[row, component] += sign * total


@_compiled
def gauss_seidel(
    pointers: Array, columns: Array, values: Array, inverse_diagonal: Array, rhs: Array, x: Array, forward: bool
) -> None:
    """One sweep, in place."""
    rows = len(inverse_diagonal)
    for place in range(rows):
        row = place if forward else rows - 1 - place
        for component in range(x.shape[1]):
            residual = rhs[row, component]
            for entry in range(pointers[row], pointers[row + 1]):
                residual -= values[entry] * x[columns[entry], component]
            x[row, component] += inverse_diagonal[row] * residual


@_compiled
def patch_matrices(pointers: Array, columns: Array, values: Array, patches: Array) -> Array:
    """The submatrix on each row of `patches`, in which −1 is padding."""
    count, size = patches.shape
    matrices = np.zeros((count, size, size))
    for patch in range(count):
        for i in range(size):
            row = patches[patch, i]
            if row < 0:
                matrices[patch, i, i] = 1.0
                continue
            for entry in range(pointers[row], pointers[row + 1]):
                for j in range(size):
                    if patches[patch, j] == columns[entry]:
                        matrices[patch, i, j] = values[entry]
    return matrices


@_compiled
def patch_sweep(
    pointers: Array, columns: Array, values: Array, patches: Array, inverses: Array, rhs: Array, x: Array, forward: bool
) -> None:
    """One multiplicative sweep over the patches, in place, for flat vectors."""
    count, size = patches.shape
    residual = np.zeros(size)
    for place in range(count):
        patch = place if forward else count - 1 - place
        for i in range(size):
            row, residual[i] = patches[patch, i], 0.0
            if row >= 0:
                total = rhs[row]
                for entry in range(pointers[row], pointers[row + 1]):
                    total -= values[entry] * x[columns[entry]]
                residual[i] = total
        for i in range(size):
            if patches[patch, i] >= 0:
                total = 0.0
                for j in range(size):
                    total += inverses[patch, i, j] * residual[j]
                x[patches[patch, i]] += total
