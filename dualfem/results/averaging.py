"""Fields at the nodes of each cell, averaged among the cells of one material."""

import basix.ufl
import dolfinx
import numpy as np

from dualfem.algebra.vectors import Array, anywhere, gathered, ratio
from dualfem.discretization.materials import cell_function
from dualfem.discretization.space import NodalSpace

# Signatures that differ by less than this at a node are those of one material, which may vary.
_SAME_MATERIAL = 1e-4
# So many halvings tell the materials at a node apart.
_HALVINGS = 4


class Averaging:
    """`kinds` labels each node of each owned cell, and differs there between materials."""

    def __init__(self, space: NodalSpace, signature: Array | float) -> None:
        self._space, self._nodes = space, space.cell_nodes[: space.domain.cell_count]
        self.kinds = np.zeros(self._nodes.shape, int)
        signature = np.broadcast_to(signature, self.kinds.shape)[..., None]
        for _ in range(_HALVINGS):
            is_above = (signature > self(signature) + _SAME_MATERIAL)[..., 0]
            if not anywhere(space.comm, is_above):
                break
            self.kinds = 2 * self.kinds + is_above

    def __call__(self, values: Array) -> Array:
        """The means of values of shape (cells, nodes, components)."""
        space, means = self._space, np.empty(values.shape)
        for kind in np.unique(gathered(space.comm, np.unique(self.kinds))):
            nodes = self._nodes[self.kinds == kind]
            sums = space.accumulate(nodes, values[self.kinds == kind])
            counts = space.accumulate(nodes, np.ones((len(nodes), 1)))
            means[self.kinds == kind] = space.spread(ratio(sums, counts))[nodes]
        return means


def broken_function(
    space: NodalSpace, mesh: dolfinx.mesh.Mesh, values: Array, name: str
) -> dolfinx.fem.Function:
    """The discontinuous function with these numbers or tensors at the nodes of each owned cell."""
    shape = values.shape[2:] or None
    element = basix.ufl.element("DG", mesh.basix_cell(), space.degree, shape=shape)
    function = cell_function(mesh, values, element)
    function.name = name
    return function


def von_mises(stress: Array) -> Array:
    """The equivalent stress of tensors in the order xx, yy, zz, xy, yz, xz."""
    deviator = stress[..., :3] - stress[..., :3].mean(axis=-1, keepdims=True)
    return np.sqrt(1.5 * (deviator**2).sum(axis=-1) + 3 * (stress[..., 3:] ** 2).sum(axis=-1))


def full_tensors(stress: Array) -> Array:
    """Those tensors as 3 × 3."""
    return stress[..., [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
