"""Hertz's contact of a rigid cylinder or sphere, and Cattaneo and Mindlin's of two cylinders."""

import numpy as np

import dualfem
from dualfem.cases.catalog import Case
from dualfem.cases.shapes import graded_block, two_half_discs
from dualfem.errors import InputError

YOUNG, POISSON = 2.1e5, 0.3
STIFFNESS = YOUNG / (1 - POISSON**2)
RADIUS = 10.0
CONTACT_RADIUS = 0.2  # the loads are chosen to give this


def build(
    size: int = 12, dim: int = 2, degree: int | None = None, bodies: int = 1, mu: float = 0.3
) -> Case:
    """`size` nodes span the contact radius; with two bodies, five times as many."""
    if dim not in (2, 3) or bodies not in (1, 2) or (dim, bodies) == (3, 2):
        raise InputError("hertz takes dim=2 or dim=3 with bodies=1, and dim=2 with bodies=2.")
    degree = bodies if degree is None else degree
    if degree not in (1, 2):
        raise InputError(f"degree must be 1 or 2, not {degree}.")
    cell = degree * CONTACT_RADIUS / size
    return _indenter(dim, degree, cell) if bodies == 1 else _cylinders(degree, cell / 5, mu)


def _indenter(dim: int, degree: int, cell: float) -> Case:
    """A half or a quarter of a block, which a pressure from below pushes against the indenter."""
    a, width = CONTACT_RADIUS, 20 * CONTACT_RADIUS
    force = (
        np.pi * STIFFNESS * a**2 / (4 * RADIUS) if dim == 2 else 4 * STIFFNESS * a**3 / (3 * RADIUS)
    )
    peak = 2 * force / (np.pi * a) if dim == 2 else 3 * force / (2 * np.pi * a**2)
    model = dualfem.Elasticity(graded_block(dim, width, 1.2 * a, cell), YOUNG, POISSON, degree)
    for axis, plane in enumerate(("x0", "y0")[: dim - 1]):
        model.fix(plane, component=axis)
    model.pressure("bottom", force / (2 * width) ** (dim - 1))
    model.contact("top", dualfem.Sphere((0, 0, RADIUS)[-dim:], RADIUS))

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        contact = solution.interface()
        return {
            "peak pressure": contact.pressure.max(),
            "Hertz's peak pressure": peak,
            "contact radius": np.linalg.norm(
                contact.points[contact.state == "closed"], axis=1
            ).max(),
            "Hertz's contact radius": a,
            "cell size": cell,
        }

    return Case(model, figures=figures)


def _cylinders(degree: int, cell: float, mu: float) -> Case:
    """The upper cylinder is pressed down until t = 1, and then moved sideways until t = 2."""
    a = CONTACT_RADIUS
    force = np.pi * STIFFNESS * a**2 / (4 * RADIUS)
    # Rough compliances of two half discs, for a contact of radius a and half the sliding force.
    compliance = 4 * force / (np.pi * STIFFNESS)
    down, sideways = (
        compliance * (np.log(4 * RADIUS / a) - 0.7),
        mu / 2 * compliance * (np.log(4 * RADIUS / a) + 0.5),
    )
    model = dualfem.Elasticity(two_half_discs(RADIUS, 1.2 * a, cell, degree), YOUNG, POISSON)
    model.fix("lower.flat")
    model.fix("upper.flat", lambda x, t: (sideways * max(t - 1, 0), -down * min(t, 1)))
    model.contact("upper.arc", "lower.arc", friction=dualfem.Coulomb(mu))

    def figures(solution: dualfem.Solution) -> dict[str, float]:
        contact = solution.interface()
        shear, normal = np.abs(contact.force).tolist()
        radius = np.sqrt(4 * normal * RADIUS / (np.pi * STIFFNESS))
        stuck = contact.points[contact.state == "stick", 0]
        return {
            "normal force": normal,
            "shear force": shear,
            "peak pressure": contact.pressure.max(),
            "Hertz's peak pressure": 2 * normal / (np.pi * radius),
            "stick radius": np.ptp(stuck) / 2 if len(stuck) else 0.0,
            "Cattaneo-Mindlin's stick radius": radius * np.sqrt(max(1 - shear / (mu * normal), 0))
            if mu
            else 0.0,
        }

    return Case(
        model, times=[0.0, 1.0, 2.0], figures=figures, forces=("normal force", "shear force")
    )
