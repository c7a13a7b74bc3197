"""The nodal term C that Newton and interior-point methods add to the Hessian."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.matrices import Sparse, scaled, selection
from dualfem.algebra.vectors import Array, ratio, row_norms


@dataclass
class Curvature:
    """C by its eigenvalues, one for each unknown; infinity holds that direction still.

    C is diagonal in its own frame, where the first unknown of each disc in `pairs` points along
    the unit vector in `axes`, and the second across it.

    Where bounds follow other unknowns, the `lean` L moves the point that C pulls towards, and the
    nodal term is C(I − L). Its rows lie along eigenvectors of C.
    """

    values: Array
    pairs: Array = field(default_factory=lambda: np.empty((0, 2), int))
    axes: Array = field(default_factory=lambda: np.empty((0, 2)))
    lean: Sparse | None = None

    def set_discs(self, pairs: Array, directions: Array, along: Array, across: Array) -> None:
        """Give each disc its two eigenvalues, the first along `directions`."""
        lengths = row_norms(directions)
        self.pairs, self.axes = pairs, ratio(directions, lengths[:, None])
        self.axes[lengths == 0, 0] = 1.0
        self.values[pairs[:, 0]] = along
        self.values[pairs[:, 1]] = across

    def strain(self, change: Array) -> Array:
        """(I − L) · change."""
        return change if self.lean is None else change - self.lean @ change

    def following(self, stiffness: float) -> Sparse:
        """The part of L that C enforces against a spring of this stiffness."""
        if self.lean is None:
            return sp.csr_array((len(self.values),) * 2)
        shares = 1 - stiffness / (stiffness + self.values)
        return self.matrix(shares) @ self.lean if len(self.pairs) else scaled(self.lean, shares)

    def to_frame(self, vector: Array) -> Array:
        """A copy of the vector in the frame of C."""
        return self._rotate(vector, self.axes[:, 1])

    def from_frame(self, vector: Array) -> Array:
        """The inverse of `to_frame`."""
        return self._rotate(vector, -self.axes[:, 1])

    def matrix(self, eigenvalues: Array) -> Sparse:
        """The matrix that has the eigenvectors of C and the given eigenvalues."""
        if not len(self.pairs):
            return selection(np.arange(len(eigenvalues)), len(eigenvalues), eigenvalues.copy())
        first, second = self.pairs.T
        cos, sin = self.axes.T
        along, across = eigenvalues[first], eigenvalues[second]
        diagonal = eigenvalues.copy()
        diagonal[first] = along * cos**2 + across * sin**2
        diagonal[second] = along * sin**2 + across * cos**2
        mixed = (along - across) * cos * sin
        every = np.arange(len(diagonal))
        positions = (np.r_[every, first, second], np.r_[every, second, first])
        return sp.csr_array((np.r_[diagonal, mixed, mixed], positions), (len(every), len(every)))

    def turned(self, factors: Array) -> Sparse:
        """The matrix of `to_frame`, with its rows scaled."""
        first, second = self.pairs.T
        cos, sin = self.axes.T
        every, diagonal = np.arange(len(factors)), np.ones(len(factors))
        diagonal[first] = diagonal[second] = cos
        rows, columns = np.r_[every, first, second], np.r_[every, second, first]
        values = np.r_[diagonal, sin, -sin] * factors[rows]
        return sp.csr_array((values, (rows, columns)), (len(every), len(every)))

    def _rotate(self, vector: Array, sin: Array) -> Array:
        if not len(self.pairs):
            return vector.copy()
        first, second = self.pairs.T
        cos = self.axes[:, 0]
        result = vector.copy()
        result[first] = cos * vector[first] + sin * vector[second]
        result[second] = cos * vector[second] - sin * vector[first]
        return result
