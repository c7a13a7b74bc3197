import json

import clarabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import dualfem
from dualfem import InputError, PathFollowing, solve_qp


def by_clarabel(A, b, lower, upper, equality, discs=((), ())):
    C, d = equality
    unit, low, high = sp.eye_array(len(b), format="csr"), np.isfinite(lower), np.isfinite(upper)
    rows, rhs = [sp.csr_array(C), -unit[low], unit[high]], [d, -lower[low], upper[high]]
    cones = [clarabel.ZeroConeT(len(d)), clarabel.NonnegativeConeT(low.sum() + high.sum())]
    for pair, radius in zip(*discs, strict=True):
        rows += [0 * unit[[0]], -unit[pair]]
        rhs.append([radius, 0, 0])
        cones.append(clarabel.SecondOrderConeT(3))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-10, 1e-10
    matrices = (sp.csc_matrix(np.triu(A)), -b, sp.csc_matrix(sp.vstack(rows)), np.concatenate(rhs))
    return clarabel.DefaultSolver(*matrices, cones, settings).solve().obj_val


def random_qp(seed):
    rng = np.random.default_rng(seed)
    size, equalities = 24, rng.integers(0, 5)
    factor = rng.standard_normal((size, size))
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    lower[:8], upper[4:12] = -rng.random(8), rng.random(8)
    lower[5] = upper[5] = 0.0
    pairs, radii = np.arange(14, 22).reshape(-1, 2), np.r_[0.0, 1e6, rng.random(2)]
    equality = (rng.standard_normal((equalities, size)), rng.standard_normal(equalities))
    A = factor @ factor.T / size + 0.05 * np.eye(size)
    return A, 2 * rng.standard_normal(size), lower, upper, equality, (pairs, radii)


SOLVERS = [
    *("auto", "newton", "interior-point", "path-following", "smale"),
    *(dualfem.Smale(update=update) for update in ("M", "rho")),
    *(PathFollowing(preconditioner=name) for name in ("identity", "diagonal")),
]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(4))
def test_random_qps_agree_with_clarabel(solver, seed):
    A, b, lower, upper, (C, d), (pairs, radii) = problem = random_qp(seed)
    form = (np.asarray, sp.csr_matrix, aslinearoperator)[seed % 3]
    result = solve_qp(form(A), *problem[1:], solver=solver)
    assert result.objective == pytest.approx(by_clarabel(*problem), rel=1e-7)
    assert C @ result.x == pytest.approx(d, abs=1e-6)
    assert (lower <= result.x).all() and (result.x <= upper).all()
    assert (np.linalg.norm(result.x[pairs], axis=1) <= radii * (1 + 1e-14)).all()


@pytest.mark.parametrize("solver", ["auto", "newton", "path-following", "smale"])
@pytest.mark.parametrize("stiffness, length", [(1e9, 1e-6), (1e-7, 1e5)])
def test_units_do_not_matter(solver, stiffness, length):
    A, b, lower, upper, (C, d), (pairs, radii) = problem = random_qp(7)
    scaled = (
        stiffness * A,
        stiffness * length * b,
        length * lower,
        length * upper,
        (C, length * d),
        (pairs, length * radii),
    )
    assert solve_qp(*scaled, solver=solver).x / length == pytest.approx(
        solve_qp(*problem).x, abs=1e-6
    )


def test_damped_newton_is_a_setting_of_path_following():
    A, b, lower, *_ = random_qp(1)
    plain = solve_qp(A, b, lower, solver=PathFollowing(centring=False, damping=0.9))
    assert plain.x == pytest.approx(solve_qp(A, b, lower).x, abs=1e-6)
    assert plain.iterations != solve_qp(A, b, lower, solver="path-following").iterations


def test_preconditioning_saves_products():
    plain, scaled = (
        solve_qp(*random_qp(2), solver=PathFollowing(preconditioner=name), rtol=1e-5)
        for name in ("none", "diagonal")
    )
    assert plain.x == pytest.approx(scaled.x, abs=1e-3) and scaled.products < plain.products


def test_mprgp_takes_permons_steps():
    size, h = 100, 1 / 99
    A = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    A[[0, -1]] = A[:, [0, -1]] = 0
    A[0, 0] = A[-1, -1] = 1
    b, lower = (
        np.full(size, -30 * h**2),
        np.sin(4 * np.pi * np.arange(size) * h - np.pi / 6) / 2 - 2,
    )
    b[[0, -1]] = lower[[0, -1]] = 0
    steps = solve_qp(A, b, lower, solver=dualfem.Smale(step=2), rtol=1e-5).steps
    assert [steps["cg"], steps["expansion"], steps["proportioning"]] == pytest.approx(
        [156, 18, 7], rel=0.1
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.slow
def test_maros_meszaros_optima(data):
    for name, published in json.loads((data / "qp/optima.json").read_text()).items():
        file = scipy.io.loadmat(data / f"qp/{name}.mat")
        q, low, high = (file[key].astype(float).ravel() for key in "qlu")
        P, rows, size = file["P"].astype(float), file["A"].astype(float).tocsr(), len(q)
        problem = (P, -q, low[-size:], high[-size:], (rows[:-size], low[:-size]))
        result = solve_qp(*problem)
        if name == "HUESTIS":
            # The published figure is 6e-6 too high: a feasible point has a lower objective.
            assert problem[4][0] @ result.x == pytest.approx(problem[4][1], rel=1e-12)
            assert (result.x >= 0).all()
            published = 3.48244639e11
        assert result.objective + file["r"].item() == pytest.approx(published, rel=1e-6), name


def test_bounds_that_cross_by_rounding_touch():
    result = solve_qp(np.eye(3), [1, 1, 1], [0.1 + 0.2, 1e-17, -1], [0.3, 0, 1e15])
    assert result.x == pytest.approx([0.3, 0, 1], abs=1e-8)
    with pytest.raises(dualfem.InputError, match="infeasible"):
        solve_qp(np.eye(2), [1, 1], [0.3 + 1e-6, -1], [0.3, 1e15])


@pytest.mark.parametrize("solver", ["auto", "newton", "path-following", "smale"])
@pytest.mark.parametrize(
    "cause, arguments",
    [
        ("infeasible", {"lower": 1, "upper": 0}),
        ("infeasible", {"lower": 0, "equality": ([[1, 1]], [-1])}),
        ("infeasible", {"equality": ([[1, 1], [2, 2]], [1, 3])}),
        ("infeasible", {"equality": ([[1, 1]], [1.5]), "discs": ([[0, 1]], [1])}),
        ("unbounded", {"A": np.diag([1.0, 0.0]), "lower": 0}),
        ("unbounded", {"A": aslinearoperator(np.diag([1.0, 0.0]))}),
        ("unbounded", {"A": np.zeros((2, 2)), "equality": ([[1, -1]], [0])}),
        ("not positive semidefinite", {"A": np.diag([1.0, -1.0]), "lower": -1, "upper": 1}),
        ("not symmetric", {"A": [[1, 1], [0, 1]]}),
        ("not symmetric", {"A": aslinearoperator(np.array([[1.0, 1], [0, 1]]))}),
        ("shape", {"A": np.ones((2, 3))}),
        ("shape", {"b": [1, 2, 3]}),
        ("shape", {"equality": ([[1, 1, 1]], [0])}),
        ("NaN", {"b": [1, np.nan]}),
        ("only one disc", {"discs": ([[0, 0]], [1])}),
    ],
)
def test_a_qp_without_solution_is_named(solver, cause, arguments):
    with pytest.raises(InputError, match=cause):
        solve_qp(**{"A": np.eye(2), "b": [1, 1], **arguments}, solver=solver)


@pytest.mark.parametrize("solver", ["auto", "newton", "path-following", "smale"])
def test_degenerate_qps(solver):
    repeated = ([[1, 1], [2, 2]], [1, 2])
    assert solve_qp(np.eye(2), [0, 0], equality=repeated, solver=solver).x == pytest.approx(
        [0.5, 0.5]
    )
    assert solve_qp(np.eye(2), [0, 0], solver=solver).x == pytest.approx([0, 0])
    assert solve_qp(np.eye(2), [-1, -2], lower=0, solver=solver).x == pytest.approx(
        [0, 0], abs=1e-9
    )
    linear = solve_qp(np.zeros((2, 2)), [1, 2], 0, 3, ([[1, 1]], [4]), solver=solver)
    assert linear.x == pytest.approx([1, 3], abs=1e-6)


def test_a_limit_raises_with_the_last_iterate():
    with pytest.raises(dualfem.ConvergenceError, match="iteration limit") as caught:
        solve_qp(*random_qp(0), solver=dualfem.Smale(max_products=3))
    assert caught.value.solution.x.shape == (24,)
