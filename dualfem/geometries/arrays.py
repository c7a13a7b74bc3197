"""Keys for mesh entities, and looking them up at a cost that does not grow with the mesh."""

import numpy as np

from dualfem.algebra.vectors import Array


def positions_of(ordered: Array, values: Array) -> Array:
    """Every position in `ordered` that holds one of the distinct values."""
    first, last = np.searchsorted(ordered, values), np.searchsorted(ordered, values, "right")
    counts = last - first
    return np.repeat(last - np.cumsum(counts), counts) + np.arange(counts.sum())


def contains(ordered: Array, values: Array) -> Array:
    """Flags the values that are in `ordered`."""
    return np.searchsorted(ordered, values) < np.searchsorted(ordered, values, "right")


class Lookup:
    """Items by their keys, of which several may share one."""

    def __init__(self, keys: Array, items: Array) -> None:
        order = np.argsort(keys.ravel())
        self._keys, self._items = keys.ravel()[order], items.ravel()[order]

    def __getitem__(self, keys: Array) -> Array:
        """The distinct items that have any of the distinct keys."""
        return np.unique(self._items[positions_of(self._keys, keys)])


def rows_by_value(values: Array) -> dict[int, Array]:
    """The positions of each distinct whole number."""
    order = np.argsort(values, kind="stable")
    distinct, first = np.unique(values[order], return_index=True)
    return dict(zip(distinct.astype(int).tolist(), np.split(order, first)[1:], strict=True))


def entity_keys(vertices: Array, weights: Array | int = 1) -> Array:
    """A 64-bit hash of each row of vertex indices that does not depend on their order."""
    mixed = (vertices.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return (mixed * np.asarray(weights, np.uint64)).sum(axis=-1, dtype=np.uint64)
