"""A semicircular arch of loose stones, which only friction and their weight hold together."""

import numpy as np

import dualfem
from dualfem.cases.assemblies import stone_arch
from dualfem.cases.catalog import Case
from dualfem.errors import check_count, check_number

# In metres and newtons, for each metre of depth.
RADIUS, WEIGHT = 5.0, 24e3


def build(size: int = 6, stones: int = 31, thickness: float = 0.13, mu: float = 0.6) -> Case:
    """`size` cells span a joint. `thickness` is a share of the mean radius."""
    depth = RADIUS * check_number("thickness", thickness, 0, 1)
    arch = stone_arch(RADIUS, depth, check_count("stones", stones, 3), size)
    model = dualfem.Elasticity(arch, young=2e10, poisson=0.2)
    model.fix(["left.bottom", "right.bottom"])
    model.load((0, -WEIGHT))
    model.contact_all(dualfem.Coulomb(mu))

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        thrust, weight = -np.asarray(solution.interface("left").force)
        return {
            "thrust": thrust,
            "weight on a pier": weight,
            "half the arch's weight": np.pi / 2 * RADIUS * depth * WEIGHT,
            "widest opening": solution.interface("stone1", "left").gap.max(),
        }

    return Case(model, figures=figures)
