"""From a region argument to the cells or facets that it stands for."""

import numbers
from typing import Any

import basix
import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError, unknown_name, warn
from dualfem.geometries.domain import Domain
from dualfem.geometries.regions import (
    Predicate,
    Region,
    RegionLike,
    describe,
    evaluate_predicate,
    has_indices,
    indexed_regions,
    region_keys,
)


def lookup(domain: Domain, key: object) -> list[Region]:
    """The regions with this name or tag number, in any dimension; or those of some indices."""
    if has_indices(key):
        return indexed_regions(domain.mesh, key)
    if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
        raise InputError(
            "A region is a name, a tag number, a list of those, an array of indices or a "
            f"function of x, not {key!r}."
        )
    found = [each for each in domain.regions if key in (each.name, each.number)]
    found = found or [each for each in domain.regions if str(key) in (each.name, str(each.number))]
    if not found:
        raise unknown_name("region", key, domain.names)
    return found


def names_in(domain: Domain, region: RegionLike | None) -> set[object]:
    """What makes two region arguments the same."""
    keys = [] if region is None else region_keys(region)
    return {key if callable(key) else lookup(domain, key)[0].name for key in keys}


def select(domain: Domain, region: RegionLike, dim: int, purpose: str) -> Array:
    """The owned cells or facets of a region. `purpose` names the caller in messages."""
    parts = [np.empty(0, np.int32)]
    for key in region_keys(region):
        parts.append(
            _where(domain, key, dim) if callable(key) else _named(domain, key, dim, purpose)
        )
        if not domain.comm.allreduce(len(parts[-1])):
            raise InputError(
                f"{purpose}: the region {describe(key)} has no {domain.kind(dim)} in it."
            )
    return domain.owned(dim, np.unique(np.concatenate(parts))).astype(np.int32)


def natural_dim(domain: Domain, region: RegionLike, prefer_cells: bool = False) -> int:
    """Whether a region that may be either stands for facets or for cells."""
    key = region_keys(region)[0]
    if callable(key):
        inside = _vertex_flags(domain, key)[domain.corners].all(axis=1)
        return domain.dim if domain.comm.allreduce(inside.sum()) else domain.dim - 1
    dims = {each.dim for each in lookup(domain, key)}
    if not {domain.dim - 1, domain.dim} <= dims:
        return domain.dim if domain.dim in dims else domain.dim - 1
    if has_indices(key):
        return domain.dim - _is_boundary(domain, key)
    _warn_of_both(domain, key, domain.dim - (not prefer_cells))
    return domain.dim - (not prefer_cells)


def support_regions(domain: Domain, key: Any) -> list[Region]:
    """Those that a key stands for where any dimension will do: a surface, if there is one."""
    regions = lookup(domain, key)
    dims = {each.dim for each in regions}
    if {domain.dim - 1, domain.dim} <= dims and not (
        has_indices(key) and _is_boundary(domain, key)
    ):
        _warn_of_both(domain, key, domain.dim - 1)
    chosen = next(each for each in (domain.dim - 1, 0, 1, domain.dim) if each in dims)
    return [each for each in regions if each.dim == chosen]


def is_predicate(domain: Domain, function: Any) -> bool:
    """Whether something is a region's function, which is told apart by its booleans."""
    corners = np.pad(np.transpose(domain.bounding_box), ((0, 3 - domain.dim), (0, 0)))
    try:
        return np.asarray(function(corners)).dtype == bool
    except Exception:  # a function of (x, t), or a faulty one, which its user then reports
        return False


def _is_boundary(domain: Domain, indices: Array) -> bool:
    inner = np.setdiff1d(domain.owned(domain.dim - 1, indices), domain.exterior_facets)
    return not domain.comm.allreduce(len(inner))


def _warn_of_both(domain: Domain, key: Any, chosen: int) -> None:
    """Files often give a surface the name of its cells, so a name for a surface is no news."""
    taken = f"both cells and facets, and the {domain.kind(chosen)} are taken here."
    if has_indices(key):
        warn(
            f"These indices could be those of {taken} To say which, give "
            "dolfinx.mesh.meshtags(mesh, dim, indices, 1) as the region."
        )
    elif chosen == domain.dim or str(key).isdigit():
        warn(
            f"The region {key!r} stands for {taken} Give them different tags or names, or "
            "give the indices, as from tags.find()."
        )


def _named(domain: Domain, key: object, dim: int, purpose: str) -> Array:
    regions = lookup(domain, key)
    fitting = [each for each in regions if each.dim == dim]
    fitting = fitting or [each for each in regions if dim in each.entities]
    if not fitting:
        wanted = "a volume (cells)" if dim == domain.dim else "a surface (facets)"
        known = [each.name for each in domain.regions if each.dim == dim]
        raise InputError(
            f"{purpose} needs {wanted}, but the region {describe(key)} consists of "
            f"{domain.kind(regions[0].dim)}. Regions of that kind: {', '.join(known) or 'none'}."
        )
    return np.concatenate([each.entities[dim] for each in fitting])


def _where(domain: Domain, predicate: Predicate, dim: int) -> Array:
    if dim == domain.dim:
        return np.flatnonzero(evaluate_predicate(domain.comm, predicate, domain.midpoints))
    cells, places = domain.incidence(dim, domain.exterior_facets)
    vertices = np.array(basix.topology(domain.mesh.basix_cell())[dim])[places]
    inside = _vertex_flags(domain, predicate)[domain.corners[cells[:, None], vertices]]
    return domain.exterior_facets[inside.all(axis=1)]


def _vertex_flags(domain: Domain, predicate: Predicate) -> Array:
    return evaluate_predicate(domain.comm, predicate, domain.mesh.geometry.x)
