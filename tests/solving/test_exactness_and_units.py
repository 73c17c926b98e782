"""Zeros and bounds are exact, units do not matter, and a flat objective is not an optimum."""

from functools import cache

import numpy as np
import pytest
from everyday_book import regression
from referee import quietly, reference

import apgmodel as am

_rng = np.random.default_rng(0)
A, B = regression(_rng, 30, 8)
G, C = _rng.standard_normal((5, 8)), _rng.standard_normal(8)
each_method = pytest.mark.parametrize(
    "method, tol", [("auto", 1e-6), ("apg", 1e-6), ("paper", 1e-2)]
)


@each_method
@pytest.mark.parametrize("coupled", [False, True])
def test_zeros_and_bounds_are_exact(method, tol, coupled):
    def build(m):
        x = m.Variable(8)
        rules = [x >= -0.3, x <= 0.7] + [G @ x <= 0.5] * coupled
        return m.Problem(m.Minimize(m.sum_squares(A @ x - B) + 25 * m.norm1(x)), rules)

    problem, expected = build(am), reference(build).variables()[0].value
    problem.solve(method, tol)
    for level in (-0.3, 0, 0.7):
        np.testing.assert_array_equal(
            problem.variables()[0].value == level, abs(expected - level) < 1e-6
        )
    assert (abs(expected) < 1e-6).any()


def test_zeros_are_exact_in_a_linear_program():
    rng, x = np.random.default_rng(0), am.Variable(60)
    M, sparse = rng.standard_normal((30, 60)), rng.standard_normal(60) * (np.arange(60) < 4)
    am.Problem(am.Minimize(am.norm1(x)), [M @ x == M @ sparse]).solve()
    np.testing.assert_array_equal(x.value != 0, sparse != 0)


@each_method
def test_whole_groups_vanish_and_a_simplex_sums_to_one(method, tol):
    x, w = am.Variable(8), am.Variable(8, nonneg=True)
    cost = am.sum_squares(A @ x - B) + 500 * am.norm(x[:4]) + am.sum_squares(A @ w - B)
    am.Problem(am.Minimize(cost), [am.sum(w) == 1]).solve(method, tol)
    assert not x.value[:4].any()
    assert w.value.min() == 0
    assert abs(w.value.sum() - 1) < 1e-14


@each_method
@pytest.mark.parametrize("atom", [am.sqrt, am.entr, am.geo_mean, lambda u: -am.power(u, 1.5)])
def test_answer_lies_in_the_domain_of_a_constraints_term(atom, method, tol):
    x = am.Variable(8)
    rule = atom(1 - x) >= -1
    am.Problem(am.Minimize(am.sum_squares(x - 3 * C)), [rule]).solve(method, tol)
    assert x.value.max() <= 1
    assert np.max(rule.violation()) <= 10 * tol


def scaled(m, kind, data=1.0, objective=1.0, rows=1.0, columns=1.0):
    """The model in other units. Its optimal value is that in the first ones times a factor."""
    x, columns = m.Variable(8), np.broadcast_to(columns, 8)
    z, residual = m.multiply(columns, x), (data * A * columns) @ x - data * B
    rules = [(np.reshape(rows, (-1, 1)) * G * columns) @ x <= 0.5 * rows]
    row = np.ravel(rows)[0]
    cost, degree = {
        "qp": (m.sum_squares(residual), 2),
        "lasso": (m.sum_squares(residual) + 9 * data**2 * m.norm1(z), 2),
        "lp": (m.norm1(residual), 1),
        "socp": (m.norm(residual), 1),
        "qcqp": (data * C @ z, 1),
        "logistic": (data * m.sum(m.logistic((A * columns) @ x - B)), 1),
        "entropy": (data * (C @ z - m.sum(m.entr(z))), 1),
    }[kind]
    if kind == "socp":
        rules.append(m.norm(row * z) <= row)
    if kind == "qcqp":
        rules.append(row * m.sum_squares(z) <= row)
    return m.Problem(m.Minimize(objective * cost), rules), z, objective * data**degree


@cache
def in_first_units(kind):
    problem = reference(lambda m: scaled(m, kind)[0])
    return problem.value, problem.variables()[0].value


UNITS = [{part: size} for part in ("data", "objective", "rows", "columns") for size in (1e-8, 1e8)]
UNITS += [{"rows": np.logspace(-8, 8, 5)}, {"columns": np.logspace(-8, 8, 8)}]


@pytest.mark.parametrize(
    "units", UNITS, ids=lambda u: "".join(f"{k}{np.max(v) * np.min(v):g}" for k, v in u.items())
)
@pytest.mark.parametrize("kind", ["qp", "lasso", "lp", "socp", "qcqp", "logistic", "entropy"])
def test_units_do_not_change_the_answer(kind, units):
    (problem, z, factor), (value, point) = scaled(am, kind, **units), in_first_units(kind)
    assert problem.solve(max_iter=5000) / factor == pytest.approx(value, rel=1e-5)
    assert problem.status == "optimal"
    assert (G @ z.value).max() <= 0.5 + 1e-5
    np.testing.assert_allclose(z.value, point, atol=5e-3)


FLAT = {
    "log": (lambda x: (-am.log(x), [x >= 1, x <= 1e12]), -np.log(1e12)),
    "slope": (lambda x: (-1e-9 * x, [x >= 0, x <= 1e9]), -1.0),
    "root": (lambda x: (1e-8 * x - am.sqrt(x), []), -2.5e7),
    "far huber": (lambda x: (1e-7 * am.huber(x - 1e8) + 1, []), 1.0),
    "reciprocal": (lambda x: (am.inv_pos(x), [x <= 1e6]), 1e-6),
    "beside a steep term": (lambda x: (am.square(am.Variable() - 1) - 1e-8 * x, [x <= 1e8]), -1.0),
}


@pytest.mark.parametrize("method", ["auto", "apg"])
@pytest.mark.parametrize("name", FLAT)
def test_no_early_stop_on_a_flat_objective(name, method):
    cost, rules = FLAT[name][0](am.Variable())
    problem = am.Problem(am.Minimize(cost), rules)
    with quietly():
        value = problem.solve(method, max_iter=2000)
    # First-order steps may run out, but must say so.
    if method == "auto" or problem.status != "user_limit":
        assert (problem.status, value) == ("optimal", pytest.approx(FLAT[name][1], rel=1e-5))


def test_a_large_row_does_not_excuse_a_small_one():
    x = am.Variable(4)
    rules = [x[0] + x[1] == 1e9, x[2] + x[3] == 1e-4]
    am.Problem(am.Minimize(am.sum_squares(x - 1)), rules).solve()
    assert x.value[2:].sum() == pytest.approx(1e-4, rel=1e-5)


UNATTAINED = {
    "separable": lambda x: am.sum(am.logistic(-am.multiply(np.sign(A @ C), A @ x))),
    "exp": lambda x: am.exp(x[0]),
    "reciprocal": lambda x: am.inv_pos(x[0]),
}


@pytest.mark.parametrize("name", UNATTAINED)
def test_an_infimum_that_is_not_attained_warns(name):
    problem = am.Problem(am.Minimize(UNATTAINED[name](am.Variable(8))))
    with pytest.warns(am.ConvergenceWarning, match="attained"):
        assert 0 <= problem.solve(max_iter=20_000) < 1e-4


@pytest.mark.parametrize("atom", [am.log, am.sqrt])
def test_slow_growth_without_end_is_never_optimal(atom):
    problem = am.Problem(am.Maximize(atom(am.Variable())))
    with quietly():
        problem.solve(max_iter=2000)
    assert problem.status != "optimal"
