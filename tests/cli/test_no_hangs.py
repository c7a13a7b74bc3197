"""Mistakes end at once, in a process of their own where a hang would stop the other tests."""

import subprocess
import sys

import pytest
from support import python

TYPO = """
import dualfem

def solved():
    square = dualfem.rectangle((0, 0), (1, 1), 2)
    square.mesh.comm.allreduce(1)
    model = dualfem.Membrane(square)
    model.fix("left")
    return model.solve()

for mistake in (
    lambda: dualfem.Elasticity(dualfem.join(a=dualfem.rectangle((0, 0), (1, 1), 2)), youngs=1),
    lambda: solved().write(pth="a.vtu"),
    lambda: solved().u.interpolate(fn=1),
):
    try:
        mistake()
    except TypeError:
        pass
assert solved().energy == 0
"""

KILLED_COMPILER = """
import pathlib, sys, time, dualfem, dolfinx
from mpi4py import MPI

dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS["cache_dir"] = (cache := pathlib.Path(sys.argv[1]), "")
for attempt in range(2):
    model = dualfem.Membrane(dualfem.rectangle((0, 0), (1, 1), 2))
    model.fix("left")
    model.load(1)
    assert abs(model.solve().at((1, 0.5)) - 0.5) < 1e-8
    MPI.COMM_WORLD.barrier()
    for mark in cache.glob("*.cached"):
        mark.unlink(missing_ok=True)
    MPI.COMM_WORLD.barrier()
assert not list(cache.glob("aside*"))
"""

RANKS = pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.launches_mpi)])


@RANKS
def test_a_misspelt_keyword(ranks):
    finished = python("-c", TYPO, ranks=ranks, timeout=60)
    assert (finished.returncode, finished.stderr) == (0, "")


@RANKS
def test_a_form_that_a_killed_run_began_to_compile(ranks, tmp_path):
    finished = python("-c", KILLED_COMPILER, tmp_path, ranks=ranks, timeout=60)
    assert finished.returncode == 0, finished.stderr


@RANKS
@pytest.mark.parametrize("case, size", [("tresca-brick", 3000), ("branched-channel", 50_000)])
def test_a_case_that_cannot_fit_in_memory(ranks, case, size, tmp_path):
    arguments = ("-m", "dualfem", "run", case, "--size", size)
    finished = python(*arguments, ranks=ranks, timeout=60, cwd=tmp_path)
    assert finished.returncode == 2 and len(finished.stderr.splitlines()) == 1
    assert "GB of memory" in finished.stderr


def test_a_reader_that_leaves_early():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "dualfem", "list"], **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(60)) == (b"", 0)
