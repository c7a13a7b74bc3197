import os
import random
import sys
import time
from collections import defaultdict
from pathlib import Path

import pytest
from mpi4py import MPI


@pytest.fixture
def folder(tmp_path):
    """An empty folder that is the same on every rank."""
    return MPI.COMM_WORLD.bcast(tmp_path)


@pytest.fixture
def data():
    """The folder of other people's meshes and QPs."""
    if not os.environ.get("DUALFEM_TEST_DATA"):
        pytest.skip("DUALFEM_TEST_DATA does not name the folder of public test files")
    return Path(os.environ["DUALFEM_TEST_DATA"])


def pytest_addoption(parser):
    parser.addoption("--sample", type=int, help="run at most so many tests of each file")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    limit = config.getoption("--sample")
    if limit is None:
        return
    files = defaultdict(list)
    for item in items:
        files[item.nodeid.partition("::")[0]].append(item)
    # Seeded by the file's name, so that every rank and every run keeps the same ones.
    kept = {
        item
        for name, group in files.items()
        for item in random.Random(name).sample(group, min(limit, len(group)))
    }
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


def pytest_runtest_logreport(report):
    """A rank that fails alone would leave the others waiting."""
    if report.failed and MPI.COMM_WORLD.size > 1:
        print(f"\nFAILED on rank {MPI.COMM_WORLD.rank}: {report.nodeid}", file=sys.__stdout__)
        print(report.longreprtext, file=sys.__stdout__, flush=True)
        time.sleep(0.5)  # lets mpiexec pass the text on
        MPI.COMM_WORLD.Abort(1)
