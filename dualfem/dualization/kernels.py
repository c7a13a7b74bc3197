"""The kernel R of each subdomain, found within the modes that the physics names."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from mpi4py import MPI

from dualfem.algebra.matrices import Sparse, sum_over_ranks
from dualfem.algebra.vectors import Array, first_index, gathered, total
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
        tearing, sharers = operators.tearing, operators.sharers
        comm = MPI.COMM_SELF if operators.halo else operators.comm  # ranks with other subdomains
        count, width = len(operators.bodies), operators.modes.shape[1]
        ends = np.searchsorted(tearing.subdomains, np.arange(count + 1)) * tearing.block_size
        parts = [slice(*ends[each : each + 2]) for each in range(count)]
        modes = operators.modes * root[:, None]
        coordinates = np.zeros((count, width, width))
        for each, part in enumerate(parts):
            modes[part], coordinates[each] = _orthonormalized(sharers, modes[part])
        forces = operators.forces(modes / root[:, None]) / root[:, None]
        forces[eliminated] += modes[eliminated]
        free = np.zeros((count, width), bool)
        pivots = [np.empty(0, int)]
        for each, part in enumerate(parts):
            energies, axes = np.linalg.eigh(total(sharers, modes[part].T @ forces[part]))
            modes[part], coordinates[each] = modes[part] @ axes, axes.T @ coordinates[each]
            free[each] = np.abs(energies) < NO_ENERGY
            pivots.append(part.start + holding_rows(sharers, modes[part][:, free[each]]))
        self.pivots = np.concatenate(pivots)
        self.local_modes = modes

        size = comm.allreduce(int(free.sum()))
        columns = first_index(comm, free.sum()) + np.cumsum(free).reshape(free.shape) - 1
        subdomain = np.repeat(tearing.subdomains, tearing.block_size)
        self.basis = _rows(modes, columns[subdomain], free[subdomain] & ~eliminated[:, None], size)
        self._describe_bodies(comm, operators, coordinates, free, columns)

    def _describe_bodies(
        self,
        comm: MPI.Intracomm,
        operators: PrimalOperators,
        coordinates: Array,
        free: Array,
        columns: Array,
    ) -> None:
        bodies = operators.bodies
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


def holding_rows(comm: MPI.Intracomm, modes: Array) -> Array:
    """This rank's share of as many rows as there are modes, on which these are most independent."""

    def best(rows: Array) -> Array:
        if not rows.size:
            return np.empty(0, int)
        return scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][: rows.shape[1]]

    own = best(modes)
    if comm.size == 1:
        return own
    chosen = best(gathered(comm, modes[own])) - first_index(comm, len(own))
    return own[chosen[(chosen >= 0) & (chosen < len(own))]]


def _orthonormalized(comm: MPI.Intracomm, columns: Array) -> tuple[Array, Array]:
    """This rank's rows of Q, and R."""
    if comm.size == 1:
        return np.linalg.qr(columns)
    width = columns.shape[1]
    own, triangle = np.linalg.qr(np.r_[columns, np.zeros((width, width))])
    mixing, triangle = np.linalg.qr(gathered(comm, triangle))
    return own[: len(columns)] @ mixing[comm.rank * width :][:width], triangle


def _rows(values: Array, columns: Array, kept: Array, width: int) -> Sparse:
    pointers = np.r_[0, np.cumsum(kept.sum(axis=1))]
    return sp.csr_array((values[kept], columns[kept], pointers), shape=(len(values), width))
