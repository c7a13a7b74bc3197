"""Against dense NumPy."""

import contextlib
import gc

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from support import COMM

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
