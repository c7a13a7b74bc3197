"""Time one contestant in this process, and print the result as JSON. See run.py."""

import json
import resource
import sys
import time
import warnings
from typing import Any

import numpy as np
from mpi4py import MPI

COMM = MPI.COMM_WORLD


def ours(case: str, size: int, subdomains: Any = "auto", **settings: Any) -> dict[str, Any]:
    """All of `model.solve()`, after a small solve has compiled the forms."""
    from ours import model_of

    warm_up = model_of(case, 4, **settings)
    warm_up.solve("multigrid" if case == "multigrid-stokes" else "auto", 4)
    model = model_of(case, size, **settings)
    COMM.barrier()
    start = time.perf_counter()
    solution = model.solve(subdomains=subdomains)
    seconds = time.perf_counter() - start
    answer = solution.interface().force[2] if "friction" in settings else solution.energy
    return {
        **solution.report.to_dict(),
        "phases": solution.report.seconds,
        "seconds": seconds,
        "answer": answer,
    }


def peer(name: str, size: int, **settings: Any) -> dict[str, Any]:
    """Assembly and solve, after a small run has compiled the forms."""
    import peers

    getattr(peers, name)(4, **settings)()
    run = getattr(peers, name)(size, **settings)
    start = time.perf_counter()
    answer = run()
    return {"seconds": time.perf_counter() - start, "answer": answer}


def part(name: str, fineness: float = 1.0, **settings: Any) -> dict[str, Any]:
    """All of solving one of real_parts.py, after a coarse one has compiled the forms."""
    import real_parts

    def solved(model: Any) -> list[Any]:
        return list(model.steps([0, 1, 2])) if name == "punch" else [model.solve()]

    with warnings.catch_warnings(action="ignore"):
        solved(getattr(real_parts, name)(3, **settings).model)
    model = getattr(real_parts, name)(fineness, **settings).model
    COMM.barrier()
    start = time.perf_counter()
    solutions = solved(model)
    seconds, last = time.perf_counter() - start, solutions[-1]
    return {
        **last.report.to_dict(),
        "phases": last.report.seconds,
        "products": sum(each.report.products for each in solutions),
        "seconds": seconds,
        "answer": np.abs(last.interface().force).tolist() if name == "punch" else last.energy,
    }


def linear(name: str, fineness: float = 1.0, methods: str = "mumps gamg") -> dict[str, Any]:
    """The fastest linear solve on a part's mesh. Each method has the time of the best so far."""
    import real_parts
    from linear_solve import linear_solve

    coarse, actual = (getattr(real_parts, name)(each) for each in (3, fineness))
    best = {"seconds": np.inf}
    for method in methods.split():
        linear_solve(coarse, method, 1.0)
        if (seconds := linear_solve(actual, method, best["seconds"])) < best["seconds"]:
            best = {"seconds": seconds, "method": method}
    return best


def torsion(size: int, by_matrix: bool = False) -> dict[str, Any]:
    """Elastic-plastic torsion of a square bar, as a membrane or by `solve_qp` on its matrix."""
    from ours import torsion_by_matrix, torsion_by_model

    make = torsion_by_matrix if by_matrix else torsion_by_model
    make(20)()
    run = make(size)
    start = time.perf_counter()
    answer = run()
    return {"seconds": time.perf_counter() - start, "answer": answer}


def solid(name: str, mesh: str) -> dict[str, Any]:
    """All steps of one of solids.py, after a coarse one has loaded everything. Writes `mesh`."""
    import solids

    for coarseness, count in ((4, 3), (1, None)):
        model, times = getattr(solids, name)(coarseness)
        start = time.perf_counter()
        solutions = list(model.steps(times[:count]))
        seconds = time.perf_counter() - start
    solids.write_mesh(model, mesh)
    forces = [abs(each.interface().force[1]) for each in solutions]
    return {
        "seconds": seconds,
        "unknowns": solutions[0].report.unknowns,
        "corrections": np.mean([each.report.outer_iterations for each in solutions]),
        "answer": forces[-1] if name == "ironing" else 2 * max(forces),
    }


def dfg(size: int, by_snes: bool = False, **settings: Any) -> dict[str, Any]:
    """The case cylinder-flow, after a coarse one has compiled the forms."""
    from dfg_snes import dfg as plain

    from dualfem.cases.catalog import build

    for each in (24, size):
        case = build("cylinder-flow", each, **settings)
        run, start = plain(each) if by_snes else case.model.solve, time.perf_counter()
        found, seconds = run(), time.perf_counter() - start
    if by_snes:
        return {"seconds": seconds, "answer": found}
    drag = case.figures(found)["drag coefficient"]
    return {**found.report.to_dict(), "seconds": seconds, "answer": drag}


if __name__ == "__main__":
    result = {each.__name__: each for each in (ours, peer, part, linear, torsion, solid, dfg)}[
        sys.argv[1]
    ](**json.loads(sys.argv[2]))
    peak = COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX)
    if COMM.rank == 0:
        print(json.dumps({**result, "gigabytes": peak * 1024 / 1e9}))
