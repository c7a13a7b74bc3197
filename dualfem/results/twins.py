"""One contact traction for nodes that a tie or a period has joined.

Such nodes have the same gap, so the bond can pass any part of the contact force between them.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from dualfem.algebra.matrices import scaled
from dualfem.algebra.vectors import Array, first_index, gathered, ratio
from dualfem.discretization.contact.coupling import Coupling
from dualfem.discretization.contact.traces import Trace

# Where several bonds meet, as at the corners of two periods, they take so many turns.
_SWEEPS = 12


def pooled(trace: Trace, counts: Array, values: Array, bonds: Sequence[Coupling]) -> Array:
    """The tractions of the flagged nodes, evened out across the bonds. Their resultant stays.

    The first column of `values` is the pressure, and the others a vector.
    """
    comm = trace.space.comm
    numbers = gathered(comm, trace.space.numbers[trace.nodes[counts]])
    joints = [(each, found) for each in bonds if (found := _links(trace, counts, numbers, each))]
    if not joints:
        return values
    weights, known = gathered(comm, trace.weights[counts]), gathered(comm, values[counts]).copy()
    for bond, (first, second, strengths) in joints * (_SWEEPS if len(joints) > 1 else 1):
        turn = np.eye(values.shape[1])
        turn[1:, 1:] = turn[1:, 1:] if bond.turn is None else bond.turn
        passed = (known[second] @ turn.T - known[first]) * strengths[:, None]
        passed /= (1 / weights[first] + 1 / weights[second])[:, None]
        np.add.at(known, first, passed / weights[first, None])
        np.add.at(known, second, -passed @ turn / weights[second, None])
    result = values.copy()
    result[counts] = known[first_index(comm, counts.sum()) + np.arange(counts.sum())]
    return result


def _links(
    trace: Trace, counts: Array, numbers: Array, bond: Coupling
) -> tuple[Array, Array, Array] | None:
    """The places in `numbers` of the nodes that a bond joins, and how closely it does."""
    space, comm, opposite = trace.space, trace.space.comm, bond.trace.opposite
    assert opposite is not None
    shared = np.isin(bond.trace.nodes, trace.nodes[counts])
    first = np.searchsorted(numbers, gathered(comm, space.numbers[bond.trace.nodes[shared]]))
    if not len(first):
        return None
    # The power leaves little but the nearest node, so that nothing is smoothed along an edge.
    links = sp.vstack(comm.allgather(opposite[shared].power(8)), format="csr")[:, numbers]
    links = scaled(links, ratio(1.0, links.sum(axis=1)))
    links = scaled(links, None, 1 / np.maximum(links.sum(axis=0), 1)).tocoo()
    return first[links.row], links.col, links.data
