"""A description of a mesh in words and numbers."""

import basix
import numpy as np

from dualfem.geometries.bodies import bodies_of
from dualfem.geometries.domain import Array, Domain, lagrange_element

_MEASURES = {1: "length", 2: "area", 3: "volume"}


def describe_mesh(domain: Domain) -> str:
    """Dimension, cells, bodies, bounding box, and each region with its size."""
    topology, (lower, upper) = domain.mesh.topology, domain.bounding_box
    size = _measure(domain, domain.dim, np.arange(domain.cell_count))
    lines = [
        f"dimension     {domain.dim}" + " (axisymmetric elements)" * domain.is_axisymmetric,
        f"cells         {topology.index_map(domain.dim).size_global} ({topology.cell_name()}, "
        f"order {domain.order})",
        f"{_MEASURES[domain.dim]:14}{size:.10g}",
        f"bodies        {len(bodies_of(domain).names)}",
        "bounding box  "
        + " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in zip(lower, upper, strict=True)),
        f"regions       {len(domain.regions) or 'none'}",
    ]
    width = max((len(region.name) for region in domain.regions), default=0)
    for region in sorted(domain.regions, key=lambda each: -each.dim):
        entities = domain.owned(region.dim, region.entities[region.dim])
        count = domain.comm.allreduce(len(entities))
        line = f"  {region.name:{width}}  {count:7} {domain.kind(region.dim):6}"
        if region.dim:
            line += f"  {_MEASURES[region.dim]} {_measure(domain, region.dim, entities):.10g}"
        if region.number is not None and str(region.number) != region.name:
            line += f"  (tag {region.number})"
        lines.append(line.rstrip())
    return "\n".join(lines)


def _measure(domain: Domain, dim: int, entities: Array) -> float:
    cell = domain.mesh.basix_cell()
    shape = basix.cell.subentity_types(cell)[dim][0]
    points, weights = basix.make_quadrature(
        shape, 1 if domain.order == 1 and dim == 1 else 3 * domain.order
    )
    linear = lagrange_element(shape.name, 1).tabulate(1, points)
    cells, places = domain.incidence(dim, entities)
    total = 0.0
    for place, vertices in enumerate(basix.topology(cell)[dim]):
        in_cell = linear @ basix.geometry(cell)[vertices]
        slopes = domain.coordinate_element.tabulate(1, in_cell[0])[1:, :, :, 0]
        along = np.einsum("aqd,dqn->qan", in_cell[1:], slopes)
        nodes = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0][cells[places == place]]]
        for weight, table in zip(weights, along, strict=True):
            tangents = table @ nodes
            total += (
                weight
                * np.sqrt(np.abs(np.linalg.det(tangents @ tangents.transpose(0, 2, 1)))).sum()
            )
    return domain.comm.allreduce(total)
