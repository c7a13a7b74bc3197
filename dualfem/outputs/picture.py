"""Pictures. They are drawn in a process of their own, since OpenGL can crash without a screen."""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from dualfem.algebra.vectors import Array
from dualfem.errors import Error, InputError, collectively
from dualfem.outputs.files import replacing
from dualfem.outputs.vtk import Piece, write_piece


@dataclass(frozen=True)
class Backdrop:
    """The signed distance to the rigid obstacles, on a grid with these coordinates."""

    axes: Array
    distances: Array


def draw(comm: MPI.Intracomm, piece: Piece, path: Path | None, backdrop: Backdrop | None) -> None:
    """Draw the pieces of all ranks on rank 0, into a file or else into a window."""
    pieces = comm.gather(piece)
    with collectively(comm):
        if pieces is None:
            return
        has_screen = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
        if path is None and not has_screen:
            raise InputError("There is no screen to show a picture on. Give plot a file name.")
        with tempfile.TemporaryDirectory() as folder:
            files = []
            for rank, each in enumerate(each for each in pieces if len(each.cells)):
                files.append(Path(folder) / f"{rank}.vtu")
                with files[-1].open("wb") as file:
                    write_piece(file, each)
            if backdrop is not None:
                np.savez(Path(folder) / "obstacles.npz", **vars(backdrop))
            if path is None:
                _render("", files)
            else:
                with replacing(path) as scratch:
                    _render(str(scratch.resolve()), files)


def _render(target: str, files: list[Path]) -> None:
    script = Path(__file__).with_name("scenes.py")
    finished = subprocess.run(
        [sys.executable, "-P", script, target, *files],
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if finished.returncode:
        lines = finished.stderr.decode(errors="replace").strip().splitlines() or ["no message"]
        raise Error(
            f"The picture could not be drawn ({lines[-1][:200]}). Without a screen PyVista needs "
            "EGL; on Debian or Ubuntu: sudo apt-get install libegl1 libgl1 libgl1-mesa-dri"
        )
