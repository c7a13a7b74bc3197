"""The geometric multigrid cycle of a Crouzeix-Raviart flow. Each grid is discretized anew."""

from dataclasses import dataclass

import numpy as np
import ufl

from dualfem.algebra.vectors import Array, Operator
from dualfem.discretization.assembly import Numbering, assemble
from dualfem.discretization.flow.grids import (
    Unknowns,
    assembled,
    by_component,
    cell_patches,
    coarsened,
)
from dualfem.discretization.materials import cell_coefficient
from dualfem.discretization.space import NodalSpace
from dualfem.solvers.multigrid import cycles
from dualfem.solvers.multigrid.saddle_point import CycleSettings

# Below this many nodes a direct solve is faster than further grids.
_COARSEST_NODES = 60


@dataclass(frozen=True)
class Grid:
    """A grid's unknowns, and in each owned cell the viscosity and the density over Δt."""

    unknowns: Unknowns
    viscosity: Array
    inertia: Array | None

    def coarser(self) -> tuple["Grid", cycles.SplitMatrix]:
        """The next coarser grid, and the prolongation from it."""
        domain = self.unknowns.space.given_domain
        assert domain.parents is not None
        parents, children = domain.parents[0], 2**domain.dim
        unknowns, prolongation = coarsened(self.unknowns)
        viscosity = np.bincount(parents, self.viscosity) / children
        inertia = None if self.inertia is None else np.bincount(parents, self.inertia) / children
        return Grid(unknowns, viscosity, inertia), prolongation

    def matrix(self, penalized: bool) -> cycles.SplitMatrix:
        """The stiffness; if `penalized`, with the penalty frozen at ρ = 1, as in the paper."""
        space, width = self.unknowns.space, self.unknowns.width
        if penalized and space.width == 1:
            space = NodalSpace(space.given_domain, space.element, 1, width, space.domain)
        mesh, numbered = space.domain.mesh, Numbering(space).function_space(scalar=not penalized)
        u, v = ufl.TrialFunction(numbered), ufl.TestFunction(numbered)
        slopes = ufl.inner(ufl.grad(u), ufl.grad(v))
        if penalized:
            slopes += ufl.div(u) * ufl.div(v)
        integrand = cell_coefficient(mesh, self.viscosity) * slopes
        if self.inertia is not None:
            integrand += cell_coefficient(mesh, self.inertia) * ufl.inner(u, v)
        local = by_component(assemble(integrand * ufl.dx), 1 if penalized else width)
        return assembled(local, self.unknowns, self.unknowns, unit_diagonal=True)


def geometric_cycle(grid: Grid, stiffness: cycles.SplitMatrix, settings: CycleSettings) -> Operator:
    """The V-cycle below the finest grid, whose matrix without penalty is `stiffness`."""
    fast = settings.smoother == "fast"
    # The fast cycle waits on memory alone, and a preconditioner needs few digits.
    precision = np.float32 if fast else np.float64
    matrix, levels = stiffness if fast else grid.matrix(penalized=True), []
    while grid.unknowns.space.given_domain.coarser and grid.unknowns.space.total > _COARSEST_NODES:
        smoother = _smoother(matrix.astype(precision), grid.unknowns, settings)
        grid, prolongation = grid.coarser()
        prolongation = prolongation.astype(precision)
        levels.append(cycles.Level(smoother, prolongation, prolongation.transpose()))
        matrix = grid.matrix(penalized=not fast)
    return cycles.v_cycle(levels, matrix)


def _smoother(
    matrix: cycles.SplitMatrix, unknowns: Unknowns, settings: CycleSettings
) -> cycles.Smoother:
    if settings.smoother == "fast":
        return cycles.GaussSeidel(matrix, settings.sweeps or 1)
    if settings.smoother == "point":
        return cycles.PointAdditive(matrix, settings.sweeps or 3)
    return cycles.BlockMultiplicative(matrix, settings.sweeps or 3, cell_patches(unknowns))
