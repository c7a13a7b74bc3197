"""Time one contestant in this process, and print the result as JSON. See run.py."""

import json
import resource
import sys
import time
from typing import Any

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


if __name__ == "__main__":
    result = {"ours": ours, "peer": peer}[sys.argv[1]](**json.loads(sys.argv[2]))
    peak = COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX)
    if COMM.rank == 0:
        print(json.dumps({**result, "gigabytes": peak * 1024 / 1e9}))
