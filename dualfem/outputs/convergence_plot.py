"""The log-log plot of a refinement study."""

from pathlib import Path

from mpi4py import MPI

from dualfem.errors import collectively
from dualfem.outputs.files import replacing


def plot_convergence(
    comm: MPI.Intracomm, path: Path, curves: dict[str, list[tuple[int, float]]]
) -> None:
    """Draw errors against unknowns, on rank 0."""
    with collectively(comm):
        if comm.rank or not any(curves.values()):
            return
        from matplotlib.figure import Figure  # no pyplot, so no window and no global state

        figure = Figure(figsize=(6, 4.2), layout="constrained")
        axes = figure.subplots()
        for (label, points), marker in zip(curves.items(), "os", strict=True):
            axes.loglog(*zip(*points, strict=True), marker=marker, label=label)
        axes.set(xlabel="unknowns", ylabel="error")
        axes.grid(which="both", alpha=0.3)
        axes.legend()
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=110)
