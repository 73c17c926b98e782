"""Solving again after a Parameter changes gives what a fresh problem of constants gives."""

import numpy as np
import pytest
from everyday_book import covariance, regression

import apgmodel as am

_rng = np.random.default_rng(0)
A, B = regression(_rng, 12, 5)
C, S = _rng.standard_normal(5), covariance(_rng, 5)
WEIGHTS, LEVELS = [2.0, 0.0, 5.0, 0.0, 0.1], [0.5, 0.0, -0.5, 0.0, 0.2]
VECTORS, MATRICES = [C, 0 * C, -2 * C, C * (C > 0)], [A, 0 * A, A[::-1], A * (A > 0)]

# The values, and a term and constraints that are added to a least-squares fit.
USES = {
    "l1 weight": (WEIGHTS, lambda x, p: (p * am.norm1(x), [])),
    "coupled weight": (WEIGHTS, lambda x, p: (p * am.tv(x), [])),
    "smooth weight": (WEIGHTS, lambda x, p: (p * am.sum(am.exp(x)), [])),
    "nested weight": (WEIGHTS, lambda x, p: (p * am.square(am.norm1(x)), [])),
    "weight of a barrier": (WEIGHTS, lambda x, p: (-(p + 0.1) * am.sum(am.log(x)), [])),
    "weights": ([abs(v) for v in VECTORS], lambda x, p: (p @ am.abs(x), [])),
    "weights inside": (VECTORS, lambda x, p: (5 * am.norm1(am.multiply(p, x)), [])),
    "weight in a row": (WEIGHTS, lambda x, p: (0, [p * am.norm(x) <= 1])),
    "cost": (VECTORS, lambda x, p: (p @ x, [x >= 0])),
    "target": (VECTORS, lambda x, p: (am.sum_squares(x - p), [])),
    "kink": (VECTORS[1:], lambda x, p: (am.norm1(x - p) + am.norm1(x) + am.norm(x), [])),
    "centre": (VECTORS[1:], lambda x, p: (9 * am.norm(x - p), [x >= 0])),
    "bound": (LEVELS[1:], lambda x, p: (9 * am.norm(x), [x >= p])),
    "infinite bound": ([0.1, np.inf, 0.0], lambda x, p: (0, [x <= p, C @ x <= p])),
    "crossing bounds": (LEVELS, lambda x, p: (0, [x >= 0, x <= p])),
    "radius": (LEVELS, lambda x, p: (0, [am.norm(x) <= p])),
    "infinite radius": ([1.0, np.inf, 0.5], lambda x, p: (0, [am.norm1(x) <= p])),
    "budget": (LEVELS, lambda x, p: (0, [x >= 0, am.sum(x) == p])),
    "normal": (VECTORS, lambda x, p: (0, [x >= 0, p @ x == 1])),
    "right side": (VECTORS, lambda x, p: (0, [S @ x <= p])),
    "matrix": (MATRICES, lambda x, p: (am.norm(p @ x - 1), [])),
    "matrix of rows": (MATRICES, lambda x, p: (0, [p @ x <= 0.3])),
    "product": (VECTORS, lambda x, p: (am.square((p @ p) * x[0] - am.exp(p[0])), [])),
    "threshold": ([1.0, 0.1, 3.0], lambda x, p: (am.sum(am.huber(3 * x, p)), [])),
    "divisor": ([1.0, 0.1, 3.0], lambda x, p: (am.norm1(x) / p, [])),
    "quadratic": ([S, 0 * S, np.eye(5), S @ S], lambda x, p: (am.quad_form(x, p), [])),
}


def fit(use, p):
    x = am.Variable(5)
    term, rules = use(x, p)
    return am.Problem(am.Minimize(am.sum_squares(A @ x - B) + term), rules), x


def parameter_for(name):
    values = USES[name][0]
    flags = {"PSD": True} if name == "quadratic" else {"nonneg": bool(np.min(values) >= 0)}
    return am.Parameter(np.shape(values[0]), **flags)


@pytest.mark.parametrize("method", ["auto", "apg"])
@pytest.mark.parametrize("name", USES)
def test_solving_again_equals_a_fresh_solve(name, method):
    (values, use), p = USES[name], parameter_for(name)
    problem, x = fit(use, p)
    for p.value in values:
        fresh, y = fit(use, am.Constant(p.value))
        assert problem.solve(method) == pytest.approx(fresh.solve(), rel=1e-5)
        assert problem.status == fresh.status
        if fresh.status == "optimal":
            np.testing.assert_allclose(x.value, y.value, atol=2e-3)


@pytest.mark.parametrize(
    "name",
    [
        "l1 weight",
        "coupled weight",
        "smooth weight",
        "cost",
        "target",
        "right side",
        "budget",
        "radius",
    ],
)
def test_offsets_and_weights_keep_the_split(name):
    (values, use), p = USES[name], parameter_for(name)
    problem, splits = fit(use, p)[0], []
    for p.value in (values[0], 2 * values[0]):
        problem.solve()
        splits.append(problem._solver.compilation().split)
    assert splits[0] is splits[1]


def test_parameter_as_a_variables_bound():
    top = am.Parameter(2)
    x = am.Variable(2, bounds=[0, top])
    problem = am.Problem(am.Maximize(am.sum(x)))
    for top.value in ([1, 2], [3, 0], [0.5, 0.25]):
        problem.solve()
        np.testing.assert_array_equal(x.value, top.value)


def test_a_proof_that_read_a_value_is_redone():
    c, x = am.Parameter(value=1.0), am.Variable(2)
    problem = am.Problem(am.Minimize(x[0] ** 2 + c * x[0] * x[1] + x[1] ** 2 - am.sum(x)))
    assert problem.solve() == pytest.approx(-1 / 3)
    c.value = 3.0
    with pytest.raises(am.DCPError):
        problem.solve()
    c.value = -1.0
    assert problem.solve() == pytest.approx(-1)


def test_oracles_and_results_keep_the_values_they_were_made_with():
    p = am.Parameter(5, value=C)
    problem, x = fit(USES["target"][1], p)
    problem.solve()
    oracles, result, point = problem.compile(), problem.result, x.value.copy()
    p.value = -C
    problem.solve()
    assert oracles.f(point) == pytest.approx(result.value)
    np.testing.assert_array_equal(result[x], point)
