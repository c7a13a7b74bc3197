"""Random contact problems. `make sweep` runs many more of them."""

import os

import numpy as np
import pytest
import reference
import ufl
from dolfinx import fem
from mpi4py import MPI

import dualfem

SEEDS = range(int(os.environ.get("DUALFEM_SWEEP", 16)))
SOLVERS = [
    "auto",
    dualfem.InteriorPoint(preconditioner="low-rank"),
    "auto",
    dualfem.Newton(preconditioner="factored"),
]
pytestmark = pytest.mark.filterwarnings("ignore:No condition resists")


class RandomBlock:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.dim = dim = int(rng.choice([2, 3]))
        self.cell = rng.choice(
            [("triangle", "quadrilateral"), ("tetrahedron", "hexahedron")][dim - 2]
        )
        self.clamped, self.jump = rng.random() < 0.5, rng.choice([1.0, 1000.0])
        self.gap = rng.choice([0.0, 0.0, 0.01])
        self.top = np.r_[0.3 * rng.standard_normal(dim - 1), rng.uniform(-3, 0.5)]
        self.right = rng.standard_normal(dim) * rng.choice([0.0, 0.3, 1.0])
        self.subdomains = int(rng.choice([1, 2, 5, 9]))
        self.solver = SOLVERS[seed % len(SOLVERS)]

    def geometry(self, comm=None):
        make, cells = ((dualfem.rectangle, (16, 8)), (dualfem.box, (6, 3, 4)))[self.dim - 2]
        return make([0] * self.dim, [2, 1, 1][: self.dim], cells, str(self.cell), comm)

    def model(self, friction):
        up = np.eye(self.dim)[-1]
        model = dualfem.Elasticity(
            self.geometry(), lambda x: np.where(x[self.dim - 1] > 0.5, 100 * self.jump, 100), 0.3
        )
        if self.clamped:
            model.fix("left")
        model.traction("top", self.top)
        model.traction("right", self.right)
        model.contact("bottom", dualfem.Plane(-self.gap * up, up), friction)
        return model

    def primal(self, bound):
        domain = self.geometry(MPI.COMM_SELF).mesh
        young = ufl.conditional(
            ufl.SpatialCoordinate(domain)[self.dim - 1] > 0.5,
            fem.Constant(domain, 100 * self.jump),
            100,
        )
        tractions = [
            (lambda x: np.isclose(x[self.dim - 1], 1), self.top),
            (lambda x: np.isclose(x[0], 2), self.right),
        ]
        return reference.block_on_plane(
            domain, young, 0.3, tractions, bound, self.clamped, self.gap
        )


@pytest.mark.parallel
@pytest.mark.parametrize("seed", SEEDS)
def test_tresca_agrees_with_clarabel(seed):
    block = RandomBlock(seed)
    bound = float(block.rng.choice([0, 1e-6, 0.1, 0.5, 2, 1e8]))
    model = block.model(dualfem.Tresca(bound))
    # Any bound that no node reaches gives the same answer, and Clarabel loses digits on a huge one.
    primal = block.primal(min(bound, 1e3))
    wanted = primal.solve(1e-9)
    if wanted is None:
        with pytest.raises(dualfem.InputError, match=r"equilibrium|Nothing holds"):
            model.solve(block.solver, block.subdomains)
    else:
        assert model.solve(block.solver, block.subdomains).energy == pytest.approx(
            primal.energy(wanted), rel=2e-6
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_coulomb_is_a_fixed_point_of_tresca(seed):
    block = RandomBlock(1000 + seed)
    mu = block.rng.choice([0.05, 0.3, 0.6, 1.0])
    try:
        solution = block.model(dualfem.Coulomb(mu)).solve(block.solver, block.subdomains)
    except dualfem.ConvergenceError:
        assert not block.clamped
        pytest.xfail("with Coulomb friction, a floating body that nearly tips may not be solved")
    except dualfem.InputError:
        # Then a force that pulls, tips or drags too hard must act on a floating block.
        total = 2 * block.top + block.right
        assert not block.clamped
        assert (
            np.linalg.norm(total[:-1]) > -0.8 * mu * total[-1]
            or block.primal(1e3).solve(1e-9) is None
        )
        return
    contact = solution.interface()
    primal = block.primal(1.0)
    x = fem.functionspace(
        block.geometry(MPI.COMM_SELF).mesh, ("Lagrange", 1, (block.dim,))
    ).tabulate_dof_coordinates()
    points = x[primal.friction[:, 0] // block.dim, : block.dim]
    nearest = np.abs(points[:, None] - contact.points).sum(axis=2).argmin(axis=1)
    primal.g = mu * primal.g * contact.pressure[nearest]
    assert solution.energy == pytest.approx(primal.energy(primal.solve(1e-9)), rel=2e-6)
