import numpy as np
import pytest
import scipy.sparse as sp
from support import COMM

from dualfem.algebra import coarse_matrix
from dualfem.algebra.coarse_matrix import CoarseMatrix
from dualfem.algebra.factorization import SingularMatrixError
from dualfem.cases.catalog import build

pytestmark = [pytest.mark.parallel, pytest.mark.three_ranks]


def chain(size):
    """This rank's random share of the springs of a chain, and the matrix of them all."""
    springs = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size)).tocsr()
    mine = springs[np.random.default_rng(0).integers(COMM.size, size=size - 1) == COMM.rank]
    return mine.T @ mine, springs.T @ springs


@pytest.mark.parametrize("size", [6000, 2, 400])
def test_parts_add_up_and_a_singular_sum_is_refused(size):
    part, whole = chain(size)
    loose = CoarseMatrix(COMM, part)
    held = CoarseMatrix(COMM, sp.eye_array(size) / COMM.size, loose)
    np.testing.assert_allclose(held.diagonal(), whole.diagonal() + 1)
    x = np.random.default_rng(1).standard_normal(size)
    np.testing.assert_allclose(held.inverse(1 + x**2)(whole @ x + x), x, atol=1e-10)
    with pytest.raises(SingularMatrixError):
        loose.inverse(np.ones(size))


@pytest.mark.parametrize("case, size", [("tresca-brick", 4), ("slip-square", 16)])
def test_a_spread_coarse_problem_changes_nothing(case, size, monkeypatch):
    model = build(case, size).model
    redundant = model.solve(subdomains=12)
    monkeypatch.setattr(coarse_matrix, "_REDUNDANT_SIZE", 0)
    spread = model.solve(subdomains=12)
    assert spread.energy == pytest.approx(redundant.energy, rel=1e-10)
    assert abs(spread.report.products - redundant.report.products) <= 2
