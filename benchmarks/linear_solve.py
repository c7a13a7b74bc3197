"""One linear solve on a part's mesh: no contact, every body clamped, assembly included."""

import time

import numpy as np
import ufl
from dolfinx import fem
from peers import GAMG_OPTIONS, configured, petsc_matrix
from petsc4py import PETSc
from real_parts import Part

from dualfem.geometries.geometry import domain_of
from dualfem.geometries.selection import select

# The compiler's flags are dualfem's, and the rule is the least that is exact on straight cells.
FLAGS = ["-O3", "-g0", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]


def linear_solve(part: Part, method: str, most_seconds: float = np.inf) -> float:
    """The seconds that "mumps" or "gamg" takes; infinite if CG has not finished in time."""
    domain, regions = part.geometry.mesh, domain_of(part.geometry)
    space = fem.functionspace(domain, ("Lagrange", part.degree, (3,)))
    lam, mu = (fem.Function(fem.functionspace(domain, ("DG", 0))) for _ in range(2))
    for name, (young, poisson) in part.materials.items():
        cells = select(regions, name, 3, name)
        mu.x.array[cells] = young / (2 + 2 * poisson)
        lam.x.array[cells] = young * poisson / (1 + poisson) / (1 - 2 * poisson)
    facets = select(regions, part.held, 2, "held")
    domain.topology.create_connectivity(2, 3)
    support = fem.dirichletbc(np.zeros(3), fem.locate_dofs_topological(space, 2, facets), space)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx = ufl.dx(degree=max(2 * part.degree - 2 * domain.ufl_cell().is_simplex, 1))
    energy = 2 * mu * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + lam * ufl.div(u) * ufl.div(v)
    stiffness = fem.form(energy * dx, jit_options={"cffi_extra_compile_args": FLAGS})
    load = fem.form(v[2] * dx)

    start = time.perf_counter()
    matrix = petsc_matrix(fem.assemble_matrix(stiffness, bcs=[support]).to_scipy().tocsr(), 3)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    forces = fem.assemble_vector(load).array
    support.set(forces)
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(matrix)
    if method == "mumps":
        options = {"mat_mumps_icntl_7": 5, "mat_mumps_icntl_15": -3}
        configured(
            ksp,
            ksp_type="preonly",
            pc_type="cholesky",
            pc_factor_mat_solver_type="mumps",
            **options,
        )
    else:
        points = PETSc.Vec().createWithArray(space.tabulate_dof_coordinates().ravel(), bsize=3)
        matrix.setNearNullSpace(PETSc.NullSpace().createRigidBody(points))
        configured(ksp, ksp_type="cg", ksp_rtol=1e-8, pc_type="gamg", **GAMG_OPTIONS)
        late = PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
        ksp.addConvergenceTest(
            lambda *_: late if time.perf_counter() > start + most_seconds else None, prepend=True
        )
    ksp.solve(PETSc.Vec().createWithArray(forces), matrix.createVecRight())
    return time.perf_counter() - start if ksp.getConvergedReason() > 0 else np.inf
