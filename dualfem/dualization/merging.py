"""Bodies that are whole across the ranks: the copies that only the ranks' cuts made are merged."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from dualfem.algebra.exchange import Halo, summed_at_owners, with_columns
from dualfem.algebra.matrices import selection
from dualfem.algebra.vectors import Array, first_index, gathered
from dualfem.dualization.copies import Copies
from dualfem.dualization.primal import Divergence, PrimalOperators, Tearing


def merged(operators: PrimalOperators) -> PrimalOperators:
    """The same problem with one copy of a node for each of its bodies, held by the node's owner."""
    comm, count = operators.comm, len(operators.body_names)
    if comm.size == 1:
        return operators
    tearing, numbers = _merged_copies(comm, operators.tearing, operators.bodies, count)
    owned = len(tearing.nodes) * tearing.block_size
    size = comm.allreduce(owned)
    rows = summed_at_owners(comm, with_columns(operators.stiffness, numbers, size), numbers, owned)
    # Copies agree on the modes, so their mean is any of them.
    copies = sp.csr_array(np.c_[operators.modes, np.ones(len(numbers))])
    sums = summed_at_owners(comm, copies, numbers, owned).toarray()
    divergence, acting = operators.divergence, rows
    if divergence is not None:
        pressures, places = _merged_copies(comm, divergence.tearing, operators.bodies, count)
        matrix = with_columns(divergence.matrix, numbers, size)
        matrix = summed_at_owners(comm, matrix, places, len(pressures.nodes))
        if (compliance := divergence.compliance) is not None:
            copy_count = comm.allreduce(len(pressures.nodes))
            compliance = with_columns(compliance, gathered(comm, places), copy_count)
            compliance = summed_at_owners(comm, compliance, places, len(pressures.nodes))
        divergence = Divergence(pressures, matrix, divergence.redundant, compliance)
        acting = sp.vstack([rows, matrix], format="csr")
    halo = Halo(comm, acting, owned)
    return replace(
        operators,
        tearing=tearing,
        stiffness=halo.localized(rows),
        modes=sums[:, :-1] / sums[:, -1:],
        bodies=np.arange(count),
        divergence=divergence and replace(divergence, matrix=halo.localized(divergence.matrix)),
        halo=halo,
    )


def _merged_copies(
    comm: MPI.Intracomm, tearing: Tearing, bodies: Array, count: int
) -> tuple[Tearing, Array]:
    """The new copies, and the global number among them of each old torn unknown."""
    body, width = bodies[tearing.subdomains], tearing.block_size
    copies = Copies(comm, replace(tearing, block_size=1))
    by_body = sp.csc_array(copies.add_up_rows(selection(body, count)))
    by_body.data = 1.0 + first_index(comm, by_body.nnz) + np.arange(by_body.nnz)
    table = copies.spread_rows(sp.csr_array(by_body)).tocoo()
    numbers = table.data[table.col == body[table.row]].astype(int) - 1
    nodes = first_index(comm, tearing.owned_nodes) + by_body.indices
    subdomains = np.repeat(np.arange(count), np.diff(by_body.indptr))
    unknowns = (numbers[:, None] * width + np.arange(width)).ravel()
    return replace(tearing, nodes=nodes, subdomains=subdomains), unknowns
