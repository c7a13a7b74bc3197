"""Von Mises plasticity with isotropic hardening, by radial return.

The strain, Green's at finite strain, is an elastic part plus a plastic one. The history has the
nine entries of the latter, and then the equivalent plastic strain.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dualfem.algebra.vectors import Array, ratio
from dualfem.discretization.solid.laws import Hookean
from dualfem.discretization.solid.tensors import Response, deviator, inner

# A stress within this share of the yield stress is elastic, so that a step may begin by unloading.
_ON_SURFACE = 1e-11
# The tangent hardens by at least this share of the shear modulus, which keeps it regular.
_LEAST_HARDENING = 1e-7


@dataclass(frozen=True)
class Hardening:
    """Straight pieces: where each starts, with which yield stress, and its slope.

    The arrays have a row for each piece, and one column or one for each point.
    """

    strains: Array
    stresses: Array
    slopes: Array

    def piece(self, reached: Array) -> tuple[Array, Array, Array]:
        """The numbers of the last piece whose start each point has `reached`."""
        last = np.maximum(reached.sum(axis=0, keepdims=True) - 1, 0)
        strain, stress, slope = (
            np.take_along_axis(np.broadcast_to(each, reached.shape), last, 0)[0]
            for each in (self.strains, self.stresses, self.slopes)
        )
        return strain, stress, slope

    def at(self, strain: Array) -> Array:
        """The yield stress."""
        start, stress, slope = self.piece(strain >= self.strains)
        return stress + slope * (strain - start)


class VonMises(Hookean):
    """Only the elastic strain stores energy."""

    def __init__(
        self, shear: Any, compliance: Any, is_mixed: bool, is_finite: bool, hardening: Hardening
    ) -> None:
        super().__init__(shear, compliance, is_mixed, is_finite)
        self._hardening, self._can_yield = hardening, True

    @property
    def is_perfect(self) -> bool:
        """Whether it nowhere hardens."""
        return not self._hardening.slopes.any()

    def elastic(self) -> VonMises:
        law = copy.copy(self)
        law._can_yield = False
        return law

    def excess(self, gradient: Array, history: Array | None) -> Array:
        assert history is not None
        return self._trial(gradient, history)[1] / self._hardening.at(history[9]) - 1

    def _kept_if_mixed(self, compliance: Any) -> Any:
        """Any share would lock, once the material no longer resists shear."""
        return 0 * compliance

    def _trial(self, gradient: Array, past: Array) -> tuple[Array, Array]:
        stress = 2 * self.shear * (deviator(self._strain(gradient)) - past[:9].reshape(3, 3, -1))
        return stress, np.sqrt(1.5 * inner(stress, stress))

    def _distortion(self, gradient: Array, past: Array | None, volume: Response) -> Response:
        past = np.zeros((10, gradient.shape[2])) if past is None else past
        (trial, size), curve, stiffness = (
            self._trial(gradient, past),
            self._hardening,
            3 * self.shear,
        )
        yields = self._can_yield & (size > (1 + _ON_SURFACE) * curve.at(past[9]))
        reach = size + stiffness * past[9]
        start, stress, slope = curve.piece(reach >= curve.stresses + stiffness * curve.strains)
        flow = yields * (size - stress - slope * (past[9] - start)) / (stiffness + slope)
        direction, lost = ratio(1.5 * trial, size), ratio(stiffness * flow, size)
        share = stiffness / (stiffness + np.maximum(slope, _LEAST_HARDENING * self.shear)) - lost
        softening = direction * np.sqrt(4 / 3 * self.shear * yields * np.maximum(share, 0))
        response = self._pushed(gradient, (1 - lost) * trial, (1 - lost) * self.shear, softening)
        return replace(
            response, history=past + np.vstack([(flow * direction).reshape(9, -1), flow])
        )
