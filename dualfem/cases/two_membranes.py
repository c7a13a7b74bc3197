"""Two membranes that meet along x = 1, where the right one may not sink below the left."""

import dualfem
from dualfem.cases.catalog import Case, state_counts


def build(size: int = 36, coercive: bool = False, scale: float = 1.0, degree: int = 1) -> Case:
    """size × size cells a membrane. `coercive` fixes x = 2 too; `scale` multiplies the load."""
    left = dualfem.rectangle((0, 0), (1, 1), cells=size)
    right = dualfem.rectangle((1, 0), (2, 1), cells=size)
    model = dualfem.Membrane(dualfem.join(a=left, b=right), degree=degree)
    model.fix("a.left")
    if coercive:
        model.fix("b.right")
    left_load, right_load = (-scale, -3 * scale) if coercive else (-3 * scale, -scale)
    model.load(lambda x: left_load * (x[1] > 0.75), region="a")
    model.load(lambda x: right_load * (x[1] < 0.25), region="b")
    model.contact(above="b.left", below="a.right")
    return Case(model, figures=_figures)


def _figures(solution: "dualfem.Solution") -> dict[str, float]:
    contact = solution.interface()
    return {
        "u(2, 1)": solution.at((2, 1)),
        "contact force": float(contact.force),
        **state_counts(contact, "closed"),
    }
