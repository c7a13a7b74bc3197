import pytest
from support import ROOT, python


@pytest.mark.launches_mpi
@pytest.mark.timeout(900)
@pytest.mark.parametrize("ranks, marker", [(2, "parallel"), (3, "three_ranks")])
def test_marked_tests_pass_under_mpi(ranks, marker):
    """Two tests of each file; `make test-all` runs them all."""
    arguments = (
        "-m",
        "pytest",
        "-qx",
        "-p",
        "no:cacheprovider",
        "-m",
        f"{marker} and not slow",
        "--sample",
        "2",
    )
    finished = python(*arguments, ranks=ranks, timeout=800, cwd=ROOT)
    assert finished.returncode == 0, finished.stdout[-6000:] + finished.stderr[-2000:]
