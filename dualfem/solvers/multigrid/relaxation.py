"""Compiled loops over the rows of a CSR matrix. Vectors are flat, with components interleaved."""

import numba
import numpy as np

from dualfem.algebra.vectors import Array

_compiled = numba.njit(cache=True, error_model="numpy")

# `lanes` is a tuple as long as the vectors are wide. Its length is part of its type, so each
# width, up to three, gets a loop of its own that reads the matrix once.


@numba.njit(inline="always")
def _row_product(
    pointers: Array, columns: Array, values: Array, x: Array, row: int, lanes: tuple
) -> tuple:
    first = second = third = values.dtype.type(0)
    width = np.uint64(len(lanes))
    for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
        value, place = values[entry], columns[entry] * width
        first += value * x[place]
        if len(lanes) > 1:
            second += value * x[place + np.uint64(1)]
        if len(lanes) > 2:
            third += value * x[place + np.uint64(2)]
    return first, second, third


@_compiled
def add_product(
    pointers: Array,
    columns: Array,
    values: Array,
    x: Array,
    sign: float,
    start: Array,
    y: Array,
    lanes: tuple,
) -> None:
    """y = start + sign · Ax. An empty `start` is zero."""
    factor = values.dtype.type(sign)
    for row in range(len(pointers) - 1):
        sums = _row_product(pointers, columns, values, x, row, lanes)
        for lane in range(len(lanes)):
            place = row * len(lanes) + lane
            y[place] = start[place] + factor * sums[lane] if len(start) else factor * sums[lane]


@_compiled
def gauss_seidel(
    pointers: Array,
    columns: Array,
    values: Array,
    inverse_diagonal: Array,
    rhs: Array,
    x: Array,
    forward: bool,
    lanes: tuple,
) -> None:
    """One sweep, in place."""
    rows = len(inverse_diagonal)
    for step in range(rows):
        row = step if forward else rows - 1 - step
        sums = _row_product(pointers, columns, values, x, row, lanes)
        for lane in range(len(lanes)):
            place = row * len(lanes) + lane
            x[place] += inverse_diagonal[row] * (rhs[place] - sums[lane])


@_compiled
def forward_substitution(
    pointers: Array,
    columns: Array,
    values: Array,
    inverse_diagonal: Array,
    rhs: Array,
    x: Array,
    lanes: tuple,
) -> None:
    """The forward sweep from zero, given the strict lower triangle."""
    for row in range(len(inverse_diagonal)):
        sums = _row_product(pointers, columns, values, x, row, lanes)
        for lane in range(len(lanes)):
            place = row * len(lanes) + lane
            x[place] = inverse_diagonal[row] * (rhs[place] - sums[lane])


@_compiled
def triangle(pointers: Array, columns: Array, values: Array, lower: bool) -> tuple:
    """The CSR arrays of the strict lower or upper triangle."""
    new_pointers, new_columns, new_values = (
        np.zeros_like(pointers),
        np.empty_like(columns),
        np.empty_like(values),
    )
    count = 0
    for row in range(len(pointers) - 1):
        for entry in range(pointers[row], pointers[row + 1]):
            if columns[entry] != row and (columns[entry] < row) == lower:
                new_columns[count], new_values[count] = columns[entry], values[entry]
                count += 1
        new_pointers[row + 1] = count
    return new_pointers, new_columns[:count], new_values[:count]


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
    pointers: Array,
    columns: Array,
    values: Array,
    patches: Array,
    inverses: Array,
    rhs: Array,
    x: Array,
    forward: bool,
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
