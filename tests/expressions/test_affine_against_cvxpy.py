"""Shapes, values, curvatures and signs of the affine functions and operators are CVXPY's."""

import inspect

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from apgmodel import atoms, expressions
from apgmodel.atoms import affine

RNG = np.random.default_rng(0)
VALUES = {
    "s": RNG.random(()),
    "x": RNG.random(3),
    "X": RNG.random((3, 4)),
    "S": RNG.random((6, 6)),
    "T": RNG.random((2, 3, 4)),
}
DATA = {"A": RNG.standard_normal((2, 3)), "P": RNG.random((2, 3)), "np": np, "sp": sp}
CASES = """
x + 1; 1 - x; -X; X + X[0]; s * x; x * -2; X / np.arange(1, 5); A @ x; P @ X; X.T @ -P.T; x @ A.T
A[0] @ X; sp.csr_array(P) @ X; X.T @ sp.coo_matrix(A).T; 0 * x; A @ T; T @ np.ones(4); X.T; T.T
x[-1]; X[1:, ::-2]; X[[0, 2], [1, 3]]; X[np.eye(3, 4) > 0]; T[..., 0]; T[:, [2, 0]]; x[None]
x[[]]; X.sum(axis=0); X.mean(axis=1, keepdims=True); X.cumsum(1); X.flatten("C")
X.reshape((2, -1), "F"); S.trace(); X.max(axis=0); X.min(); X.ptp(); x.std(); x.var(); x ** 2
2 ** x; m.sum(T, axis=(0, 2)); m.sum(X, -1, True); m.sum([x, s, 1]); m.mean(T); m.cumsum(X)
m.cumsum(X, None); m.diff(X, 2, 1); m.diag(x); m.diag(x, -2); m.diag(S, 1); m.diag(S, -2)
m.diag(X[:1]); m.trace(S); m.trace(P @ X[:, :2]); m.trace(T[..., 1:]); m.transpose(T, (1, 0, 2))
m.reshape(X, (4, 3), "C"); m.vec(X, "F"); m.hstack([x, s, 1]); m.hstack([X, X]); m.vstack([x, P])
m.vstack([s, 2]); m.stack([X, -X], -1); m.concatenate([T, T], 2); m.concatenate([X, x], None)
m.bmat([[X, P.T], [X[0], np.ones((1, 2))]]); m.kron(P, X); m.kron(X, A); m.outer(x, P[0])
m.multiply(P, x); m.matmul(A, X); m.convolve(P[0, :2], x); m.conv(A[0], x[:, None])
m.vdot(X, np.eye(3, 4)); m.vdot([x, s], np.arange(4)); m.scalar_product(A[0], x)
m.squeeze(T[:1, :, :1]); m.squeeze(T[:1], 0); m.broadcast_to(x, (2, 3)); m.psd_wrap(S)
m.symmetric_wrap(S); m.swapaxes(T, 0, -1); m.moveaxis(T, 0, 2); m.permute_dims(T, [2, 0, 1])
m.vec_to_upper_tri(x); m.vec_to_upper_tri(x, True); m.promote(s, (2, 2))
m.partial_trace(S, (2, 3), 0); m.partial_trace(S, (2, 3), 1); m.partial_transpose(S, (2, 3), 1)
m.conj(x); m.deep_flatten([X, [s, x]]); m.upper_tri(S); m.hermitian_wrap(S)
m.skew_symmetric_wrap(S); m.einsum("ij,kjl->lik", P, T); m.einsum("ii", S)
"""
CASES = [case.strip() for line in CASES.split("\n") for case in line.split(";") if case.strip()]
OTHERS = {"nsd_wrap", "real", "imag"}


def build(case, functions, Variable, inner):
    leaves = {}
    for name, value in VALUES.items():
        variable = Variable(value.shape)
        variable.value = value
        leaves[name] = inner(functions, variable)
    return eval(case, {"m": functions, **leaves, **DATA})


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("case", CASES)
def test_agrees(case):
    for inner in (lambda m, v: v, lambda m, v: m.exp(v), lambda m, v: -m.abs(v)):
        ours = build(case, atoms, expressions.Variable, inner)
        theirs = build(case, cp, cp.Variable, inner)
        assert ours.shape == theirs.shape == np.shape(ours.value)
        np.testing.assert_allclose(np.ravel(ours.value), np.ravel(theirs.value), atol=1e-12)
        if ours.size:
            bends = ("CONSTANT", "AFFINE", "CONVEX"), ("CONSTANT", "AFFINE", "CONCAVE")
            assert (ours.dcp_curvature.name in bends[0]) >= theirs.is_convex()
            assert (ours.dcp_curvature.name in bends[1]) >= theirs.is_concave()
            assert ours.is_nonneg() >= theirs.is_nonneg()
            assert ours.is_nonpos() >= theirs.is_nonpos()
        assert not ours.is_nonneg() or np.all(ours.value >= 0)
        assert not ours.is_nonpos() or np.all(ours.value <= 0)
        assert str(ours) and ours.latex().count("{") == ours.latex().count("}")


def test_every_function_has_a_case_and_cvxpys_argument_names():
    for name in set(affine.__all__) - OTHERS:
        assert any(f"m.{name}(" in case for case in CASES), name
        theirs = list(inspect.signature(getattr(cp, name)).parameters)
        assert theirs in (list(inspect.signature(getattr(affine, name)).parameters), ["args"])


def test_functions_of_real_matrices():
    X = expressions.Variable((2, 2), value=np.eye(2))
    assert affine.real(X) is X
    assert affine.imag(X).is_zero()
    assert affine.nsd_wrap(X).is_nsd()


@pytest.mark.parametrize(
    ("case", "curvature"),
    [
        ("A @ m.exp(x)", "UNKNOWN"),
        ("-P @ m.exp(x)", "CONCAVE"),
        ("m.exp(x) - m.exp(s)", "UNKNOWN"),
        ("m.hstack([m.exp(x), m.log(x)])", "UNKNOWN"),
        ("m.square(m.exp(x) - 1)", "UNKNOWN"),
        ("m.square(-m.abs(x))", "CONVEX"),
        ("m.inv_pos(m.sqrt(x))", "CONVEX"),
        ("m.convolve(A[0] - A[0].mean(), m.exp(x))", "UNKNOWN"),
        ("1 / s", "UNKNOWN"),
        ("x @ x", "UNKNOWN"),
    ],
)
def test_the_rules_claim_no_more_than_they_may(case, curvature):
    assert build(case, atoms, expressions.Variable, lambda m, v: v).dcp_curvature.name == curvature


@pytest.mark.parametrize(
    "case",
    [
        "x @ x",
        "x @ X",
        "X.T @ x",
        "X @ X.T",
        "T @ X.T",
        "x @ T",
        "T @ X[0]",
        "X / s",
        "np.ones((2, 5, 3)) @ X",
    ],
)
def test_products_of_unknowns_have_numpys_values(case):
    ours = build(case, atoms, expressions.Variable, lambda m, v: v)
    expected = eval(case, VALUES | DATA)
    assert ours.shape == expected.shape
    np.testing.assert_allclose(ours.value, expected)
