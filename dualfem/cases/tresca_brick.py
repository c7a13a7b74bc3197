"""A clamped steel brick that tractions press onto a rigid plane, and partly lift off it."""

import numpy as np

import dualfem
from dualfem.cases.catalog import Case, state_counts
from dualfem.errors import check_choice


def build(
    size: int = 8,
    friction: str = "tresca",
    bound: float = 6.0,
    mu: float = 0.3,
    cell: str = "hexahedron",
    degree: int = 1,
) -> Case:
    """3·size × size × size cells. `bound` is for Tresca friction, and `mu` for Coulomb's."""
    laws = {"tresca": dualfem.Tresca(bound), "coulomb": dualfem.Coulomb(mu), "none": None}
    check_choice("friction", friction, laws)
    brick = dualfem.box((0, 0, 0), (3, 1, 1), (3 * size, size, size), cell)
    model = dualfem.Elasticity(brick, young=2.119e5, poisson=0.277, degree=degree)
    model.fix("left")
    model.traction("top", (0, 0, -30))
    model.traction("right", (10, 0, 20))
    model.contact("bottom", dualfem.Plane((0, 0, 0), (0, 0, 1)), friction=laws[friction])  # type: ignore[arg-type]
    return Case(model, figures=_figures)


def _figures(solution: "dualfem.Solution") -> dict[str, float]:
    contact = solution.interface()
    along, _, normal = np.asarray(contact.force).tolist()
    return {
        "normal force": normal,
        "friction force in x": along,
        **state_counts(contact, "open", "stick", "slip"),
    }
