"""Slip walls: no flow through them, one normal at a smooth node, and more at a corner."""

import numpy as np

from dualfem.algebra.vectors import Array, anywhere, unit_vectors
from dualfem.discretization.contact.coupling import LEAST_FREE_PART, Coupling, sliding_coupling
from dualfem.discretization.contact.roundness import CORNER_ANGLE
from dualfem.discretization.contact.traces import Trace
from dualfem.discretization.flow.fluxes import wall_corrections
from dualfem.discretization.patches import reference_nodes
from dualfem.discretization.supports import Supports
from dualfem.dualization.primal import Law


def wall_coupling(
    trace: Trace, supports: Supports, thresholds: Array, adhesions: Array
) -> Coupling:
    """The rows of a wall, given the lumped coefficients of its nodes."""
    coupling = sliding_coupling(trace, supports.flags, has_friction=True)
    coupling.is_nodal, picks = True, trace.nodal_operator()
    has_row, is_smooth = np.zeros((2, trace.space.owned), bool)
    corners = _corner_normals(trace)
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
    if anywhere(trace.space.comm, thresholds > 0):
        coupling.add_tangential(Law.TRESCA, thresholds, np.ones(len(thresholds), bool))
    coupling.add_tangential(Law.SPRING, adhesions, adhesions > 0)
    return coupling


def _corner_normals(trace: Trace) -> list[Array]:
    """Each direction in which the normals of the facets at a node differ sharply, or zero."""
    patches, space = trace.patches, trace.space
    tangents = patches.surface.at(reference_nodes(patches.shape, space.degree))[1]
    normals = unit_vectors(patches.surface.areas(tangents))[..., : space.width]
    # Weighting a facet by its angle at a vertex makes the result independent of how it is cut.
    weights = np.ones(normals.shape[:2])
    if patches.shape == "triangle":
        corners = patches.surface.coordinates[:, :3]
        sides = unit_vectors(np.roll(corners, 1, axis=1) - corners)
        cosines = -np.einsum("pij,pij->pi", sides, np.roll(sides, -1, axis=1))
        weights[:, :3] = np.arccos(np.clip(cosines, -1, 1))
    outer = weights[..., None, None] * normals[..., :, None] * normals[..., None, :]
    values, vectors = np.linalg.eigh(space.accumulate(patches.nodes, outer)[trace.nodes])
    sharp = values > np.tan(CORNER_ANGLE / 2) ** 2 * values[:, -1:]
    sharp &= sharp.sum(axis=1, keepdims=True) > 1
    return [vectors[:, :, axis] * sharp[:, axis, None] for axis in reversed(range(space.width))]
