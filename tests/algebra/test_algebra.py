"""Against dense NumPy."""

import contextlib
import gc

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from support import COMM, python

import dualfem
from dualfem.algebra.cg import conjugate_gradients
from dualfem.algebra.factorization import Factorization
from dualfem.algebra.matrices import ParallelMatrix
from dualfem.algebra.vectors import gathered

RNG = np.random.default_rng(0)
HALF = sp.random_array((30, 30), density=0.15, rng=RNG)
MATRIX, RHS = sp.csr_array(HALF @ HALF.T + sp.eye_array(30)), RNG.standard_normal((30, 3))
INVERSE = np.linalg.inv(MATRIX.toarray())


def test_a_factorization_solves_and_gives_entries_of_the_inverse():
    factor = Factorization(MATRIX)
    assert factor.solve(RHS) == pytest.approx(INVERSE @ RHS)
    rows, columns = np.array([2, 2, 17]), np.array([2, 9, 29])
    assert factor.inverse_entries(rows, columns) == pytest.approx(INVERSE[rows, columns])


def test_conjugate_gradients():
    x, residual = np.zeros(30), RHS[:, 0].copy()
    done = lambda: np.abs(residual).max() < 1e-12  # noqa: E731
    assert conjugate_gradients(MPI.COMM_SELF, MATRIX.dot, np.copy, x, residual, done)
    assert x == pytest.approx(INVERSE @ RHS[:, 0])


@pytest.mark.parallel
def test_a_parallel_matrix():
    mine, half = np.array_split(np.arange(30), COMM.size)[COMM.rank], sp.csr_array(HALF)
    matrix = ParallelMatrix.from_rows(COMM, half[mine], len(mine))
    assert gathered(COMM, matrix.apply_transpose(RHS[mine, 0])) == pytest.approx(half.T @ RHS[:, 0])
    assert matrix.times(MATRIX[mine]).toarray() == pytest.approx((half @ MATRIX)[mine].toarray())


@pytest.mark.parallel
def test_solves_on_ever_new_meshes_use_up_no_communicators():
    def spare():
        model = dualfem.Solid(dualfem.rectangle((0, 0), (1, 1), 3), dualfem.NeoHooke(1, 0.3))
        model.fix("left")
        model.load((0, 0.1))
        model.solve()
        gc.collect()
        copies = []
        with contextlib.suppress(MPI.Exception):
            while len(copies) < 4096:
                copies.append(MPI.COMM_SELF.Dup())
        for each in copies:
            each.Free()
        return len(copies)

    counts = [spare() for _ in range(6)]
    assert counts[-1] >= counts[2]


UNEVEN_RELEASE = """
import scipy.sparse as sp
from mpi4py import MPI
from dualfem.algebra.factorization import Factorization
from dualfem.algebra.matrices import free_unused

comm, kept = {comm}, []
for _ in range({rounds}):
    factor = Factorization(sp.csr_array(sp.eye(1, 2, comm.rank)), True, comm=comm, is_reused=True)
    kept += [factor._operator] * (comm.rank == 0)
    del factor._operator, factor
    free_unused(comm)
"""


@pytest.mark.launches_mpi
@pytest.mark.parametrize(
    "comm, rounds", [("MPI.COMM_WORLD", 1), ("MPI.COMM_WORLD.Split(0, -MPI.COMM_WORLD.rank)", 2)]
)
def test_an_object_that_one_rank_keeps_longer_hangs_neither_the_next_solve_nor_the_exit(
    comm, rounds
):
    finished = python("-c", UNEVEN_RELEASE.format(comm=comm, rounds=rounds), ranks=2, timeout=30)
    assert finished.returncode == 0, finished.stderr
