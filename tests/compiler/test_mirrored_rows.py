"""The duals of comparisons whose rows (i, j) and (j, i) are the same."""

import numpy as np
import pytest

import apgmodel as am

COST = np.array([[2.0, 1.0], [1.0, 3.0]])


@pytest.mark.parametrize(
    "kind, cost", [("symmetric", COST), ("hermitian", COST + np.array([[0, 1j], [-1j, 0]]))]
)
def test_a_slack_matrix_has_the_dual_of_the_inequality(kind, cost):
    X, slack = (am.Variable((2, 2), **{kind: True}) for _ in range(2))
    rules = [slack == np.eye(2) - X, slack >> 0]
    am.Problem(am.Maximize(am.real(am.trace(cost @ X))), rules).solve()
    np.testing.assert_allclose(rules[0].dual_value, cost, atol=1e-5)


def test_a_lyapunov_equation_has_the_adjoint_solution_as_its_dual():
    A, P = np.array([[-1.0, 2.0], [0.3, -3.0]]), am.Variable((2, 2), PSD=True)
    rule = -np.eye(2) == A @ P + P @ A.T
    am.Problem(am.Minimize(am.trace(COST @ P)), [rule]).solve()
    np.testing.assert_allclose(A.T @ rule.dual_value + rule.dual_value @ A, -COST, atol=1e-5)


def test_rows_that_differ_keep_their_own_multipliers():
    X, Y = am.Variable((2, 2), PSD=True), am.Variable((2, 2))
    rules = [np.array([[0.0, 1.0], [0.0, 0.0]]) <= X, Y == X]
    am.Problem(am.Minimize(am.trace(X) + Y[1, 0]), rules).solve()
    np.testing.assert_allclose(rules[0].dual_value, [[0, 3], [0, 0]], atol=1e-5)
    np.testing.assert_allclose(rules[1].dual_value, [[0, 0], [-1, 0]], atol=1e-5)
