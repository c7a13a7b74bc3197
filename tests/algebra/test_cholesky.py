import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from support import COMM

from dualfem.algebra.cholesky import Cholesky
from dualfem.algebra.factorization import Factorization, SingularMatrixError
from dualfem.algebra.fronts import analyse, node_graph
from dualfem.algebra.low_rank import sampled_model
from dualfem.algebra.vectors import gathered

pytestmark = [pytest.mark.parallel, pytest.mark.three_ranks]


def mine(count, width=1):
    """Uneven shares, and none for the last of three ranks."""
    cuts = [0, count] if COMM.size == 1 else [0, count // 3, *[count] * COMM.size]
    return slice(width * cuts[COMM.rank], width * cuts[COMM.rank + 1])


def random_matrix(seed, width, shapes):
    """Positive definite, on grids side by side whose nodes are shuffled."""
    random, grids = np.random.default_rng(seed), []
    for shape in shapes:
        x, y, z = (sp.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n)) for n in shape)
        grids.append(sp.kron(sp.kron(x, y, "csr"), z, "csr"))
    graph = sp.block_diag(grids, format="csr")
    order = random.permutation(graph.shape[0])
    matrix = sp.csr_array(sp.kron(graph[order][:, order], np.ones((width, width))))
    matrix.data = random.standard_normal(matrix.nnz)
    matrix = matrix + matrix.T
    return sp.csr_array(matrix + sp.diags_array(abs(matrix).sum(axis=1) + 0.01))


def factored(matrix, width):
    own = mine(matrix.shape[0] // width, width)
    return Cholesky(COMM, analyse(COMM, node_graph(matrix[own], width), width), matrix[own]), own


@pytest.mark.parametrize(
    ("width", "shapes"),
    [(3, [(12, 9, 8), (20, 5, 1), (1, 1, 1)]), (1, [(60, 50, 1)]), (2, [(1, 1, 1)] * 5)],
)
def test_solutions_agree_with_superlu(width, shapes):
    matrix = random_matrix(0, width, shapes)
    factor, own = factored(matrix, width)
    rhs = np.random.default_rng(1).standard_normal((matrix.shape[0], 4))
    expected = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A").solve(rhs)
    np.testing.assert_allclose(factor.solve(rhs[own]), expected[own], atol=1e-11)
    factor.refactor(4 * matrix[own])
    np.testing.assert_allclose(factor.solve(rhs[own, 0]), expected[own, 0] / 4, atol=1e-11)


def test_a_load_on_few_unknowns_skips_fronts_and_loses_nothing():
    matrix = random_matrix(2, 3, [(14, 6, 6), (6, 6, 6)])
    factor, own = factored(matrix, 3)
    loads = sp.random_array((matrix.shape[0], 3), density=5e-4, format="csr", rng=3)
    assert 0 < factor.fronts.reached_from(loads.nonzero()[0]).mean() < 0.8
    x, some = np.array([1.0, -2, 3]), mine(3)
    expected = loads.T @ gathered(COMM, factor.solve((loads @ x)[own]))
    np.testing.assert_allclose(factor.between(loads[own], len(x[some]))(x[some]), expected[some])


def test_an_indefinite_matrix_is_refused_on_every_rank():
    matrix = random_matrix(4, 1, [(30, 30, 1)])
    matrix[7, 7] = -1
    with pytest.raises(SingularMatrixError):
        factored(matrix, 1)


def test_mumps_factors_across_ranks_and_again():
    matrix = random_matrix(5, 1, [(20, 20, 1)])
    matrix[7, 7] = -50
    own, rhs = mine(400), np.arange(400.0)
    factor = Factorization(matrix[own], definite=False, comm=COMM, is_reused=True)
    factor.refactor(2 * matrix[own])
    np.testing.assert_allclose(2 * matrix @ gathered(COMM, factor.solve(rhs[own])), rhs, atol=1e-9)
    assert factor.negative_pivots == 1


@pytest.mark.parametrize(("large", "columns"), [(20, 192), (250, 384)])
def test_the_low_rank_model_grows_until_the_spectrum_is_flat(large, columns):
    values = np.r_[np.logspace(3, 8, large), np.full(900 - large, 2.0)]
    own = mine(900)
    model, taken = sampled_model(COMM, lambda x: values[own, None] * x, len(values[own]))
    basis = gathered(COMM, model.basis)
    approximation = basis @ basis.T + model.rest * np.eye(900)
    ratios = scipy.linalg.eigvalsh(np.diag(values), approximation)
    assert taken == columns
    assert 0.05 < ratios.min() and ratios.max() < 15
