"""`solve_qp` with Gx ≤ h, and its multipliers."""

import json

import clarabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from support import DUAL_SOLVERS

from dualfem import InputError, solve_qp


def random_qp(seed, size=12):
    rng = np.random.default_rng(seed)
    root, inside = rng.standard_normal((size, size)), 0.2 * rng.uniform(-1, 1, size)
    G, C = rng.standard_normal((15, size)), rng.standard_normal((2, size))
    G *= 10.0 ** rng.integers(-3, 4, (15, 1))
    bounds = np.r_[np.full(size - 4, 0.5), np.full(4, np.inf)]
    return {
        "A": root @ root.T + np.eye(size),
        "b": 20 * rng.standard_normal(size),
        "lower": -bounds,
        "upper": bounds,
        "equality": (C, C @ inside),
        "inequality": (G, G @ inside + 0.3 * np.linalg.norm(G, axis=1)),
        "discs": (np.arange(size - 4, size).reshape(2, 2), [0.3, 0.5]),
    }


def by_clarabel(A, b, lower, upper, equality, inequality, discs):
    """x, and the multipliers in the order equality, inequality, lower, upper, discs."""
    eye, boxed = np.eye(len(b)), np.isfinite(lower)
    rows = [equality[0], inequality[0], -eye[boxed], eye[boxed]]
    limits = [equality[1], inequality[1], -lower[boxed], upper[boxed]]
    counts = list(map(len, limits))
    cones = [clarabel.ZeroConeT(counts[0]), clarabel.NonnegativeConeT(sum(counts[1:]))]
    for pair, radius in zip(*discs, strict=True):
        rows.append(np.r_[0 * eye[:1], -eye[pair]])
        limits.append([radius, 0, 0])
        cones.append(clarabel.SecondOrderConeT(3))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_gap_abs = False, 1e-12, 1e-12
    matrices = (sp.csc_matrix(np.triu(A)), -b, sp.csc_matrix(np.vstack(rows)))
    found = clarabel.DefaultSolver(*matrices, np.concatenate(limits), cones, settings).solve()
    *linear, conic = np.split(np.array(found.z), np.cumsum(counts))
    return np.array(found.x), [*linear, conic[::3]]


@pytest.mark.parallel
@pytest.mark.parametrize("is_operator", [False, True])
@pytest.mark.parametrize("solver", DUAL_SOLVERS)
def test_points_and_multipliers_are_clarabels(solver, is_operator):
    for seed in range(4):
        qp = random_qp(seed)
        x, wanted = by_clarabel(**qp)
        A = aslinearoperator(qp["A"]) if is_operator else qp["A"]
        result = solve_qp(**qp | {"A": A}, solver=solver)
        found, lengths = result.multipliers, np.linalg.norm(qp["inequality"][0], axis=1)
        assert result.x == pytest.approx(x, abs=1e-5)
        assert lengths * found["inequality"] == pytest.approx(lengths * wanted.pop(1), abs=1e-3)
        for kind, values in zip(("equality", "lower", "upper", "discs"), wanted, strict=True):
            assert found[kind][: len(values)] == pytest.approx(values, abs=1e-3), kind


def test_constraints_that_say_nothing_keep_their_places():
    result = solve_qp(
        np.eye(4),
        [3, 3, 0, 4],
        equality=([[1, -1, 0, 0], [2, -2, 0, 0]], [1, 2]),
        discs=([[0, 1], [2, 3]], [np.inf, 1]),
        inequality=([[1, 0, 0, 0], [0, 0, 0, 0], [1, 1, 0, 0], [0, 1, 0, 0]], [np.inf, 0, 3, 1e12]),
    )
    assert result.x == pytest.approx([2, 1, 0, 1], abs=1e-7)
    assert result.multipliers["inequality"] == pytest.approx([0, 0, 1.5, 0], abs=1e-6)
    assert result.multipliers["equality"] @ [1, 2] == pytest.approx(-0.5, abs=1e-6)
    assert result.multipliers["discs"] == pytest.approx([0, 3], abs=1e-6)


def test_a_linear_program():
    result = solve_qp(np.zeros((2, 2)), [3, 2], lower=0, inequality=([[1, 1], [2, 1]], [4, 6]))
    assert result.x == pytest.approx([2, 2]) and result.objective == pytest.approx(-10)
    assert result.multipliers["inequality"] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    "inequality, message",
    [
        (([[1, 1], [-1, -1]], [0, -1]), "infeasible"),
        (([[0, 0]], [-1]), "infeasible"),
        (([[1, 0]], [-np.inf]), "infeasible"),
        (([[1, 0]], [1]), r"unbounded.*x\[1\]"),
        (([[1, 0, 0]], [1]), "G has the wrong shape"),
        (([[1, 0]], [1, 2]), "h has the wrong shape"),
        (([[1, 0]], [np.nan]), "NaN"),
        (np.eye(2), r"pair \(G, h\)"),
    ],
)
def test_wrong_inequalities_are_named(inequality, message):
    with pytest.raises(InputError, match=message):
        solve_qp(np.diag([1, 0]), [1, 1], inequality=inequality)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["CONT-100", "DUALC1", "HS118", "MOSARQP2", "PRIMAL1", "QAFIRO"])
@pytest.mark.slow
def test_maros_meszaros_with_general_rows(data, name):
    saved = scipy.io.loadmat(data / "qp-general" / f"{name}.mat")
    P, rows = (sp.csr_array(saved[each], dtype=float) for each in "PA")
    q, low, high, r = (saved[each].astype(float).ravel() for each in "qlur")
    count = len(low) - len(q)
    equal = np.flatnonzero(low[:count] == high[:count])
    ranged = np.setdiff1d(np.arange(count), equal)
    C, G, h = (
        rows[equal],
        sp.vstack([rows[ranged], -rows[ranged]]),
        np.r_[high[ranged], -low[ranged]],
    )
    result = solve_qp(P, -q, low[count:], high[count:], (C, low[equal]), inequality=(G, h))
    optimum = json.loads((data / "qp-general/optima.json").read_text())[name]
    assert result.objective + r[0] == pytest.approx(optimum, 1e-6)
    assert (G @ result.x - h).max(initial=0) < 1e-6 * max(1, np.abs(rows @ result.x).max())
    found = result.multipliers
    forces = [P @ result.x, q, C.T @ found["equality"], G.T @ found["inequality"]]
    balance = sum(forces) + found["upper"] - found["lower"]
    assert np.abs(balance).max() < 1e-6 * np.abs(forces).max()
