"""The algebra of second-order cones s₀ ≥ ‖s₁‖, one in each row. One column is a half-line."""

from dataclasses import dataclass

import numpy as np

from dualfem.algebra.vectors import Array, ratio, row_norms


def _inner(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


def _reflect(s: Array) -> Array:
    return np.column_stack([s[:, 0], -s[:, 1:]])


def determinant(s: Array) -> Array:
    """s₀² − ‖s₁‖²."""
    tail = row_norms(s[:, 1:])
    return (s[:, 0] - tail) * (s[:, 0] + tail)


def inverse(s: Array) -> Array:
    """The Jordan inverse."""
    return _reflect(s) / determinant(s)[:, None]


def product(left: Array, right: Array) -> Array:
    """The Jordan product."""
    tail = left[:, :1] * right[:, 1:] + right[:, :1] * left[:, 1:]
    return np.column_stack([_inner(left, right), tail])


def divide(s: Array, by: Array) -> Array:
    """The y with by ∘ y = s."""
    head = _inner(_reflect(by), s) / determinant(by)
    return np.column_stack([head, (s[:, 1:] - head[:, None] * by[:, 1:]) / by[:, :1]])


def _boost(axis: Array, s: Array, sign: float) -> Array:
    """The hyperbolic rotation that takes the identity to `axis`, or with sign −1 its inverse."""
    tail = sign * axis[:, 1:]
    along = _inner(tail, s[:, 1:])
    shift = s[:, 0] + along / (1 + axis[:, 0])
    return np.column_stack([axis[:, 0] * s[:, 0] + along, s[:, 1:] + shift[:, None] * tail])


def step_to_boundary(s: Array, step: Array) -> Array:
    """For each cone, the longest multiple of `step` that stays inside it."""
    size = np.sqrt(determinant(s))[:, None]
    relative = _boost(s / size, step / size, -1.0)
    return ratio(1.0, row_norms(relative[:, 1:]) - relative[:, 0], np.inf)


@dataclass(frozen=True)
class Scaling:
    """The Nesterov-Todd scaling W, with W z = W⁻¹ s: `factor` times the rotation to `axis`."""

    factor: Array
    axis: Array

    @classmethod
    def between(cls, s: Array, z: Array) -> "Scaling":
        """The scaling of a primal and a dual interior point."""
        s_size, z_size = np.sqrt(determinant(s)), np.sqrt(determinant(z))
        s_unit, z_unit = s / s_size[:, None], z / z_size[:, None]
        length = np.sqrt(2 * (1 + _inner(s_unit, z_unit)))
        return cls(np.sqrt(s_size / z_size), (s_unit + _reflect(z_unit)) / length[:, None])

    def apply(self, z: Array) -> Array:
        """W z."""
        return self.factor[:, None] * _boost(self.axis, z, 1.0)

    def solve(self, s: Array) -> Array:
        """W⁻¹ s."""
        return _boost(self.axis, s, -1.0) / self.factor[:, None]
