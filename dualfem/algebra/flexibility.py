"""The operator MᵀA⁻¹M of a factored matrix, which makes itself explicit once that pays."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsymv

from dualfem.algebra.cholesky import Cholesky
from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array, first_index, gathered

# So many columns of the explicit matrix cost as much as one product. They come in blocks of the
# second size.
_COLUMNS_PER_PRODUCT, _BLOCK = 14, 192
# An entry of the factor costs a product as much as so many of the explicit matrix.
_DENSE_PER_ENTRY = 5
# With more rows the explicit matrix takes over 2 GB.
_MOST_ROWS = 16_000


class Flexibility:
    """From this rank's rows of M, and its count of the entries that the operator acts on."""

    def __init__(self, factor: Cholesky, columns: Sparse, owned: int) -> None:
        self._comm, fronts, size = factor.comm, factor.fronts, columns.shape[1]
        self._implicit, self._dense = factor.between(columns, owned), np.empty((0, 0))
        self._own = first_index(self._comm, owned) + np.arange(owned)
        entries = sp.coo_array(columns)
        unknowns = first_index(self._comm, factor.size) + entries.row
        places = np.zeros(size, int)
        np.maximum.at(places, entries.col, fronts.places[unknowns])
        # Neighbours in the elimination load the same few fronts, and the others are skipped.
        self._order = np.argsort(self._comm.allreduce(places, np.maximum), kind="stable")
        reached = fronts.entries[factor.reached_from(np.unique(entries.row))]
        saving = 1 - size**2 / max(_DENSE_PER_ENTRY * reached.sum(), 1)
        pays = saving > 0 and 0 < size <= _MOST_ROWS
        self._break_even = size / _COLUMNS_PER_PRODUCT / saving if pays else np.inf
        self._products = self._new_columns = 0

    def __call__(self, x: Array) -> Array:
        """The product with a vector, or with each column of a matrix."""
        if x.ndim == 1:
            self._products += 1
            self.expect(self._products)
        if not self._dense.shape[1]:
            return self._implicit(x)
        if x.ndim == 1 and self._comm.size == 1:
            return dsymv(1.0, self._dense.T, x)
        return self._dense @ gathered(self._comm, x)

    def expect(self, products: float) -> None:
        """Become explicit if so many products would make up for it."""
        if products <= self._break_even or self._dense.shape[1]:
            return
        size = self._new_columns = len(self._order)
        dense = np.empty((len(self._own), size))
        for first in range(0, size, _BLOCK):
            some = self._order[first : first + _BLOCK]
            dense[:, some] = self._implicit((self._own[:, None] == some).astype(float))
        self._dense = dense

    def take_columns(self) -> int:
        """How many columns have been formed since the last call."""
        count, self._new_columns = self._new_columns, 0
        return count
