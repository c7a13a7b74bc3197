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

from dualfem.errors import InputError, collectively
from dualfem.geometries.domain import Array, Domain, Region, build_mesh
from dualfem.geometries.geometry import Geometry, communicator, geometry_of
from dualfem.geometries.raw import CleanMesh, RawMesh, cleaned, entity_keys
from dualfem.geometries.readers.abaqus import read_abaqus
from dualfem.geometries.readers.gmsh_model import read_gmsh_model
from dualfem.geometries.readers.med import read_med
from dualfem.geometries.readers.msh import read_msh
from dualfem.geometries.readers.xdmf import read_xdmf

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

    return _imported(read, f"Cannot read the mesh {str(file)!r}", communicator(comm))


def from_gmsh(model: Any, comm: MPI.Intracomm | None = None) -> Geometry:
    """The mesh and physical groups of `gmsh.model`. Only rank 0 needs to have meshed it."""
    return _imported(
        lambda: read_gmsh_model(model), "Cannot use the gmsh model", communicator(comm)
    )


def _imported(read: Callable[[], RawMesh], context: str, comm: MPI.Intracomm) -> Geometry:
    clean = None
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
    domain = Domain(mesh, [])
    _add_groups(domain, mine)
    _add_node_sets(domain, mine)
    return geometry_of(domain)


def _add_groups(domain: Domain, clean: CleanMesh) -> None:
    corners = np.asarray(domain.mesh.geometry.input_global_indices)[domain.corners]
    topology = basix.topology(domain.mesh.basix_cell())
    keys = {dim: entity_keys(corners[:, topology[dim]]) for _, dim in clean.groups}
    for ((name, number), dim), members in clean.groups.items():
        entities = np.unique(domain.cell_entities(dim)[np.isin(keys[dim], members)])
        if domain.comm.allreduce(len(entities)):
            domain.regions.append(Region(name, number, dim, {dim: entities}))


def _add_node_sets(domain: Domain, clean: CleanMesh) -> None:
    """A node set also stands for the edges, boundary facets and cells that its nodes fill."""
    if not clean.node_sets:
        return
    mesh = domain.mesh
    given = np.asarray(mesh.geometry.input_global_indices)
    candidates: dict[int, Array] = {
        dim: np.unique(domain.cell_entities(dim)) for dim in range(domain.dim + 1)
    }
    candidates[domain.dim - 1] = domain.exterior_facets
    nodes = {}
    for dim, entities in candidates.items():
        domain.connectivity(dim, domain.dim)
        nodes[dim] = dolfinx.mesh.entities_to_geometry(mesh, dim, entities)
    for name, members in clean.node_sets.items():
        inside = np.isin(given, members) | (given >= clean.given_points)
        filled = {dim: candidates[dim][inside[nodes[dim]].all(axis=1)] for dim in candidates}
        found = {dim: each for dim, each in filled.items() if domain.comm.allreduce(len(each))}
        if domain.dim == 3 and 2 in found:
            del found[1]  # an edge between two nodes of a surface may run through the inside
        if found:
            domain.regions.append(Region(name, None, 0, found))
