"""Corners of the modeling language: one-entry arguments, unusual data and odd uses."""

import numpy as np
import pytest

import apgmodel as am


@pytest.mark.parametrize(
    ("term", "duals"),
    [
        (am.lambda_max, [1, 0]),
        (lambda X: -am.lambda_min(X), [0, 1]),
        (lambda X: am.lambda_sum_largest(X, 0.5), [0.5, 0]),
    ],
)
def test_eigenvalue_of_a_bounded_one_by_one_matrix(term, duals):
    X = am.Variable((1, 1))
    rules = [X >= 0.5, X <= 2]
    problem = am.Problem(am.Minimize(term(X)), rules)
    problem.solve()
    assert problem.status == "optimal"
    np.testing.assert_allclose([rule.dual_value.item() for rule in rules], duals, atol=1e-6)


@pytest.mark.parametrize(("bound", "dual"), [(1.0, 1.5), (0.0, 0.0), (-1.0, 0.0)])
def test_own_prox_of_a_bounded_scalar(bound, dual):
    magnitude = am.prox_function(
        lambda v: np.abs(v).sum(), lambda v, step: v - np.clip(v, -step, step)
    )
    x = am.Variable()
    rule = x >= bound
    am.Problem(am.Minimize(magnitude(x) + 0.5 * x), [rule]).solve()
    assert x.value == max(bound, 0.0)
    assert rule.dual_value == pytest.approx(dual, abs=1e-6)


@pytest.mark.parametrize("fixed", [False, True])
def test_bounds_on_a_symmetric_variable_have_symmetric_duals(fixed):
    X, target = am.Variable((2, 2), symmetric=True), -np.array([[1.0, 2.0], [2.0, 3.0]])
    rule = X == 0 if fixed else X >= 0
    am.Problem(am.Minimize(am.sum_squares(X - target)), [rule]).solve()
    np.testing.assert_allclose(rule.dual_value, 2 * target if fixed else -2 * target, atol=1e-6)
