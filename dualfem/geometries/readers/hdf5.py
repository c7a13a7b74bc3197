"""Arrays from an HDF5 file, read in a separate process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError
from dualfem.geometries.raw import MAX_ITEMS


def read_hdf5(path: Path, names: Iterable[str]) -> dict[str, Array]:
    """The datasets at or below each name, by their path."""
    if not path.is_file():
        raise InputError(f"its data file {str(path)!r} is missing")
    worker = Path(__file__).with_name("hdf5_worker.py")
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "arrays.npz"
        try:
            finished = subprocess.run(
                [sys.executable, "-P", worker, path.resolve(), archive, str(MAX_ITEMS), *names],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=20 + path.stat().st_size / 1e6,
                env={**os.environ, "HDF5_PLUGIN_PRELOAD": "::"},  # loads no filter plug-ins
            )
        except subprocess.TimeoutExpired:
            raise InputError("its HDF5 data is damaged: reading it does not end") from None
        if finished.returncode:
            cause = finished.stderr.decode(errors="replace").strip().splitlines() or ["it crashes"]
            raise InputError(f"its HDF5 data is cut, damaged or absent ({cause[-1][:200]})")
        with np.load(archive, allow_pickle=False) as arrays:
            return {str(name): arrays[f"arr_{row + 1}"] for row, name in enumerate(arrays["arr_0"])}
