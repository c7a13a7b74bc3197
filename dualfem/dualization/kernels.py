"""The kernel R of each subdomain, found within the modes that the physics names."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from dualfem.algebra.matrices import Sparse, sum_over_ranks
from dualfem.algebra.vectors import Array, first_index, total
from dualfem.dualization.primal import PrimalOperators

# The energy of a unit mode below which it counts as free. The scaled stiffness is of order one.
NO_ENERGY = 1e-13


class Kernels:
    """Orthonormal bases in scaled unknowns, and how whole bodies move within them.

    Attributes:
        basis: R, with a row for each torn unknown and global column numbers.
        pivots: the unknowns whose diagonal entries make each block regular.
        local_modes: all modes of each subdomain, orthonormal, whether they are free or not.
        motions: in each column, the coefficients in R of one unit mode of one body.
        unit_modes: in each column, the same as a combination of the operators' modes.
        resistance: for those modes, the Gram matrix of their part outside R.
    """

    def __init__(self, operators: PrimalOperators, root: Array, eliminated: Array) -> None:
        comm, tearing = operators.comm, operators.tearing
        count, width = len(operators.bodies), operators.modes.shape[1]
        ends = np.searchsorted(tearing.subdomains, np.arange(count + 1)) * tearing.block_size
        parts = [slice(*ends[each : each + 2]) for each in range(count)]
        modes = operators.modes * root[:, None]
        coordinates = np.zeros((count, width, width))
        for each, part in enumerate(parts):
            modes[part], coordinates[each] = np.linalg.qr(modes[part])
        forces = operators.stiffness @ (modes / root[:, None]) / root[:, None]
        forces[eliminated] += modes[eliminated]
        free = np.zeros((count, width), bool)
        pivots = [np.empty(0, int)]
        for each, part in enumerate(parts):
            energies, axes = np.linalg.eigh(modes[part].T @ forces[part])
            modes[part], coordinates[each] = modes[part] @ axes, axes.T @ coordinates[each]
            free[each] = np.abs(energies) < NO_ENERGY
            if free[each].any():
                order = scipy.linalg.qr(modes[part][:, free[each]].T, mode="r", pivoting=True)[1]
                pivots.append(part.start + order[: free[each].sum()])
        self.pivots = np.concatenate(pivots)
        self.local_modes = modes

        size = comm.allreduce(int(free.sum()))
        columns = first_index(comm, free.sum()) + np.cumsum(free).reshape(free.shape) - 1
        subdomain = np.repeat(tearing.subdomains, tearing.block_size)
        self.basis = _rows(modes, columns[subdomain], free[subdomain] & ~eliminated[:, None], size)
        self._describe_bodies(operators, coordinates, free, columns)

    def _describe_bodies(
        self, operators: PrimalOperators, coordinates: Array, free: Array, columns: Array
    ) -> None:
        comm, bodies = operators.comm, operators.bodies
        count, width = len(operators.body_names), free.shape[1]

        def gram_by_body(vectors: Array) -> Array:
            gram = np.zeros((count, width, width))
            np.add.at(gram, bodies, vectors.transpose(0, 2, 1) @ vectors)
            return total(comm, gram)

        normalize = np.linalg.inv(np.linalg.cholesky(gram_by_body(coordinates), upper=True))
        self.unit_modes = scipy.linalg.block_diag(*normalize)
        coordinates = coordinates @ normalize[bodies]
        self.resistance = scipy.linalg.block_diag(*gram_by_body(coordinates * ~free[:, :, None]))
        body_columns = bodies[np.nonzero(free)[0], None] * width + np.arange(width)
        entries = (np.repeat(columns[free], width), body_columns.ravel())
        shape = (self.basis.shape[1], count * width)
        self.motions = sum_over_ranks(
            comm, sp.csr_array((coordinates[free].ravel(), entries), shape)
        )


def _rows(values: Array, columns: Array, kept: Array, width: int) -> Sparse:
    pointers = np.r_[0, np.cumsum(kept.sum(axis=1))]
    return sp.csr_array((values[kept], columns[kept], pointers), shape=(len(values), width))
