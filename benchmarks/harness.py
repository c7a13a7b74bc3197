"""Measurements in fresh processes, and their tables."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

HERE, BIN = Path(__file__).parent.resolve(), Path(sys.executable).parent
OUT = HERE.parent / "outputs" / "bench"
REPEATS = int(os.environ.get("REPEATS", 2))
THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")
ENVIRONMENT = {
    **os.environ,
    **dict.fromkeys(THREAD_LIMITS, "1"),
    "PYTHONPATH": str(HERE.parent / "tests"),
}

type Command = list[Any]
type Result = dict[str, Any]


def command(function: str, ranks: int = 1, **arguments: Any) -> Command:
    """The command that runs a function of measure.py."""
    launcher = [BIN / "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, HERE / "measure.py", function, json.dumps(arguments)]


def ours(case: str, size: int, ranks: int = 1, **settings: Any) -> Command:
    """The command that measures dualfem on a case."""
    return command("ours", ranks, case=case, size=size, **settings)


def peer(name: str, size: int, **settings: Any) -> Command:
    """The command that measures a function of peers.py."""
    return command("peer", name=name, size=size, **settings)


def plainly(limited: Command) -> Command:
    """The same without a limit on threads, as users run it."""
    return ["env", *(f"--unset={name}" for name in THREAD_LIMITS), *limited]


def measured(*commands: Command, repeats: int = REPEATS) -> list[Result]:
    """The fastest result of each command."""
    results: list[list[Result]] = [[] for _ in commands]
    for _ in range(repeats):
        for each, found in zip(commands, results, strict=True):
            output = subprocess.run(
                each, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True, check=True
            ).stdout
            found.append(json.loads(output.splitlines()[-1]))
            with (OUT / "measurements.jsonl").open("a") as log:
                print(json.dumps({"command": str(each[-1]), **found[-1]}), file=log)
    return [min(found, key=lambda each: each["seconds"]) for found in results]


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*cells: str) -> None:
    """Start a Markdown table."""
    print()
    row(*cells)
    row(*["---"] * len(cells))
