"""A series of solutions as a moving picture."""

import os
from collections.abc import Iterable
from contextlib import ExitStack

from mpi4py import MPI

from dualfem.errors import ConvergenceError, InputError
from dualfem.outputs.picture import MOVING, Drawing, picture_file
from dualfem.results.pictures import add_frame, title_of
from dualfem.results.solution import Solution


def animate(
    solutions: Iterable[Solution],
    path: str | os.PathLike[str] | None = None,
    field: str | None = None,
) -> None:
    """Draw solutions as the frames of a `.gif` file, or without a path into a notebook.

    `solutions` may be `model.steps(…)` itself. If that fails to converge, the steps before are
    drawn, and then its error is raised. `field` is as for `Solution.plot`.
    """
    if not isinstance(solutions, Iterable):
        raise InputError(f"animate needs solutions, as from steps(), not {solutions!r}.")
    file, titles, drawing, failure = (
        picture_file(MPI.COMM_SELF, path, MOVING),
        list[str](),
        None,
        None,
    )
    with ExitStack() as stack:
        try:
            for solution in solutions:
                if not isinstance(solution, Solution):
                    raise InputError(f"animate needs solutions, not {solution!r}.")
                state = solution._state
                drawing = drawing or stack.enter_context(Drawing(state.space.comm))
                source = add_frame(drawing, len(titles), state, field)
                titles.append(title_of(state, solution.report.unknowns, solution.time))
        except ConvergenceError as error:
            failure = error
        if drawing is None:
            raise failure or InputError("animate needs at least one solution.")
        drawing.finish(file, titles, source, suffix=".gif")
    if failure:
        raise failure
