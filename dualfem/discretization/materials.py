"""Material data as coefficients of forms, in such a way that new numbers compile nothing."""

from collections.abc import Callable

import basix.ufl
import dolfinx
import numpy as np
import ufl

from dualfem.discretization.patches import Patches, reference_nodes
from dualfem.discretization.space import NodalSpace
from dualfem.discretization.values import Value, ValueLike
from dualfem.geometries.domain import Domain
from dualfem.solvers.vectors import Array, largest, smallest

# A subdomain across a greater jump in stiffness slows FETI down.
_HARMLESS_JUMP = 10.0


def stiffness_measure(space: NodalSpace, with_mass: bool = False) -> ufl.Measure:
    """`dx` with the rule that is exact for the stiffness of undistorted cells."""
    degree = 2 * space.element.embedded_superdegree
    if space.domain.mesh.ufl_cell().is_simplex and space.domain.order == 1 and not with_mass:
        degree -= 2
    elif space.domain.order > 1:
        degree += 2
    return ufl.dx(domain=space.domain.mesh, degree=max(degree, 1))


class Material:
    """A scalar property, checked by `valid` wherever it is evaluated."""

    def __init__(
        self,
        space: NodalSpace,
        name: str,
        given: ValueLike,
        valid: Callable[[Array], Array] = lambda values: values > 0,
        requirement: str = "positive",
    ) -> None:
        self._space, self._valid, self._requirement = space, valid, requirement
        self._value = Value(space.given_domain, name, given)
        self.of_cells = self.at(reference_nodes(self._cell, 1).mean(axis=0)[None])[:, 0]

    @property
    def _cell(self) -> str:
        return self._space.domain.mesh.topology.cell_name()

    def at(self, points: Array) -> Array:
        """The values at reference points of each owned cell: (cells, points)."""
        shape = (self._space.domain.cell_count, len(points))
        values = self._value.constant
        if values is None:
            cells = Patches.of(self._space, None, self._space.domain.dim, self._value.name)
            values = self._value.at(cells.sites(points)).reshape(shape)
        self._value.require(values, self._valid(values), self._requirement)
        return np.broadcast_to(values, shape)

    def coefficient(self, measure: ufl.Measure) -> ufl.core.expr.Expr:
        """The property in a form that is integrated with this measure."""
        mesh = self._space.domain.mesh
        if self._value.constant is not None:
            return dolfinx.fem.Constant(mesh, self._value.constant[0])
        if self._value.is_piecewise_constant:
            return cell_function(mesh, self.of_cells)
        element = basix.ufl.quadrature_element(
            self._cell, degree=measure.metadata()["quadrature_degree"]
        )
        return cell_function(mesh, self.at(element.custom_quadrature()[0]), element)

    def classes(self) -> Array:
        """Labels that differ between cells whose values are far apart."""
        comm, values = self._space.comm, self.of_cells
        least = smallest(comm, values)
        if largest(comm, values) < _HARMLESS_JUMP * least:
            return np.zeros(len(values), int)
        return np.floor(np.log(values / least) / np.log(_HARMLESS_JUMP) + 1e-9).astype(int)


def cell_coefficient(mesh: dolfinx.mesh.Mesh, values: Array) -> ufl.core.expr.Expr:
    """A coefficient from its positive value in each owned cell; a constant if they all agree."""
    least = smallest(mesh.comm, values)
    if largest(mesh.comm, values) - least <= 1e-14 * least:
        return dolfinx.fem.Constant(mesh, least)
    return cell_function(mesh, values)


def cell_function(
    mesh: dolfinx.mesh.Mesh, values: Array, element: object = ("DG", 0)
) -> dolfinx.fem.Function:
    """A discontinuous function from its values in each owned cell."""
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    places = function.function_space.dofmap.list[: len(values)]
    function.x.array[places] = values.reshape(places.shape)
    function.x.scatter_forward()
    return function


def constant_modes(points: Array, width: int) -> Array:
    """The translations of a field with `width` components, shape (points · width, width)."""
    return np.tile(np.eye(width), (len(points), 1))


def rigid_modes(points: Array, domain: Domain) -> Array:
    """The translations, and the rotations about the middle of the domain."""
    lower, upper = domain.bounding_box
    width = domain.dim
    points = (points[:, :width] - (lower + upper) / 2) / (upper - lower).max()
    modes = np.zeros((len(points), width, width * (width + 1) // 2))
    modes[:, :, :width] = np.eye(width)
    for number, (first, second) in enumerate(zip(*np.triu_indices(width, 1), strict=True), width):
        modes[:, first, number], modes[:, second, number] = -points[:, second], points[:, first]
    return modes.reshape(-1, modes.shape[2])
