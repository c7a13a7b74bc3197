"""Ice that flows over a wavy bed, on which it sticks and slips. Units are metres and years."""

import numpy as np

import dualfem
from dualfem.cases.catalog import Case, state_counts
from dualfem.cases.shapes import ice_sheet

LENGTH, SLOPE = 10e3, np.radians(0.5)


def build(size: int = 12, threshold: float = 7.3e4, adhesion: float = 500.0) -> Case:
    """`size` cells span the ice. With a threshold that is never reached, this is ISMIP-HOM B."""
    glen = dualfem.NonNewtonian(lambda rate: 0.5 * 1e-16 ** (-1 / 3) * (rate / 2) ** (-2 / 3))
    model = dualfem.Stokes(ice_sheet(LENGTH, SLOPE, 500, size), glen)
    model.load((0, -910 * 9.81))
    model.periodic("left", "right", shift=(LENGTH, -LENGTH * np.tan(SLOPE)))
    model.slip("bottom", threshold, adhesion)

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        bed, places = solution.interface("bottom"), np.linspace(0, LENGTH, 81)
        speeds = solution.at(np.c_[places, -places * np.tan(SLOPE)])[:, 0]
        return {
            "largest speed on the surface": speeds.max(),
            "largest slip": bed.slip.max(),
            **state_counts(bed, "stick", "slip"),
        }

    return Case(model, figures=figures)
