"""Data as people have them, and the attributes of Variables and Parameters."""

import operator
from fractions import Fraction

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import apgmodel.atoms as am
from apgmodel.expressions import Constant, Parameter, Variable, as_expression, data
from apgmodel.numerics.operators.matrices import Dense

A = np.array([[1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
KINDS = {
    "list": A.tolist,
    "bool": lambda: A > 0,
    "int8": lambda: A.astype(np.int8),
    "float32": lambda: A.astype(np.float32),
    "object": lambda: A.astype(int).astype(object) * Fraction(1),
    "matrix": lambda: sp.csr_matrix(A).todense(),
    "strided": lambda: np.repeat(A, 2, axis=0)[::2],
    "read-only": lambda: np.broadcast_to(A, A.shape),
    "unmasked": lambda: np.ma.array(A),
    "frame": lambda: pd.DataFrame(A).astype({0: "Int64", 1: bool}),
    "unsorted": lambda: sp.csr_array(([1, 1, 0.5, 0.5, 1], [0, 1, 0, 0, 1], [0, 1, 4, 5])),
    **{
        form: lambda form=form: sp.coo_matrix(A).asformat(form)
        for form in ("coo", "csc", "csr", "bsr", "dia", "dok", "lil")
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_matrix_reads_as_float64(kind):
    x, X = Variable(2, value=[2, 3]), Variable((3, 2), value=A + 5)
    matrix = KINDS[kind]()
    assert am.matmul(matrix, x).value.tolist() == [2, 5, 3]
    assert (X - matrix).value.tolist() == [[5, 5]] * 3
    # These two do not hand all their operators over.
    if kind not in ("frame", "unmasked"):
        assert (matrix @ x).value.tolist() == [2, 5, 3]
    if kind != "unmasked":
        assert (matrix - X).value.tolist() == [[-5, -5]] * 3
        assert (x[0] * matrix).shape == (matrix * x[0]).shape == (3, 2)
        assert (matrix >= X).violation().tolist() == (matrix == X).violation().tolist()
    assert Constant(matrix).sign == "NONNEGATIVE"
    assert (Parameter((3, 2), value=matrix) @ x).value.tolist() == [2, 5, 3]


def test_small_integers_add_up_without_wrapping():
    matrix = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])))
    assert Constant(matrix).value[0, 0] == 200


@pytest.mark.parametrize("shape", [(3,), (3, 3), (90, 90)])
@pytest.mark.parametrize("wrap", [np.array, sp.csr_array])
def test_a_constant_is_a_snapshot_and_a_reused_matrix_is_stored_once(shape, wrap):
    array = wrap(np.ones(shape))
    first = as_expression(array)
    assert len(shape) == 1 or as_expression(array) is first
    (array.data if sp.issparse(array) else array.ravel())[-2] = 7
    assert first.value.max() == 1
    assert as_expression(array).value.max() == 7


def with_nan(shape, wrap=np.array):
    array = np.random.default_rng(0).standard_normal(shape)
    array[17, 4] = np.nan
    return wrap(array)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda x: with_nan((20, 5)) @ x, ValueError, r"\(20, 5\) has NaN at \[17, 4\]"),
        (lambda x: with_nan((2000, 5)) @ x, ValueError, r"NaN at \[17, 4\]"),
        (lambda x: with_nan((20, 5), sp.csc_array) @ x, ValueError, r"NaN at \[17, 4\]"),
        (lambda x: x + np.nan, ValueError, "NaN"),
        (lambda x: np.full(5, np.inf) @ x, ValueError, r"multiplies x has inf at \[0\]"),
        (lambda x: x + np.ma.masked_less(np.arange(5), 1), ValueError, "masked"),
        (lambda x: x + pd.Series([1, None], dtype="Int64"), ValueError, r"NaN at \[1\]"),
        (lambda x: x + 1j <= 0, ValueError, "complex"),
        (lambda x: x + None, TypeError, "must hold numbers"),
        (lambda x: x + "1", TypeError, "must hold numbers"),
        (lambda x: x + np.ones(4), ValueError, r"x of shape \(5,\) and .* of shape \(4,\)"),
        (lambda x: A @ x, ValueError, r"\(3, 2\) and \(5,\)"),
        (lambda x: x @ 2, ValueError, "scalar"),
        (lambda x: np.ones((5, 2)) * x, ValueError, "multiply"),
        (lambda x: x / 0, ZeroDivisionError, "x is divided"),
        (lambda x: x[5], IndexError, "x of shape"),
        (lambda x: x[x[0]], IndexError, "integers"),
        (lambda x: x.sum(axis=1), ValueError, "no axis 1"),
        (lambda x: x.reshape((2, -1), "C"), ValueError, "cannot reshape"),
        (lambda x: am.vstack([x, x[1:]]), ValueError, "vstack cannot join"),
        (lambda x: 0 <= x <= 1, TypeError, "chained"),
        (lambda x: max(x[0], 1), NotImplementedError, "strict"),
        (lambda x: x >> 0, ValueError, "square"),
        (np.exp, TypeError, "apgmodel.exp"),
        (np.sum, TypeError, "apgmodel.sum"),
        (np.linalg.norm, TypeError, "apgmodel.norm"),
        (lambda x: am.sum(np.ones((2, 5)).dot(x)), TypeError, "@"),
        (lambda x: float(x[0]), TypeError, ".value"),
        (lambda x: Variable(2, integer=True, complex=True), ValueError, "whole"),
        (lambda x: Variable(2, complex=True, nonneg=True), ValueError, "complex"),
        (lambda x: Variable(2, 3), TypeError, "tuple"),
        (lambda x: Variable(2.5), ValueError, "integer"),
        (lambda x: Variable(2, PSD=True), ValueError, "square"),
        (lambda x: Variable(2, nonnegative=True), TypeError, "nonneg,"),
        (lambda x: Variable(5, bounds=[x, None]), ValueError, "not constant"),
        (lambda x: Variable(5, bounds=[0, np.ones(4)]), ValueError, "does not fit"),
    ],
)
def test_mistakes_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make(Variable(np.int32(5), name="x"))


@pytest.mark.parametrize("kind", [Variable, Parameter])
@pytest.mark.parametrize(
    ("attributes", "good", "bad"),
    [
        ({}, np.eye(2), np.ones(4)),
        ({"nonneg": True}, np.eye(2), -np.eye(2)),
        ({"neg": True}, -np.ones((2, 2)), np.eye(2)),
        ({"symmetric": True}, np.ones((2, 2)), np.tri(2)),
        ({"PSD": True}, np.ones((2, 2)), 1 - np.eye(2)),
        ({"NSD": True}, -np.ones((2, 2)), np.eye(2)),
        ({"diag": True}, np.eye(2), np.ones((2, 2))),
        ({"bounds": [0, [1, 2]]}, np.eye(2), 2 * np.eye(2)),
    ],
)
def test_values_are_checked_against_attributes(kind, attributes, good, bad):
    for wrap in (np.array, sp.csr_array):
        leaf = kind((2, 2), value=wrap(good), **attributes)
        with pytest.raises(ValueError, match="must"):
            leaf.value = wrap(bad)
        np.testing.assert_array_equal(data.dense_value(leaf.value), good)


def test_a_rounding_error_never_gives_a_parameter_the_wrong_sign():
    assert Parameter(2, nonneg=True, value=[1, -1e-14]).value.tolist() == [1, 0]


def test_symmetric_variables_have_one_slot_for_each_pair():
    X = Variable((3, 3), symmetric=True)
    X.save_value(np.arange(X.free_size))
    assert X.value.tolist() == [[0, 1, 2], [1, 3, 4], [2, 4, 5]]
    assert X.pack(X.value).tolist() == list(range(6))


def test_editing_a_result_does_not_reach_a_leaf():
    x = Variable(2, value=[1, 2])
    am.sum([x]).value[0] = x[:].value[1] = 9
    assert x.value.tolist() == [1, 2]
    assert (x + Variable()).value is None


def test_surprising_shapes_warn_at_the_users_line():
    X = Variable((2, 3))
    with pytest.warns(UserWarning, match="broadcast") as caught:
        X[:, 0] - np.ones((2, 1))
    assert caught[0].filename == __file__
    with pytest.warns(FutureWarning, match="order"):
        am.vec(X)
    assert X[0].reshape((3, 1)).shape == (3, 1)


def test_an_array_on_the_left_of_an_augmented_assignment_is_kept():
    array, x = np.ones(2), Variable(2, value=[1, 2])
    assert operator.iadd(array, x).value.tolist() == [2, 3]
    assert array.tolist() == [1, 1]


def test_other_packages_can_supply_matrices(monkeypatch):
    monkeypatch.setitem(data._converters, "dask", lambda array: Dense(array.compute()))
    product = da.from_array(A) @ Variable(2, value=[2, 3])
    assert product.value.tolist() == [2, 5, 3]
    with pytest.raises(TypeError, match="matrix-free"):
        _ = (product.args[0] + 1).value


def test_matrix_facts():
    S, X = Variable((2, 2), PSD=True), Variable((2, 2))
    assert (2 * S.T + np.eye(2)).is_psd() and (-S).is_nsd() and am.psd_wrap(X).is_psd()
    assert (S - np.eye(2)).is_symmetric() and not (S - np.eye(2)).is_psd()
    assert not (S + X).is_symmetric()
