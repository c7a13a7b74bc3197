"""Charts by Matplotlib, which need no OpenGL."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dualfem.errors import collectively
from dualfem.outputs.picture import destination


def chart(comm: MPI.Intracomm, file: Path | None, title: str, draw: Callable[[Any], None]) -> None:
    """Have rank 0 `draw` on a figure, for a file, a notebook or a window."""
    with collectively(comm):
        if comm.rank:
            return
        with destination(file) as target:
            if target is None:
                from matplotlib import pyplot
            from matplotlib.figure import Figure  # without pyplot there is no global state

            figure = (Figure if target else pyplot.figure)(figsize=(7, 4.2), layout="constrained")
            figure.suptitle(title, fontweight="bold")
            draw(figure)
            figure.savefig(target, dpi=110) if target else pyplot.show()


def plot_curves(
    comm: MPI.Intracomm,
    file: Path,
    title: str,
    curves: Mapping[str, Sequence[tuple[float, float]]],
    **settings: str,
) -> None:
    """Named curves on one pair of axes, with Matplotlib's `settings` for those."""

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for label, points in curves.items():
            axes.plot(*zip(*points, strict=True), marker="o", markersize=4, label=label)
        axes.set(**settings)
        axes.grid(which="both", alpha=0.3)
        axes.legend()

    if any(curves.values()):
        chart(comm, file, title, draw)
