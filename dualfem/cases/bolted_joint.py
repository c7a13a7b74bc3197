"""Two plates that one preloaded bolt clamps, pulled until they slip."""

import numpy as np

import dualfem
from dualfem.cases.assemblies import lap_joint
from dualfem.cases.catalog import Case, state_counts


def build(size: int = 2, preload: float = 20e3, mu: float = 0.15, pull: float = 0.03) -> Case:
    """About `size` quadratic cells span the bolt's radius. The bolt is tightened until t = 1."""
    model = dualfem.Elasticity(lap_joint(7 / size), young=2.1e5, poisson=0.3)
    model.fix("held")
    model.fix("pulled", lambda x, t: pull * (t - 1) / 3, component=0)
    model.preload("shank", preload, axis=(0, 0, 1))
    model.tie("nut", "bottom")
    # With a greased head, the bolt carries none of the pull.
    model.contact("head", "top")
    model.contact("under", "over", dualfem.Coulomb(mu))

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        return {
            "pull": solution.reaction("pulled")[0],
            "μ times the preload": mu * preload,
            "force in the bolt": np.asarray(solution.interface("head").force)[2],
            **state_counts(solution.interface("under"), "stick", "slip"),
        }

    return Case(
        model,
        times=[0.0, 1.0, 2.0, 3.0, 4.0],
        figures=figures,
        forces=("pull", "force in the bolt"),
    )
