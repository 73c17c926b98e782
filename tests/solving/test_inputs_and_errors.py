"""Data as people have them, their own functions, and what they are told when something is wrong."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from referee import quietly
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import apgmodel as am

_rng = np.random.default_rng(0)
A, B = (_rng.random((12, 5)) < 0.5) * 1.0, _rng.integers(-100, 100, 12) * 1.0


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def untidy(M):
    """Each entry twice, at half its value, with the columns in falling order."""
    rows, cols = np.nonzero(M[:, ::-1])
    cols, starts = M.shape[1] - 1 - cols, 2 * np.searchsorted(rows, np.arange(len(M) + 1))
    return sp.csr_array((np.repeat(M[rows, cols] / 2, 2), np.repeat(cols, 2), starts), M.shape)


def as_matrix(M):
    with quietly():
        return np.matrix(M)


MATRICES = {
    "list": np.ndarray.tolist,
    **{
        t: lambda M, t=t: M.astype(t) for t in ("bool", "int8", "uint8", "float32", "object", ">f8")
    },
    "matrix": as_matrix,
    "frame": pd.DataFrame,
    "read-only": read_only,
    "strided": lambda M: np.repeat(M[::-1], 2, axis=1)[::-1, ::2],
    "fortran": np.asfortranarray,
    "untidy": untidy,
    "sparse bool": lambda M: sp.csr_array(M.astype(bool)),
    "operator": aslinearoperator,
    **{
        f"{form}_{kind}": getattr(sp, f"{form}_{kind}")
        for form in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
        for kind in ("array", "matrix")
    },
}
VECTORS = [list, tuple, pd.Series, read_only, lambda v: v.astype("int8"), np.float32]


def fit(M, b):
    x = am.Variable(np.int32(5))
    cost = am.sum_squares(am.matmul(M, x) - b) + np.float32(2) * am.norm1(x)
    return am.Problem(am.Minimize(cost), [am.matmul(M, x) <= np.int8(10)])


@pytest.mark.parametrize("kind", MATRICES)
def test_kinds_of_matrix(kind):
    assert fit(MATRICES[kind](A), B).solve() == pytest.approx(fit(A, B).solve(), rel=1e-6)


@pytest.mark.parametrize("convert", VECTORS)
def test_kinds_of_vector(convert):
    assert fit(A, convert(B)).solve() == fit(A, B).solve()


@pytest.mark.parametrize("convert", [np.array, untidy])
def test_data_are_a_snapshot_and_are_never_changed(convert):
    M, b = convert(A), B.copy()
    entries = M.data if sp.issparse(M) else M
    before, problem = entries.copy(), fit(M, b)
    value = fit(M, b).solve()
    np.testing.assert_array_equal(entries, before)
    entries[:], b[:] = 7, 7
    assert problem.solve() == value


def test_empty_arrays():
    x, nothing = am.Variable(3), np.zeros((0, 3))
    rules = [nothing @ x == np.zeros(0), nothing @ x <= 1, x[:0] >= 5]
    cost = am.sum_squares(x - 1) + am.sum_squares(nothing @ x) + am.norm1(x[:0])
    am.Problem(am.Minimize(cost), rules).solve()
    np.testing.assert_allclose(x.value, 1, rtol=1e-6)
    assert [rule.dual_value.shape for rule in rules] == [(0,)] * 3


def test_infinite_bounds_are_no_bounds():
    x = am.Variable(2, bounds=[-np.inf, np.array([np.inf, 5])])
    rules = [x <= np.array([1, np.inf]), am.sum(x) >= -np.inf, am.norm(x) <= np.inf]
    assert am.Problem(am.Minimize(am.sum_squares(x - 9)), rules).solve() == 80
    np.testing.assert_allclose(np.hstack([rule.dual_value for rule in rules]), [16, 0, 0, 0])


def test_problems_without_variables_or_objective():
    assert am.Problem(am.Maximize(3), [True]).solve() == 3
    assert am.Problem(am.Minimize(3), [False]).solve() == np.inf
    x = am.Variable(2)
    assert am.Problem(am.Minimize(0 * am.sum(x))).solve() == 0
    assert np.isfinite(x.value).all()


def solve(cost, *rules, **options):
    return am.Problem(am.Minimize(cost), rules).solve(**options)


def spoiled(array, value):
    array = array.copy()
    array.flat[7] = value
    return array


def wrong_adjoint():
    return am.Constant(LinearOperator(A.shape, lambda v: A @ v, lambda v: 2 * A.T @ v))


def squares(u):
    return (u**2).sum()


MISTAKES = [
    (lambda x: A.T @ x, ValueError, r"\(5, 12\).*\(5,\)"),
    (lambda x: x + B, ValueError, r"\(5,\).*\(12,\)"),
    (lambda x: solve(x), ValueError, "scalar"),
    (lambda x: fit(spoiled(A, np.nan), B).solve(), ValueError, r"NaN at \[1, 2\]"),
    (lambda x: fit(sp.csr_array(spoiled(A, np.inf)), B).solve(), ValueError, "inf"),
    (lambda x: fit(A, spoiled(B, np.inf)).solve(), ValueError, "inf"),
    (lambda x: solve(0, x == np.inf), ValueError, "inf"),
    (lambda x: fit(A, np.ma.masked_less(B, 0)), (TypeError, ValueError), "mask"),
    (lambda x: am.exp(1j * x), ValueError, "complex"),
    (lambda x: solve(0, 0 <= x <= 1), (TypeError, ValueError), "chain"),
    (lambda x: np.exp(x), TypeError, "exp"),
    (lambda x: solve(-am.norm1(x)), am.DCPError, r"norm1\(x\)"),
    (lambda x: solve(x[0] * x[1]), am.DCPError, "not convex"),
    (lambda x: solve(0, am.square(x) == 1), am.DCPError, "affine"),
    (lambda x: solve(am.Parameter(5, name="price") @ x), am.ParameterError, "price"),
    (lambda x: am.Variable(2, integer=[(5,)]), ValueError, "integer"),
    (lambda x: am.Problem(am.sum(x)), TypeError, "Minimize"),
    (lambda x: solve(0, [x >= 0]), TypeError, r"constraints\[0\]"),
    (lambda x: solve(0, solver="SSC"), am.SolverError, "not the name of a solver"),
    (lambda x: solve(0, method="newton"), ValueError, "method must be one of"),
    (lambda x: solve(0, tolerance=1e-3), TypeError, "use tol="),
    (lambda x: solve(0, gp=True, qcp=True), ValueError, "at most one"),
    (lambda x: solve(0, low=1), TypeError, "add qcp=True"),
    (lambda x: solve(0, qcp=True, low=2, high=1), ValueError, "low=2"),
    (lambda x: solve(0, qcp=True, high=np.nan), ValueError, "high"),
    (lambda x: solve(0, tol=0), ValueError, "tol"),
    (lambda x: solve(0, max_iter=-1), ValueError, "max_iter"),
    (lambda x: solve(am.prod(x)), am.DCPError, "prod"),
    (lambda x: solve(am.ceil(x[0])), am.DCPError, "qcp=True"),
    (lambda x: am.sum_sqares(x), AttributeError, "no attribute 'sum_sqares'"),
    (lambda x: solve(am.sum_squares(wrong_adjoint() @ x - B)), ValueError, "adjoint"),
    (lambda x: solve(am.smooth_function(squares, lambda u: u)(x)), ValueError, "gradient"),
    (lambda x: solve(am.prox_function(squares, lambda v, t: v)(x)), ValueError, "prox"),
]


@pytest.mark.parametrize("mistake, error, words", MISTAKES)
def test_a_mistake_is_named(mistake, error, words):
    with pytest.raises(error, match=words):
        mistake(am.Variable(5, name="x"))


OWN_SQUARES = am.smooth_function(squares, lambda u: 2 * u)
OWN_L1 = am.prox_function(lambda u: np.abs(u).sum(), lambda v, t: v - np.clip(v, -t, t))
USES = {
    "f and P": lambda x, smooth, l1: (smooth(A @ x - B) + 90 * l1(x), []),
    "h": lambda x, smooth, l1: (smooth(x) + l1(A @ x - B), []),
    "rows": lambda x, smooth, l1: (B @ A @ x, [smooth(x) <= 1, l1(x) <= 1.8]),
    "nested": lambda x, smooth, l1: (am.maximum(smooth(x - 3), l1(A @ x)), []),
}


@pytest.mark.parametrize("method", ["auto", "apg"])
@pytest.mark.parametrize("use", USES)
def test_own_functions_act_as_the_atoms_do(use, method):
    cost, rules = USES[use](am.Variable(5), am.sum_squares, am.norm1)
    own_cost, own_rules = USES[use](am.Variable(5), OWN_SQUARES, OWN_L1)
    assert solve(own_cost, *own_rules, method=method) == pytest.approx(solve(cost, *rules), 1e-5)


NOT_CONVEX = {
    "function": lambda x: am.smooth_function(lambda u: np.cos(u).sum(), lambda u: -np.sin(u))(
        x - 0.1
    ),
    "assumed": lambda x: am.assume_convex(am.sum((x - 0.1) ** 4 / 1000 - (x - 0.1) ** 2)),
}


@pytest.mark.parametrize("method", ["auto", "apg", "paper"])
@pytest.mark.parametrize("name", NOT_CONVEX)
def test_negative_curvature_met_in_a_solve_is_an_error(name, method):
    with pytest.raises((am.DCPError, am.SolverError), match=r"convex|curv"):
        solve(NOT_CONVEX[name](am.Variable(2)), method=method)
