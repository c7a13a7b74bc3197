"""The deflation space Z of a torn Stokes problem.

Each subdomain gives its rigid motions, even where a mass term has taken them from the kernel,
and a constant pressure together with the traction that balances it.
"""

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.matrices import Sparse, scaled, selection
from dualfem.algebra.vectors import Array, first_index, ratio
from dualfem.dualization.blocks import Blocks, Pressures
from dualfem.dualization.inverses import LocalInverse
from dualfem.dualization.rows import DualRows


def deflation_basis(blocks: Blocks, pressures: Pressures, rows: DualRows, bounded: Array) -> Sparse:
    """This rank's rows of Z, which vanish on the bounded multipliers."""
    comm, count = blocks.comm, len(blocks.operators.bodies)
    traction = -(pressures.matrix.T @ np.ones(pressures.matrix.shape[0]))
    modes = np.column_stack([blocks.kernels.local_modes, traction])
    width = modes.shape[1]
    first, size = first_index(comm, count * width), comm.allreduce(count * width)
    columns = first + blocks.subdomain[:, None] * width + np.arange(width)
    pointers = np.arange(0, modes.size + 1, width)
    motions = sp.csr_array((modes.ravel(), columns.ravel(), pointers), (blocks.size, size))
    kept = ~bounded
    kept[rows.of_divergence] = False
    velocity_part = scaled(rows.matrix.times(motions), kept.astype(float))

    copies = pressures.copies
    constants = selection(first + (copies.tearing.subdomains + 1) * width - 1, size)
    shares = ratio(1.0, copies.multiplicity * pressures.scale)
    pressure_part = scaled(copies.add_up_rows(constants), shares)[pressures.shared]
    above = sp.csr_array((rows.of_divergence.start, size))
    return sp.csr_array(velocity_part + sp.vstack([above, pressure_part]))


def deflation_image(
    blocks: Blocks, rows: DualRows, inverse: LocalInverse, basis: Sparse
) -> tuple[Sparse, int]:
    """FZ, and the number of products that it took.

    A subdomain feels only the columns of its neighbours, so one solve with the block-diagonal
    matrix serves a different column in every subdomain.
    """
    forces, of_unknown = rows.full.transpose().times(basis).tocoo(), blocks.full_subdomain
    width, size = basis.shape[1], blocks.full_size
    pairs, pair_of_entry = np.unique(
        of_unknown[forces.row].astype(np.int64) * width + forces.col, return_inverse=True
    )
    subdomain, column = np.divmod(pairs, width)
    slot = np.arange(len(pairs)) - np.searchsorted(subdomain, subdomain)
    slots = int(slot.max(initial=-1)) + 1
    packed = sp.csc_array((forces.data, (forces.row, slot[pair_of_entry])), (size, slots))
    touched = rows.touched(np.ones(rows.size))
    responses = inverse.respond(sp.csr_array(packed)[touched].toarray())
    column_of = np.full((len(blocks.operators.bodies), slots), -1)
    column_of[subdomain, slot] = column
    columns = column_of[of_unknown[touched]]
    used = columns >= 0
    entries = (touched[np.nonzero(used)[0]], columns[used])
    image = rows.full.times(sp.csr_array((responses[used], entries), (size, width)))
    image = image + scaled(basis, rows.compliance)
    if rows.yielding is not None:
        image = image + rows.yielding.times(basis)
    return sp.csr_array(image), blocks.comm.allreduce(slots, max)
