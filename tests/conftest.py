import os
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
