"""Slip walls: no flow through them, one normal at a smooth node, and more at a corner."""

import numpy as np

from dualfem.discretization.coupling import Coupling, sliding_coupling
from dualfem.discretization.patches import reference_nodes
from dualfem.discretization.roundness import CORNER_ANGLE
from dualfem.discretization.traces import Trace
from dualfem.dualization.primal import Law
from dualfem.solvers.vectors import Array, anywhere, unit_vectors


def wall_coupling(trace: Trace, fixed: Array, thresholds: Array, adhesions: Array) -> Coupling:
    """The rows of a wall, given the lumped coefficients of its nodes."""
    coupling = sliding_coupling(trace, fixed, has_friction=True)
    coupling.is_nodal = True
    for normals in _normals(trace):
        # A normal from a mesh is not exact, so a small free part of it does not count.
        before = coupling.tangents
        where = np.flatnonzero(coupling.claim(normals, least=0.1))
        assert before is not None
        directions = (
            normals if normals is trace.normals else np.einsum("nij,nj->ni", before, normals)
        )
        coupling.add(
            Law.EQUALITY, where, unit_vectors(directions[where]), operator=trace.nodal_operator()
        )
    if anywhere(trace.space.comm, thresholds > 0):
        coupling.add_tangential(Law.TRESCA, thresholds, np.ones(len(thresholds), bool))
    coupling.add_tangential(Law.SPRING, adhesions, adhesions > 0)
    return coupling


def _normals(trace: Trace) -> list[Array]:
    """The mean normal, then each direction in which the facets' normals differ sharply, or zero."""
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
    further = [vectors[:, :, axis] * sharp[:, axis, None] for axis in reversed(range(space.width))]
    return [trace.normals, *further]
