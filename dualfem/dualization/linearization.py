"""A nonlinear problem at one iterate z = (u, p), as the problem for a correction, and its check.

Each rank's owned pressures follow its owned displacements, in vectors and in the global numbers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dualfem.algebra.exchange import summed_at_owners, with_columns
from dualfem.algebra.matrices import ParallelMatrix, Sparse
from dualfem.algebra.vectors import Array, norm, ratio
from dualfem.dualization.laws import (
    condition_errors,
    feasible_set,
    relative_sizes,
    row_scales,
    states,
)
from dualfem.dualization.primal import ConstraintRows, PrimalSolution

# A body that no fixed value holds gets this share of its diagonal, in the tangent alone.
_AFLOAT = 1e-10


class Metric:
    """The numbers and the scaling of z, which stay the same for a whole run.

    `weights` are the sizes of the diagonal, for displacements and then for pressures. A pressure
    without weight takes no part. `fixed` and `afloat` flag displacements.

    Attributes:
        count: that of the owned displacements.
        shift: what the scaled tangent's diagonal gains.
    """

    def __init__(
        self, comm: MPI.Intracomm, width: int, weights: list[Array], fixed: Array, afloat: Array
    ) -> None:
        self.comm, self.width, self.count = comm, width, len(fixed)
        self.root = np.sqrt(np.concatenate(weights))
        self.size, self.fixed = len(self.root), np.r_[fixed, np.zeros(len(weights[1]), bool)]
        self.inverse_root = ratio(~self.fixed, self.root)
        self.shift = np.r_[np.where(fixed, 1.0, _AFLOAT * afloat), -1.0 * (weights[1] == 0)]
        self._ends = np.cumsum([(0, 0), *comm.allgather([len(each) for each in weights])], axis=0).T
        self.first = int(self._ends[:, comm.rank].sum())
        self.total, self.pressures = int(self._ends[:, -1].sum()), int(self._ends[1, -1])

    def of_displacements(self, numbers: Array) -> Array:
        """Their global numbers in z."""
        return numbers + self._ends[1, np.searchsorted(self._ends[0], numbers, "right") - 1]

    def of_pressures(self, numbers: Array) -> Array:
        """The same for pressures."""
        return numbers + self._ends[0, np.searchsorted(self._ends[1], numbers, "right")]

    def widened(self, rows: Sparse) -> Sparse:
        """Rows that act on the displacements, with a column for all of z."""
        if not self.pressures:
            return rows
        entries = (rows.data, self.of_displacements(rows.indices), rows.indptr)
        return type(rows)(entries, (rows.shape[0], self.total))

    def assembled(self, local: Sparse, numbers: Array) -> Sparse:
        """The owned rows, from each rank's square matrix on the unknowns with these numbers."""
        if self.comm.size == 1:
            return local
        return summed_at_owners(
            self.comm, with_columns(local, numbers, self.total), numbers, self.size
        )

    def summed(self, terms: Sparse) -> Sparse:
        """The same from each rank's terms on the displacements, in their own global numbers."""
        if self.comm.size == 1 and not self.pressures:
            return terms
        rows = np.flatnonzero(np.diff(terms.indptr))
        return summed_at_owners(
            self.comm, self.widened(terms[rows]), self.of_displacements(rows), self.size
        )


@dataclass(frozen=True)
class Tangent:
    """The derivative of the residual, by owned rows: the `main` part, and one that is not
    symmetric. The former is, unless there is convection.

    `slopes` is what the derivative of the rows' values has beyond the rows themselves.
    """

    main: Sparse
    rest: Sparse | None = None
    slopes: Sparse | None = None


class Linearization:
    """`load` is minus the residual without the rows' forces, and `lift` what fixed values lack.

    Attributes:
        scales: each row's force for a unit multiplier.
        coupling: the rows, unscaled.
    """

    def __init__(self, metric: Metric, rows: ConstraintRows, load: Array, lift: Array) -> None:
        self.metric, self.rows, self.load, self.lift = metric, rows, load, lift
        matrix = metric.widened(rows.matrix)
        self.coupling = ParallelMatrix.from_rows(metric.comm, matrix, metric.size)
        squares = ParallelMatrix.from_rows(metric.comm, matrix.power(2), metric.size)
        self.scales, self.compliance = row_scales(rows, squares.apply(metric.inverse_root**2))
        self.feasible = feasible_set(rows, self.scales, len(rows))

    def imbalance(self, forces: Array) -> Array:
        """The residual with these forces of the rows; on fixed unknowns, their reactions."""
        return self.coupling.apply_transpose(forces) - self.load

    def checked(
        self, z: Array, forces: Array, energy: float, scale: float, volume_scale: float
    ) -> PrimalSolution:
        """The iterate with its residuals. Those of the pressures have a scale of their own."""
        metric, rows, multipliers = self.metric, self.rows, forces / self.scales
        values = -self.scales * rows.offset - self.compliance * multipliers
        imbalance, count = self.imbalance(forces), metric.count
        errors = {
            "equilibrium": (imbalance * metric.inverse_root)[:count],
            "fixed": self.lift * metric.root,
            **condition_errors(rows, values, self.feasible.violation(multipliers, -values)),
        }
        residuals = relative_sizes(metric.comm, errors, scale)
        if metric.pressures:
            misfit = norm(metric.comm, (imbalance * metric.inverse_root)[count:])
            residuals["divergence"] = misfit and misfit / volume_scale
        admissible, at_bound = states(rows, self.feasible, multipliers, values, scale)
        return PrimalSolution(
            u=z[:count],
            p=z[count:] if metric.pressures else None,
            forces=admissible * self.scales,
            at_bound=at_bound,
            energy=energy,
            residuals=residuals,
            reactions=(imbalance * metric.fixed)[:count],
            scale=scale,
        )
