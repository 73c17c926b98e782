"""`.grad` against finite differences and `.domain` against values, for every atom."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from atom_cases import ALL_CASES
from scipy.sparse.linalg import aslinearoperator

import apgmodel as am

each_case = pytest.mark.parametrize("case", ALL_CASES, ids=lambda case: case.name)


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.atleast_2d(matrix)


def check_by_differences(expr, step=1e-6, tolerance=1e-5):
    rng, gradient = np.random.default_rng(0), expr.grad
    assert list(gradient) == expr.variables()
    for x, slope in gradient.items():
        assert dense(slope).shape == (x.size, expr.size)
        start, direction, values = x.value, rng.standard_normal(x.shape), []
        direction = direction + direction.T if x.is_structured() else direction
        for side in (1, -1):
            x.value = start + side * step * direction
            values.append(np.ravel(expr.value, "F"))
        x.value = start
        measured = (values[0] - values[1]) / (2 * step)
        predicted = dense(slope).T @ direction.ravel("F")
        np.testing.assert_allclose(predicted, measured, rtol=tolerance, atol=tolerance)


@each_case
def test_the_gradient_matches_differences(case):
    check_by_differences(case.expression())


def test_the_chain_rule_runs_through_shared_nodes_operators_and_complex_data():
    rng = np.random.default_rng(1)
    X, t = am.Variable((3, 2), value=rng.random((3, 2))), am.Variable(value=0.7)
    A, weight = rng.standard_normal((4, 3)), am.Parameter(value=2.0)
    shared = am.Constant(aslinearoperator(A)) @ X - weight * t
    check_by_differences(am.exp(shared).T @ shared / t + am.norm(shared @ [1, 2j]))
    check_by_differences(am.prod(X, axis=0) + am.one_minus_pos(t))
    s = am.Variable(nonneg=True, value=0.4)
    check_by_differences(am.perspective(am.log_sum_exp(X) + 1, s))


@pytest.mark.parametrize("name", ["abs", "norm1", "norm", "max", "min", "pos"])
def test_a_kink_gives_cvxpys_subgradient(name):
    found = []
    for m in (am, cp):
        x = m.Variable(3, value=np.zeros(3))
        found.append(dense(getattr(m, name)(x).grad[x]))
    if name == "pos":
        assert ((found[0] >= 0) & (found[0] <= 1)).all()
    else:
        np.testing.assert_array_equal(*found)


def test_there_is_no_gradient_outside_the_domain_or_without_values():
    x, y = am.Variable(value=-1.0), am.Variable(value=2.0)
    assert (am.log(x) + y**2).grad == {x: None, y: 4.0}
    assert am.sqrt(x + 1).grad == {x: None}
    assert (x + am.Parameter()).grad == {x: None}
    assert am.Constant(1.0).grad == {}
    with pytest.raises(NotImplementedError, match="complex"):
        _ = am.abs(am.Variable(complex=True)).grad


@each_case
def test_the_value_is_finite_just_where_the_domain_holds(case):
    expr, rng = case.expression(), np.random.default_rng(2)
    rules = expr.domain
    assert all(rule.value() for rule in rules)
    for _ in range(4):
        for x in expr.variables():
            x.project_and_assign(rng.standard_normal(x.shape))
        if not any(x.flags - {"symmetric"} for x in expr.variables()):
            assert np.isfinite(expr.value).all() == all(rule.value() for rule in rules)


def test_the_domain_holds_a_variables_attributes():
    x = am.Variable(3, bounds=[[1, -np.inf, 0], 4])
    am.Problem(am.Minimize(am.sum(y := am.Variable(3))), [y == x, *am.log(x + 2).domain]).solve()
    np.testing.assert_allclose(y.value, [1, -2, 0], atol=1e-5)
    assert len(x.domain) == 2
