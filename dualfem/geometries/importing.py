"""Geometries from mesh files and from gmsh. Rank 0 reads; the mesh is then spread."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import basix
import dolfinx
import numpy as np
from mpi4py import MPI

from dualfem.errors import InputError, collectively, warn
from dualfem.geometries.arrays import Lookup, entity_keys
from dualfem.geometries.domain import Domain
from dualfem.geometries.geometry import Geometry, communicator, geometry_of
from dualfem.geometries.meshing import build_mesh
from dualfem.geometries.raw import CleanMesh, RawMesh, cleaned
from dualfem.geometries.readers.abaqus import read_abaqus
from dualfem.geometries.readers.gmsh_model import read_gmsh_model
from dualfem.geometries.readers.med import read_med
from dualfem.geometries.readers.msh import read_msh
from dualfem.geometries.readers.xdmf import read_xdmf
from dualfem.geometries.regions import Region

_READERS = {
    ".msh": read_msh,
    ".msh2": read_msh,
    ".msh4": read_msh,
    ".med": read_med,
    ".rmed": read_med,
    ".mmed": read_med,
    ".inp": read_abaqus,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
}


def read_mesh(path: str | os.PathLike[str], comm: MPI.Intracomm | None = None) -> Geometry:
    """Read a mesh with its regions: gmsh (`.msh`), MED (`.med`), Abaqus (`.inp`) or `.xdmf`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_mesh needs the path of a file, not {path!r}.")
    file = Path(path)

    def read() -> RawMesh:
        if not file.is_file():
            raise InputError("it is not a file" if file.exists() else "there is no such file")
        if file.suffix.lower() == ".geo":
            raise InputError("a .geo file is a gmsh script. Mesh it with gmsh and read the .msh")
        if file.suffix.lower() not in _READERS:
            raise InputError(
                f"the format {file.suffix!r} is unknown. Use .msh, .med, .inp or .xdmf"
            )
        return _READERS[file.suffix.lower()](file)

    return _imported(read, "read", f"the mesh {str(file)!r}", communicator(comm))


def from_gmsh(model: Any, comm: MPI.Intracomm | None = None) -> Geometry:
    """The mesh and physical groups of `gmsh.model`. Only rank 0 needs to have meshed it."""
    return _imported(lambda: read_gmsh_model(model), "use", "the gmsh model", communicator(comm))


def _imported(read: Callable[[], RawMesh], verb: str, source: str, comm: MPI.Intracomm) -> Geometry:
    clean, context = None, f"Cannot {verb} {source}"
    with collectively(comm):
        if comm.rank == 0:
            try:
                with np.errstate(all="ignore"):
                    clean = cleaned(read())
            except InputError as error:
                raise InputError(f"{context}: {error}.") from None
            except OSError as error:
                raise InputError(f"{context}: {error}.") from error
            except (ValueError, LookupError, TypeError, ArithmeticError) as error:
                raise InputError(f"{context}: it is damaged ({str(error)[:200]}).") from error
    empty = clean and replace(clean, cells=clean.cells[:0], points=clean.points[:0])
    empty = comm.bcast(empty)
    mine: CleanMesh = clean or empty
    try:
        mesh = build_mesh(comm, mine.shape, mine.order, mine.cells, mine.points, repartition=True)
    except RuntimeError as error:
        raise InputError(f"{context}: its cells do not fit together ({error}).") from error
    domain = Domain(mesh, [], is_axisymmetric=mine.is_axisymmetric)
    for note in mine.notes + _add_groups(domain, mine):
        warn(f"In {source}, {note}.")
    _add_node_sets(domain, mine)
    return geometry_of(domain)


def _add_groups(domain: Domain, clean: CleanMesh) -> list[str]:
    """Add the regions. Returns a note on surfaces that are not made of the solids' faces."""
    corners = np.asarray(domain.mesh.geometry.input_global_indices)[domain.corners]
    topology, lookups, stray = basix.topology(domain.mesh.basix_cell()), {}, []
    for dim in sorted({dim for _, dim in clean.groups}):
        lookups[dim] = Lookup(entity_keys(corners[:, topology[dim]]), domain.cell_entities(dim))
    for ((name, number), dim), members in clean.groups.items():
        entities = lookups[dim][members]
        if found := domain.comm.allreduce(len(domain.owned(dim, entities))):
            domain.regions.append(Region(name, number, dim, {dim: entities}))
        if dim == 2 and found < len(members) and repr(name) not in "".join(clean.notes):
            stray.append(repr(name))
    problem = f"the 2D cells of {', '.join(stray)} that are no faces of solids are left out"
    return [problem] * bool(stray)


def _add_node_sets(domain: Domain, clean: CleanMesh) -> None:
    """A node set also stands for the edges, boundary facets and cells that its nodes fill."""
    if not clean.node_sets:
        return
    given = np.asarray(domain.mesh.geometry.input_global_indices)
    inside = given >= clean.given_points
    by_number, candidates = Lookup(given, np.arange(len(given))), {}
    for dim in range(domain.dim + 1):
        is_facets = dim == domain.dim - 1
        entities = domain.exterior_facets if is_facets else np.unique(domain.cell_entities(dim))
        domain.connectivity(dim, domain.dim)
        nodes = dolfinx.mesh.entities_to_geometry(domain.mesh, dim, entities)
        candidates[dim] = (entities, nodes, Lookup(nodes[:, 0], np.arange(len(nodes))))
    for name, members in clean.node_sets.items():
        own, found = by_number[np.unique(members)], {}
        inside[own] = True
        for dim, (entities, nodes, by_first_node) in candidates.items():
            rows = by_first_node[own]
            filled = entities[rows[inside[nodes[rows]].all(axis=1)]]
            if domain.comm.allreduce(len(filled)):
                found[dim] = filled
        inside[own] = False
        if domain.dim == 3 and 2 in found:
            del found[1]  # an edge between two nodes of a surface may run through the inside
        if found:
            domain.regions.append(Region(name, None, 0, found))
