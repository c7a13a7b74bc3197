"""The mesh of a live gmsh model, which is left as it is."""

from typing import Any

import numpy as np

from dualfem.errors import InputError
from dualfem.geometries.raw import Block, RawMesh
from dualfem.geometries.readers.gmsh_types import gmsh_layout, group_label


def read_gmsh_model(model: Any) -> RawMesh:
    """Copy the nodes, elements and physical groups of `gmsh.model`."""
    model = getattr(model, "model", model)
    if not hasattr(model, "getPhysicalGroupsForEntity"):
        raise InputError(f"from_gmsh needs gmsh.model, not {model!r}")
    try:
        numbers, coordinates, _ = model.mesh.getNodes()
    except Exception as error:  # gmsh raises plain Exception
        raise InputError(f"gmsh says: {error}") from error
    if not len(numbers):
        raise InputError("it has no mesh. Call gmsh.model.mesh.generate first")
    blocks = []
    for dim, entity in model.getEntities():
        tags = model.getPhysicalGroupsForEntity(dim, entity)
        labels = [group_label(model.getPhysicalName(dim, tag), int(tag)) for tag in tags]
        kinds, _, connectivities = model.mesh.getElements(dim, entity)
        for kind, connectivity in zip(kinds, connectivities, strict=True):
            layout = gmsh_layout(int(kind))
            nodes = np.array(connectivity, np.int64).reshape(-1, layout.size)
            blocks.append(Block(layout, nodes, dict.fromkeys(labels, np.arange(len(nodes)))))
    numbers, first = np.unique(np.array(numbers, np.int64), return_index=True)
    return RawMesh(numbers, np.array(coordinates).reshape(-1, 3)[first], blocks)
