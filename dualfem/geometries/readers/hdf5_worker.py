"""Copy arrays out of an HDF5 file: `python hdf5_worker.py FILE OUT.npz LIMIT PATH…`.

This runs as a process of its own, and imports nothing of dualfem, because a damaged file can
crash or hang the HDF5 library, and because h5py cannot load once `dolfinx.fem.petsc` has made
another HDF5 visible. An attribute is stored as "path@name".
"""

import sys
from typing import Any

import h5py
import numpy as np

# No compression filter of HDF5 shrinks data by much more than this.
_BEST_COMPRESSION = 2000


def collect(group: Any, path: str, limit: int, arrays: dict[str, Any], depth: int = 0) -> None:
    """Add the dataset at `path`, or everything below it."""
    if depth > 12 or not isinstance(group.get(path, getlink=True), h5py.HardLink | h5py.SoftLink):
        raise ValueError(f"it has no data at {path}")
    item = group[path]
    if item.file != group.file:
        raise ValueError(f"{path} lies in another file")
    for name in {"NUM", "ESP", "DIM"} & set(item.attrs):
        arrays[f"{path}@{name}"] = np.asarray(item.attrs[name], np.int64)
    if isinstance(item, h5py.Group):
        for name in item:
            collect(group, f"{path}/{name}", limit, arrays, depth + 1)
    elif item.dtype.base.kind in "iufS":
        if item.external or item.is_virtual:
            raise ValueError(f"{path} lies in another file")
        stored = min(item.id.get_storage_size(), item.file.id.get_filesize())
        if item.shape and item.shape[0] > limit:
            raise ValueError(f"{path} claims {item.shape[0]} rows; the limit is {limit:,}")
        if item.nbytes > (_BEST_COMPRESSION if item.chunks else 1) * stored:
            raise ValueError(f"{path} claims {item.size} numbers, more than the file holds")
        arrays[path] = item[()]


def main(source: str, target: str, limit: str, *paths: str) -> None:
    """Write the arrays as NumPy's archive; a path that ends in "?" may be absent."""
    arrays: dict[str, Any] = {}
    try:
        with h5py.File(source, "r", locking=False) as file:
            for path in paths:
                if not path.endswith("?") or path[:-1] in file:
                    collect(file, path.removesuffix("?"), int(limit), arrays)
        np.savez(target, np.array(list(arrays), str), *arrays.values(), allow_pickle=False)
    except Exception as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
