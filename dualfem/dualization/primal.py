"""The primal record, which every model produces:

    minimise ½uᵀKu − fᵀu + Σ gᵢ‖(Tu − t)ᵢ‖   with   Nu ≤ d,  Du = 0  and fixed values.

K and D are torn: each subdomain has its own copy of the nodes that it shares. Everything else is
stated on the assembled unknowns, each of which one rank owns. Unknown k of node n is number
n · block_size + k.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from dualfem.algebra.exchange import Halo
from dualfem.algebra.fronts import Fronts
from dualfem.algebra.matrices import Sparse
from dualfem.algebra.vectors import Array


@dataclass(frozen=True)
class Tearing:
    """This rank's node copies, ordered by subdomain: the global node and subdomain of each."""

    nodes: Array
    subdomains: Array
    owned_nodes: int
    global_nodes: int
    block_size: int


@dataclass(frozen=True)
class Divergence:
    """The torn matrix D, with a row for each pressure copy.

    `redundant` flags one owned pressure in each closed body: its row follows from the others.
    A mixed solid has Du − Cp = source, with the torn `compliance` C, whose columns are global.
    """

    tearing: Tearing
    matrix: Sparse
    redundant: Array
    compliance: Sparse | None = None


@dataclass(frozen=True)
class PrimalOperators:
    """The part of a problem that is factored.

    The kernel of each block of `stiffness` lies in the span of the columns of `modes`.
    `bodies` gives each local subdomain its place in `body_names`; `fixed` flags owned unknowns.

    With a `halo`, the subdomains are whole bodies that span the ranks, and the matrices act on
    extended vectors. `fronts` is an analysis of the assembled stiffness, if one has been made.
    """

    comm: MPI.Intracomm
    dimension: int
    tearing: Tearing
    stiffness: Sparse
    modes: Array
    bodies: Array
    body_names: tuple[str, ...]
    fixed: Array
    divergence: Divergence | None = None
    halo: Halo | None = None
    fronts: Fronts | None = None

    @property
    def sharers(self) -> MPI.Intracomm:
        """The ranks that hold parts of this rank's subdomains."""
        return self.comm if self.halo else MPI.COMM_SELF

    def extend(self, torn: Array) -> Array:
        """A vector as the matrices take it."""
        return self.halo.extend(torn) if self.halo else torn

    def collect(self, extended: Array) -> Array:
        """The transpose of `extend`."""
        return self.halo.collect(extended) if self.halo else extended

    def forces(self, torn: Array) -> Array:
        """Ku."""
        return self.stiffness @ self.extend(torn)


class Law(IntEnum):
    """What a row's force λ and its value v = Cu − offset have to satisfy."""

    UNILATERAL = 0  # v ≤ 0, λ ≥ 0, λv = 0
    EQUALITY = 1  # v = 0
    TRESCA = 2  # ‖λ‖ ≤ parameter, and v points along λ where the bound is reached
    COULOMB = 3  # the same with the bound parameter · λ[normal]
    SPRING = 4  # λ = parameter · v


@dataclass(frozen=True)
class ConstraintRows:
    """This rank's rows C of contact, obstacle and wall conditions, with global columns.

    `partner` is the other row of a friction disc and `normal` the row whose force scales a
    Coulomb bound. Both are −1 where there is none.
    """

    matrix: Sparse
    offset: Array
    law: Array
    parameter: Array
    partner: Array
    normal: Array

    def __len__(self) -> int:
        return len(self.law)

    @classmethod
    def stack(cls, blocks: Sequence[ConstraintRows], columns: int) -> ConstraintRows:
        """The blocks one below the other."""
        if len(blocks) == 1:
            return blocks[0]
        none, no_rows = np.empty(0), np.empty(0, int)
        blocks = blocks or [cls(sp.csr_array((0, columns)), none, no_rows, none, no_rows, no_rows)]
        sizes = [len(block) for block in blocks]
        first_row = np.repeat(np.cumsum(sizes) - sizes, sizes)
        arrays = {
            each.name: np.concatenate([getattr(block, each.name) for block in blocks])
            for each in fields(cls)[1:]
        }
        for name in ("partner", "normal"):
            arrays[name] = np.where(arrays[name] < 0, -1, arrays[name] + first_row)
        return cls(sp.vstack([block.matrix for block in blocks], format="csr"), **arrays)


@dataclass(frozen=True)
class PrimalProblem:
    """One problem. `load` and `fixed_values` are owned unknowns, and `source` owned pressures.

    If it corrects an iterate of a nonlinear problem, residuals refer to at least `least_scale`.
    """

    operators: PrimalOperators
    load: Array
    fixed_values: Array
    rows: ConstraintRows
    source: Array | None = None
    least_scale: float | None = None


@dataclass(frozen=True)
class PrimalSolution:
    """Owned unknowns and pressures; and for each constraint row its force, and whether that force
    is held at a bound (the node is open, or slips).

    `reactions` are the forces on the fixed unknowns, and `scale` divides the residuals.
    """

    u: Array
    p: Array | None
    forces: Array
    at_bound: Array
    energy: float
    residuals: dict[str, float]
    reactions: Array
    scale: float = 1.0
