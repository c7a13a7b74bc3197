"""Walls that slip or leak. They have one normal at a smooth node, and more at a corner."""

import numpy as np

from dualfem.algebra.vectors import Array, anywhere, unit_vectors
from dualfem.discretization.contact.coupling import LEAST_FREE_PART, Coupling, sliding_coupling
from dualfem.discretization.contact.roundness import corner_normals
from dualfem.discretization.contact.traces import Trace
from dualfem.discretization.flow.fluxes import wall_corrections
from dualfem.discretization.supports import Supports
from dualfem.dualization.primal import Law


def wall_coupling(
    trace: Trace, supports: Supports, thresholds: Array, adhesions: Array
) -> Coupling:
    """The rows of a wall, given the lumped coefficients of its nodes."""
    coupling = sliding_coupling(trace, supports, has_friction=True)
    coupling.is_nodal, picks = True, trace.nodal_operator()
    has_row, is_smooth = np.zeros((2, trace.space.owned), bool)
    corners = corner_normals(trace)
    is_smooth[trace.nodes] = ~np.any(corners, axis=(0, 2))
    where = np.flatnonzero(coupling.claim(trace.normals, LEAST_FREE_PART))
    has_row[trace.nodes[where]] = True
    speeds, coupling.border_areas = wall_corrections(trace.patches, has_row, is_smooth, supports)
    less = speeds[trace.nodes[where]]
    coupling.add(Law.EQUALITY, where, trace.normals[where], operator=picks, less=less)
    for normals in corners:
        free_parts = np.einsum("nij,nj->ni", coupling.tangents, normals)  # type: ignore[arg-type]
        where = np.flatnonzero(coupling.claim(normals, LEAST_FREE_PART))
        coupling.add(Law.EQUALITY, where, unit_vectors(free_parts[where]), operator=picks)
    coupling.hold(supports)
    if anywhere(trace.space.comm, thresholds > 0):
        coupling.add_tangential(Law.TRESCA, thresholds, np.ones(len(thresholds), bool))
    coupling.add_tangential(Law.SPRING, adhesions, adhesions > 0)
    return coupling


def leak_coupling(
    trace: Trace, supports: Supports, thresholds: Array, resistances: Array
) -> Coupling:
    """The rows of a wall without slip, whose law is on the normal velocity.

    Where two of its faces meet at a corner, neither may slip, so the node is at rest.
    """
    coupling = sliding_coupling(trace, supports, has_friction=False)
    coupling.is_exact, normals, width = True, trace.normals, trace.space.width
    is_smooth = ~np.any(corner_normals(trace), axis=(0, 2))
    along = np.linalg.eigh(normals[:, :, None] * normals[:, None])[1]
    for axis in range(width):
        directions = along[:, :, axis] * (~is_smooth[:, None] if axis == width - 1 else 1)
        free_parts = np.einsum("nij,nj->ni", coupling.tangents, directions)  # type: ignore[arg-type]
        where = np.flatnonzero(coupling.claim(directions, LEAST_FREE_PART))
        coupling.add(
            Law.EQUALITY, where, unit_vectors(free_parts[where]), operator=trace.nodal_operator()
        )
    coupling.hold(supports)
    coupling.leaks = np.einsum("nij,ni,nj->n", coupling.tangents, normals, normals) > 0.5  # type: ignore[arg-type]
    for law, parameters in ((Law.TRESCA, thresholds), (Law.SPRING, resistances)):
        where = np.flatnonzero(coupling.leaks & (parameters > 0))
        coupling.add(law, where, normals[where], parameter=parameters[where])
    return coupling
