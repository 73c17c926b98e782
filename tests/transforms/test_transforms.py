"""Each transform against the same model written without it."""

import numpy as np
import pytest

import apgmodel as am
from apgmodel import transforms


def test_an_indicator_imposes_its_constraints():
    x, radius = am.Variable(2), am.Parameter(nonneg=True)
    inside = transforms.indicator([am.norm(x) <= radius, x[0] == x[1]])
    problem = am.Problem(am.Maximize(x[0] + 3 * x[1] - inside), [rule := x[0] >= -5, rule])
    for radius.value in (1.0, 2.0):
        assert problem.solve() == pytest.approx(4 * radius.value / np.sqrt(2), rel=1e-5)
        assert inside.value == 0 and rule.dual_value == pytest.approx(0, abs=1e-6)
    x.value = [3, 3]
    assert inside.value == np.inf and inside.is_nonneg()
    with pytest.raises(am.DCPError, match="indicator"):
        am.Problem(am.Maximize(inside)).solve()


def test_a_complex_variable_may_be_inside_an_indicator():
    z = am.Variable(complex=True)
    problem = am.Problem(am.Minimize(am.abs(z - 3 - 4j) + transforms.indicator([abs(z) <= 1])))
    assert problem.solve() == pytest.approx(4, rel=1e-5) == problem.objective.value


def norm_by_bounds(x):
    t = am.Variable(x.shape)
    return transforms.partial_optimize(
        am.Problem(am.Minimize(am.sum(t)), [-t <= x, x <= t]), [t]
    ), t


def test_partial_optimization_defines_an_atom():
    x, target = am.Variable(3, value=[1.0, -2.0, 0.5]), np.array([3.0, -0.2, -1.0])
    norm1, t = norm_by_bounds(x)
    assert norm1.is_convex() and not norm1.is_concave() and norm1.variables() == [x]
    assert norm1.value == pytest.approx(3.5, rel=1e-5) and t.value is None
    np.testing.assert_allclose(norm1.grad[x].toarray().ravel(), [1, -1, 1], atol=1e-5)
    am.Problem(am.Minimize(am.sum_squares(x - target) + norm1)).solve()
    np.testing.assert_allclose(x.value, [2.5, 0, -0.5], atol=1e-4)
    with pytest.raises(am.DCPError, match="partial_optimize"):
        am.Problem(am.Minimize(0), [norm1 >= 1]).solve()


def test_partial_optimizations_nest_and_may_maximize():
    x, y = am.Variable(2), am.Variable(2, value=[3.0, -1.0])
    envelope = am.Problem(am.Maximize(-norm_by_bounds(x)[0] - am.sum_squares(x - y)))
    concave = am.partial_optimize(envelope, dont_opt_vars=[y])
    assert concave.is_concave() and concave.value == pytest.approx(-3.5, rel=1e-5)
    np.testing.assert_allclose(concave.grad[y].toarray().ravel(), [-1, 1], atol=1e-4)
    assert am.Problem(am.Maximize(concave), [y >= 2]).solve() == pytest.approx(-3.5, rel=1e-5)
    assert x.value is None


def test_a_tangent_touches_and_stays_below():
    rng = np.random.default_rng(0)
    X, t = am.Variable((2, 3), value=rng.random((2, 3))), am.Variable(value=0.5)
    curved = am.exp(X).T + t**2
    tangent = transforms.linearize(curved)
    assert tangent.is_affine()
    np.testing.assert_allclose(tangent.value, curved.value)
    X.value, t.value = X.value + 1e-3 * rng.standard_normal((2, 3)), 0.501
    assert (curved.value - tangent.value > 0).all() and (curved.value - tangent.value < 1e-4).all()
    assert am.linearize(am.log(-t)) is None


SETS = [
    lambda X: [am.norm(X - 1, "fro") <= 2],
    lambda X: [am.norm1(X) <= 1, am.sum(X) == 0.5],
    lambda X: [X >> 0, am.trace(X) == 1, X == X.T],
    lambda X: [am.sum(am.exp(X)) <= 5, X >= -1],
    lambda X: [am.pnorm(X, 3) <= 1],
    lambda X: [(S := am.Variable((2, 2), PSD=True)) == X, am.trace(S) <= 1],
]


@pytest.mark.parametrize("constraints", SETS)
def test_a_support_function_is_the_best_inner_product(constraints):
    X, Y, direction = am.Variable((2, 2)), am.Variable((2, 2)), np.array([[1, -2], [0.5, 0.3]])
    rules = constraints(X)
    expected = am.Problem(am.Maximize(am.vdot(direction, X)), rules).solve()
    support = am.suppfunc(X, rules)(2 * Y)
    problem = am.Problem(am.Minimize(support), [direction / 2 == Y])
    assert problem.solve() == pytest.approx(expected, rel=1e-4)
    assert support.value == pytest.approx(expected, rel=1e-4)


def test_objectives_are_scalarized():
    x = am.Variable()
    near, far = am.Minimize(x**2), am.Maximize(-((x - 1) ** 2))

    def best(objective):
        am.Problem(objective).solve(tol=1e-8)
        return x.value

    assert best(transforms.weighted_sum([near, far], [1, -3])) == pytest.approx(0.75)
    assert best(transforms.max([near, far], [1, -4])) == pytest.approx(2 / 3, abs=1e-4)
    assert best(transforms.log_sum_exp([near, far], [1, -1], 5)) == pytest.approx(0.5, abs=1e-4)
    goals = transforms.targets_and_priorities([near, far], [1, -1], [0.81, -0.01], [0.25, -1])
    assert best(goals) == pytest.approx(0.5, abs=1e-4)
    with pytest.raises(ValueError, match="negative priorities"):
        transforms.targets_and_priorities([near, far], [1, 1], [0, 0])
