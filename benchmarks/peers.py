"""What a FEniCSx user would pick instead, on the same discrete problems.

Each function makes the mesh and the spaces, and returns the part to be timed: assembly and
solve. That returns a number to compare, or None for a problem that has no contact.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from ours import tetrahedral_brick
from petsc4py import PETSc
from reference import (
    Primal,
    block_on_plane,
    elastic_form,
    matrix,
    pick,
    stokes_matrices,
    surface,
    vector,
    whole_blocks,
)

type Timed = Callable[[], float | None]

CLARABEL_OPTIONS = {"direct_solve_method": "faer", "iterative_refinement_enable": False}
TRACTIONS = [
    (lambda x: np.isclose(x[2], 1), (0, 0, -30)),
    (lambda x: np.isclose(x[0], 3), (10, 0, 20)),
]


def petsc_matrix(rows: sp.csr_array, block_size: int = 1) -> PETSc.Mat:
    """A symmetric matrix for PETSc."""
    rows = sp.csr_array(rows)
    rows.sort_indices()
    arrays = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    result = PETSc.Mat().createAIJ(rows.shape, block_size, csr=arrays)
    result.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return result


def configured(solver: Any, **options: object) -> Any:
    """A PETSc solver, after it has read these options."""
    database = PETSc.Options()
    for key, value in options.items():
        database[key] = value
    solver.setFromOptions()
    return solver


def _solved(ksp: PETSc.KSP, rhs: np.ndarray) -> np.ndarray:
    x = PETSc.Vec().createWithArray(np.zeros_like(rhs))
    ksp.solve(PETSc.Vec().createWithArray(rhs), x)
    if ksp.getConvergedReason() <= 0:
        raise RuntimeError(f"The peer did not converge: {ksp.getConvergedReason()}")
    return x.array.copy()


def membranes_snes(size: int) -> Timed:
    """PETSc's reduced-space active-set method with MUMPS, with the jump as a bounded unknown."""
    domain = mesh.create_unit_square(MPI.COMM_SELF, size, size, mesh.CellType.quadrilateral)
    spaces = [fem.functionspace(domain, ("Lagrange", 1)) for _ in range(2)]

    def run() -> float:
        y, stiffness, loads = ufl.SpatialCoordinate(domain)[1], [], []
        for space, load in zip(
            spaces,
            (ufl.conditional(y > 0.75, -3, 0), ufl.conditional(y < 0.25, -1, 0)),
            strict=True,
        ):
            u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
            stiffness.append(matrix(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx))
            loads.append(vector(load * v * ufl.dx))
        x = spaces[0].tabulate_dof_coordinates()
        count = len(x)
        left, right = (np.flatnonzero(np.isclose(x[:, 0], end)) for end in (0, 1))
        left, right = left[np.argsort(x[left, 1])], right[np.argsort(x[right, 1])]
        kept = np.setdiff1d(np.arange(2 * count), left)
        jump = sp.csr_array((np.ones(len(left)), (count + left, right)), (2 * count, 2 * count))
        change = sp.csr_array((sp.eye_array(2 * count) + jump).tocsc()[:, kept])
        K, f = (
            change.T @ sp.block_diag(stiffness, format="csr") @ change,
            change.T @ np.concatenate(loads),
        )
        A, b = petsc_matrix(K), PETSc.Vec().createWithArray(f)
        A.setOption(PETSc.Mat.Option.SPD, True)

        def residual(snes: PETSc.SNES, u: PETSc.Vec, out: PETSc.Vec) -> None:
            A.mult(u, out)
            out.axpy(-1, b)

        snes = PETSc.SNES().create(PETSc.COMM_SELF)
        snes.setFunction(residual, b.duplicate())
        snes.setJacobian(lambda *_: None, A)
        configured(
            snes,
            snes_type="vinewtonrsls",
            snes_linesearch_type="basic",
            snes_rtol=1e-8,
            snes_stol=0,
            ksp_type="preonly",
            pc_type="cholesky",
            pc_factor_mat_solver_type="mumps",
            mat_mumps_icntl_7=2,
        )
        lower = np.where(np.isin(kept, count + left), 0.0, PETSc.NINFINITY)
        snes.setVariableBounds(
            *(
                PETSc.Vec().createWithArray(each)
                for each in (lower, np.full(len(f), PETSc.INFINITY))
            )
        )
        u = PETSc.Vec().createWithArray(np.zeros(len(f)))
        snes.solve(None, u)
        return float(u.array @ (K @ u.array / 2 - f))

    return run


def _brick(size: int, unstructured: bool) -> mesh.Mesh:
    if unstructured:
        return tetrahedral_brick(size).mesh
    return mesh.create_box(
        MPI.COMM_SELF, [[0, 0, 0], [3, 1, 1]], [3 * size, size, size], mesh.CellType.hexahedron
    )


def brick_clarabel(size: int, unstructured: bool = False) -> Timed:
    """Clarabel with faer, on the primal cone problem."""
    domain = _brick(size, unstructured)

    def run() -> float:
        problem = block_on_plane(domain, 2.119e5, 0.277, TRACTIONS, 6.0)
        whole_blocks(problem.K)
        return problem.energy(problem.solve(1e-8, **CLARABEL_OPTIONS))

    return run


def brick_gamg(size: int, unstructured: bool = False) -> Timed:
    """One linear solve: the clamped brick without its plane, by CG with GAMG."""
    domain = _brick(size, unstructured)
    space = fem.functionspace(domain, ("Lagrange", 1, (3,)))

    def run() -> None:
        v, x = ufl.TestFunction(space), space.tabulate_dof_coordinates()
        clamped = np.flatnonzero(np.isclose(x[:, 0], 0)).astype(np.int32)
        support = fem.dirichletbc(np.zeros(3), clamped, space)
        form = fem.form(
            elastic_form(space, fem.Constant(domain, 2.119e5), 0.277),
            jit_options={"cffi_extra_compile_args": ["-O3"]},
        )
        A = petsc_matrix(fem.assemble_matrix(form, bcs=[support]).to_scipy().tocsr(), 3)
        A.setOption(PETSc.Mat.Option.SPD, True)
        f = sum(
            vector(ufl.dot(ufl.as_vector(value), v) * surface(domain, where))
            for where, value in TRACTIONS
        )
        support.set(f)
        coordinates = PETSc.Vec().createWithArray(x.ravel(), bsize=3)
        A.setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setOperators(A)
        _solved(configured(ksp, ksp_type="cg", ksp_rtol=1e-8, pc_type="gamg", **GAMG_OPTIONS), f)

    return run


GAMG_OPTIONS: dict[str, object] = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_max_it": 1,
}


def square_clarabel(size: int) -> Timed:
    """Clarabel on the primal Taylor-Hood problem."""
    domain = mesh.create_unit_square(MPI.COMM_SELF, size, size)
    velocity, pressure = (
        fem.functionspace(domain, ("Lagrange", 2, (2,))),
        fem.functionspace(domain, ("Lagrange", 1)),
    )

    def run() -> float:
        K, divergence = map(whole_blocks, stokes_matrices(velocity, pressure))
        v, X, x = (
            ufl.TestFunction(velocity),
            ufl.SpatialCoordinate(domain),
            velocity.tabulate_dof_coordinates(),
        )
        f = vector(100 * ((1 - 2 * X[1]) * v[0] + (2 * X[0] - 1) * v[1]) * ufl.dx)
        held = np.isclose(x[:, 0], 0) | np.isclose(x[:, 1], 1)
        wall = 2 * np.flatnonzero(np.isclose(x[:, 1], 0) & ~held)
        weights = vector(v[0] * surface(domain, lambda x: np.isclose(x[1], 0)))[wall]
        K = K + pick(wall, len(f)).T @ sp.diags_array(0.3 * weights) @ pick(wall, len(f))
        fixed = np.r_[np.flatnonzero(np.repeat(held, 2)), wall + 1]
        problem = Primal(K, f, fixed, E=divergence, friction=wall[:, None], g=20 * weights)
        return problem.energy(problem.solve(1e-8, **CLARABEL_OPTIONS))

    return run


def _cavity(
    level: int, solve: Callable[[sp.csr_array, sp.csr_array, np.ndarray], np.ndarray]
) -> Timed:
    domain = mesh.create_rectangle(MPI.COMM_SELF, [[-1, -1], [1, 1]], [2 ** (level + 1)] * 2)
    scalar, pressure = fem.functionspace(domain, ("CR", 1)), fem.functionspace(domain, ("DG", 0))

    def run() -> float:
        u, v, q = ufl.TrialFunction(scalar), ufl.TestFunction(scalar), ufl.TestFunction(pressure)
        x = ufl.SpatialCoordinate(domain)
        inner = np.flatnonzero(np.abs(scalar.tabulate_dof_coordinates()).max(axis=1) < 1 - 1e-9)
        laplacian = matrix(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)[inner][:, inner]
        B = sp.hstack(
            [matrix(-q * u.dx(axis) * ufl.dx)[:, inner] for axis in range(2)], format="csr"
        )
        for each in (laplacian, B):
            each.data[np.abs(each.data) < 1e-12] = 0
            each.eliminate_zeros()
        A = sp.block_diag([laplacian] * 2, format="csr")
        f = np.tile(vector(ufl.sign(x[0] * x[1]) * v * ufl.dx)[inner], 2)
        # Scaled like this, the pressure mass matrix is the identity.
        B = B * np.sqrt(B.shape[0] / 4)
        solution = solve(A, B, np.r_[f, np.zeros(B.shape[0])])
        return float(-f @ solution[: len(f)] / 2)

    return run


def cavity_minres(level: int) -> Timed:
    """MINRES with GAMG on the velocity and the mass matrix on the pressure; no stored zeros."""

    def solve(A: sp.csr_array, B: sp.csr_array, rhs: np.ndarray) -> np.ndarray:
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setOperators(
            petsc_matrix(sp.block_array([[A, B.T], [B, None]])),
            petsc_matrix(sp.block_diag([A, sp.eye_array(B.shape[0])])),
        )
        return _solved(
            configured(ksp, ksp_type="minres", ksp_rtol=1e-8, pc_type="gamg", **GAMG_OPTIONS), rhs
        )

    return _cavity(level, solve)


MUMPS_OPTIONS: dict[str, object] = {
    "mat_mumps_icntl_7": 2,
    "mat_mumps_icntl_12": 1,
    "mat_mumps_icntl_6": 0,
}


def cavity_mumps(level: int) -> Timed:
    """MUMPS on the saddle-point matrix, with one pressure removed."""

    def solve(A: sp.csr_array, B: sp.csr_array, rhs: np.ndarray) -> np.ndarray:
        zero = sp.diags_array(np.full(B.shape[0] - 1, -1e-300))
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setOperators(petsc_matrix(sp.block_array([[A, B[:-1].T], [B[:-1], zero]])))
        options = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200, **MUMPS_OPTIONS}
        return _solved(configured(ksp, ksp_type="preonly", pc_type="cholesky", **options), rhs[:-1])

    return _cavity(level, solve)
