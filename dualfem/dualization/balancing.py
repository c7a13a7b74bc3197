"""Equal shares of the conditions' rows for all ranks, wherever the mesh has put the contact."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dualfem.algebra.exchange import Move
from dualfem.algebra.vectors import first_index
from dualfem.dualization.primal import ConstraintRows, PrimalSolution


class BalancedRows:
    """The `rows` of this rank's share. Those of one node stay together."""

    def __init__(self, comm: MPI.Intracomm, rows: ConstraintRows) -> None:
        own, first = np.arange(len(rows)), first_index(comm, len(rows))
        disc = np.where(rows.partner < 0, own, np.minimum(own, rows.partner))
        leader = np.where(rows.normal < 0, disc, rows.normal)
        sizes = np.bincount(leader, minlength=len(rows))
        place = first + (np.cumsum(sizes) - sizes)[leader]
        self._move = move = Move(comm, place * comm.size // max(comm.allreduce(len(rows)), 1))
        numbers = move.forth(first + own)
        partner, normal = (
            np.where(move.forth(each) < 0, -1, np.searchsorted(numbers, move.forth(first + each)))
            for each in (rows.partner, rows.normal)
        )
        offset, law, parameter = map(move.forth, (rows.offset, rows.law, rows.parameter))
        matrix = move.rows_forth(rows.matrix)
        self.rows = ConstraintRows(matrix, offset, law, parameter, partner, normal)

    def forth(self, solution: PrimalSolution) -> PrimalSolution:
        """A solution of the given rows, as one of the shares."""
        move = self._move.forth
        return replace(solution, forces=move(solution.forces), at_bound=move(solution.at_bound))

    def back(self, solution: PrimalSolution) -> PrimalSolution:
        """The inverse of `forth`."""
        move = self._move.back
        return replace(solution, forces=move(solution.forces), at_bound=move(solution.at_bound))
