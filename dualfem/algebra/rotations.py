"""The rotation that best takes some vectors to others."""

import numpy as np

from dualfem.algebra.vectors import Array


def nearest_rotations(moments: Array) -> Array:
    """Kabsch's fit, from sums of (turned vector) ⊗ (vector). The vectors may lie in a plane."""
    left, _, right = np.linalg.svd(moments)
    left[..., -1] *= np.linalg.det(left @ right)[..., None]
    return left @ right
