"""DFG 2D-1 in plain DOLFINx: Taylor-Hood, SNES from rest, and LU by MUMPS."""

from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem, assemble_vector

from dualfem.cases.shapes import dfg_channel

OPTIONS = {
    "snes_linesearch_type": "none",
    "snes_rtol": 1e-8,
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_6": 0,
    "mat_mumps_icntl_7": 2,
    "mat_mumps_icntl_14": 100,
}


def dfg(size: int) -> Callable[[], float]:
    """Make the mesh and the space, and return the part to be timed. That gives the drag."""
    domain = dfg_channel(size).mesh
    parts = [basix.ufl.element("Lagrange", "triangle", *each) for each in ((2,), (1,))]
    space = fem.functionspace(
        domain, basix.ufl.mixed_element([basix.ufl.blocked_element(parts[0], (2,)), parts[1]])
    )
    velocities = space.sub(0).collapse()[0]

    def dofs(where: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
        facets = mesh.locate_entities_boundary(domain, 1, where)
        return fem.locate_dofs_topological((space.sub(0), velocities), 1, facets)

    def run() -> float:
        inflow, both = fem.Function(velocities), fem.Function(space)
        inflow.interpolate(
            lambda x: np.array([(x[0] < 1e-9) * 1.2 * x[1] * (0.41 - x[1]) / 0.41**2, 0 * x[0]])
        )
        fixed = dofs(lambda x: (x[0] < 2.2 - 1e-9) | (np.abs(x[1] - 0.205) > 0.205 - 1e-9))
        (u, p), (v, q) = ufl.split(both), ufl.TestFunctions(space)
        viscous = 2e-3 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v))
        form = (viscous + ufl.dot(ufl.grad(u) * u, v) - p * ufl.div(v) - q * ufl.div(u)) * ufl.dx(
            degree=4
        )
        conditions = [fem.dirichletbc(inflow, fixed, space.sub(0))]
        NonlinearProblem(
            form, both, bcs=conditions, petsc_options_prefix="dfg", petsc_options=OPTIONS
        ).solve()
        on_cylinder, own = dofs(lambda x: np.hypot(x[0] - 0.2, x[1] - 0.2) < 0.06)
        return -500 * assemble_vector(fem.form(form)).array[on_cylinder[own % 2 == 0]].sum()

    return run
