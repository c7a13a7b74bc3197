"""Primal problems assembled with plain DOLFINx and solved by Clarabel, apart from dualfem."""

from dataclasses import dataclass, field

import clarabel
import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc


def whole_blocks(rows):
    """The matrix with its stored zeros made tiny. SciPy would drop them, and orderings suffer."""
    rows.data[rows.data == 0] = 1e-100
    return rows


def matrix(form):
    compiled = fem.form(form)
    if (
        len({space.dofmap.bs for space in (each.ufl_function_space() for each in form.arguments())})
        == 1
    ):
        return sp.csr_array(fem.assemble_matrix(compiled).to_scipy().tocsr(copy=True))
    assembled = petsc.assemble_matrix(compiled)
    assembled.assemble()
    return sp.csr_array(assembled.getValuesCSR()[::-1], shape=assembled.getSize())


def vector(form):
    return fem.assemble_vector(fem.form(form)).array.copy()


def surface(domain, where):
    dim = domain.topology.dim - 1
    facets = mesh.locate_entities_boundary(domain, dim, where)
    return ufl.ds(domain=domain, subdomain_data=mesh.meshtags(domain, dim, facets, 1))(1)


def pick(indices, size):
    return sp.csr_array(
        (np.ones(len(indices)), (np.arange(len(indices)), indices)), (len(indices), size)
    )


def elastic_form(space, young, poisson):
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    strain, poisson = ufl.sym(ufl.grad(u)), fem.Constant(space.mesh, poisson)
    stress = (
        young
        / (1 + poisson)
        * (strain + poisson / (1 - 2 * poisson) * ufl.div(u) * ufl.Identity(len(u)))
    )
    return ufl.inner(stress, ufl.grad(v)) * ufl.dx(degree=2 * space.ufl_element().degree)


@dataclass
class Primal:
    """Minimise ½uᵀKu − fᵀu + Σ gᵢ‖u[friction[i]]‖ with Eu = 0, Nu ≤ d and u[fixed] = 0."""

    K: sp.csr_array
    f: np.ndarray
    fixed: np.ndarray
    N: sp.csr_array | None = None
    d: np.ndarray | None = None
    E: sp.csr_array | None = None
    friction: np.ndarray = field(default_factory=lambda: np.empty((0, 1), int))
    g: np.ndarray = field(default_factory=lambda: np.empty(0))

    def energy(self, u):
        return u @ (self.K @ u) / 2 - self.f @ u + self.g @ np.linalg.norm(u[self.friction], axis=1)

    def solve(self, tolerance=1e-10, **options):
        """The minimiser, or None if the energy is unbounded below."""
        size = len(self.f)
        free = pick(np.setdiff1d(np.arange(size), self.fixed), size).T
        stiffness, force = self.K.diagonal().mean(), np.abs(self.f).max() or 1.0
        length = force / stiffness
        slipping, g = self.friction[self.g > 0], self.g[self.g > 0]
        count, width = slipping.shape
        E, N = (sp.csr_array((0, size)) if each is None else each for each in (self.E, self.N))
        # Each friction node adds an unknown t ≥ ‖u‖, in a cone of its own.
        tails = pick(slipping.ravel(), size) @ free
        cone_rows = -sp.block_array([[None, sp.eye_array(count)], [tails, None]], format="csr")
        order = np.c_[np.arange(count), count + np.arange(count * width).reshape(count, width)]
        linear_rows = sp.vstack([E / (abs(E).max() if E.nnz else 1), N]) @ free
        rows = sp.vstack(
            [
                sp.hstack([linear_rows, sp.csr_array((linear_rows.shape[0], count))]),
                cone_rows[order.ravel()],
            ]
        )
        rhs = np.r_[
            np.zeros(E.shape[0]), [] if self.d is None else self.d / length, np.zeros(order.size)
        ]
        cones = [clarabel.ZeroConeT(E.shape[0]), clarabel.NonnegativeConeT(N.shape[0])]
        cones += [clarabel.SecondOrderConeT(width + 1)] * count
        hessian = sp.block_diag(
            [sp.triu(free.T @ self.K @ free) / stiffness, sp.csr_array((count, count))]
        )
        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, "max_threads": 1, **options}.items():
            setattr(settings, name, value)
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        cost = np.r_[-(free.T @ self.f), g] / force
        result = clarabel.DefaultSolver(
            sp.csc_matrix(hessian), cost, sp.csc_matrix(rows), rhs, cones, settings
        ).solve()
        if "DualInfeasible" in str(result.status):
            return None
        assert "Solved" in str(result.status), result.status
        if result.obj_val < -1e9:  # Clarabel ran away instead of saying so
            return None
        return free @ np.array(result.x[: free.shape[1]]) * length


def block_on_plane(domain, young, poisson, tractions, bound, clamped=True, gap=0.0):
    """A block on the plane where the last coordinate is 0; `tractions` are (where, vector)."""
    dim = domain.topology.dim
    space = fem.functionspace(domain, ("Lagrange", 1, (dim,)))
    v, x = ufl.TestFunction(space), space.tabulate_dof_coordinates()
    young = fem.Constant(domain, young) if isinstance(young, float) else young
    K = matrix(elastic_form(space, young, poisson))
    f = sum(
        vector(ufl.dot(fem.Constant(domain, np.array(value, float)), v) * surface(domain, where))
        for where, value in tractions
    )
    weights = vector(v[0] * surface(domain, lambda x: np.isclose(x[dim - 1], 0)))[::dim]
    unknowns, held = np.arange(len(f)).reshape(-1, dim), np.isclose(x[:, 0], 0) & clamped
    contact = np.isclose(x[:, dim - 1], 0) & ~held
    return Primal(
        K,
        f,
        unknowns[held].ravel(),
        N=-pick(unknowns[contact, -1], len(f)),
        d=np.full(contact.sum(), gap),
        friction=unknowns[contact, :-1],
        g=bound * weights[contact],
    )


def stokes_matrices(velocity, pressure, symmetric=True):
    u, v, q = ufl.TrialFunction(velocity), ufl.TestFunction(velocity), ufl.TestFunction(pressure)
    rate = 2 * ufl.sym(ufl.grad(u)) if symmetric else ufl.grad(u)
    return matrix(ufl.inner(rate, ufl.grad(v)) * ufl.dx), matrix(-q * ufl.div(u) * ufl.dx)
