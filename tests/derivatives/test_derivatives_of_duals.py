"""The duals' derivatives against central differences, and a state that outlives its solve."""

import numpy as np
import pytest
from differences import direction, inner
from test_derivatives_of_models import complex_data, data, definite, nearest, positive

import apgmodel as am


def simplex(rng):
    x = am.Variable(5)
    return nearest(rng, x, x >= 0.01 * positive(rng, 5), positive(rng, 5) @ x == positive(rng))


def coupled_rows(rng):
    x = am.Variable(4)
    return nearest(rng, x, data(rng, 3, 4) @ x <= -positive(rng, 3), data(rng, 4) @ x == 1)


def ball(rng):
    x = am.Variable(4)
    return nearest(rng, x, 2 * am.norm(x - data(rng, 4)) <= 0.3 * positive(rng))


def weighted_atoms(rng):
    x, t = am.Variable(4), am.Variable()
    rules = [positive(rng) * am.norm1(x) <= t, positive(rng) * am.log_sum_exp(x) <= 2.0]
    return am.Problem(am.Maximize(-am.sum_squares(x - 3 * positive(rng, 4)) - t**2 / 9), rules)


def cones(rng):
    x, X = am.Variable(9), am.Variable((3, 3), symmetric=True)
    rules = [
        am.SOC(x[0] - 2, data(rng, 2, 2) @ x[1:3]),
        am.ExpCone(x[3] + 2, positive(rng) * x[4], x[5]),
        am.PowCone3D(x[6], x[7], x[8] + 3, am.Parameter(value=0.3)),
        X >> definite(rng, 3, symmetric=True),
    ]
    cost = am.sum_squares(x - positive(rng, 9)) + am.sum_squares(X - 1.2 * np.eye(3))
    return am.Problem(am.Minimize(cost), rules)


def mirrored_rows(rng):
    X = am.Variable((3, 3), symmetric=True)
    return nearest(rng, X, positive(rng) - 1.5 <= X)


def complex_cones(rng):
    z, Z = am.Variable(3, complex=True), am.Variable((2, 2), hermitian=True)
    rules = [complex_data(rng, 3) @ z == 1j, am.SOC(0.1 * positive(rng), z[:2]), Z >> 0]
    H = am.Parameter((2, 2), hermitian=True, value=np.array([[1, 2j], [-2j, 0.5]]))
    cost = am.sum_squares(z - complex_data(rng, 3)) + am.sum_squares(Z - H)
    return am.Problem(am.Minimize(cost), rules)


def geometric(rng):
    x = am.Variable(2, pos=True)
    cost = positive(rng) / x[0] + 1 / am.prod(x)
    return am.Problem(am.Minimize(cost), [positive(rng, 2) @ x <= positive(rng)])


def flat(duals):
    parts = [part for dual in duals for part in (dual if isinstance(dual, list) else [dual])]
    return np.concatenate([np.ravel(part) for part in parts])


def random_like(dual, rng):
    if isinstance(dual, list):
        return [random_like(part, rng) for part in dual]
    real, imag = rng.standard_normal((2, *np.shape(dual)))
    return real + 1j * imag if np.iscomplexobj(dual) else real


@pytest.mark.parametrize(
    "build",
    [simplex, coupled_rows, ball, weighted_atoms, cones, mirrored_rows, complex_cones, geometric],
)
def test_the_duals_move_as_predicted(build):
    rng, options, step = np.random.default_rng(1), {"gp": build is geometric}, 1e-3
    problem = build(rng)
    rules, parameters = problem.constraints, problem.parameters()
    problem.solve(requires_grad=True, **options)
    for p in parameters:
        p.delta = direction(p, rng)
    for x in problem.variables():
        x.gradient = 0.0
    for rule in rules:
        rule.gradient = random_like(rule.dual_value, rng)
    problem.derivative()
    problem.backward()
    deltas = flat(rule.delta for rule in rules)
    assert all(np.abs(flat([rule.delta])).max() > 1e-3 for rule in rules)
    forward = inner([flat(rule.gradient for rule in rules)], [deltas])
    assert inner([p.gradient for p in parameters], [p.delta for p in parameters]) == pytest.approx(
        forward, rel=1e-7
    )
    ends, start = [], [np.array(p.value) for p in parameters]
    for sign in (1, -1):
        for p, value in zip(parameters, start, strict=True):
            p.value = value + sign * step * p.delta
        problem.solve(tol=1e-10, **options)
        ends.append(flat(rule.dual_value for rule in rules))
    measured = (ends[0] - ends[1]) / (2 * step)
    np.testing.assert_allclose(deltas, measured, atol=1e-3 * np.abs(deltas).max())


def test_a_dual_that_is_not_unique_is_named():
    x, total = am.Variable(3), am.Parameter(value=1.0)
    rules = [x[0] + x[1] == total, x[1] + x[2] == 1, x[0] - x[2] == total - 1]
    problem = am.Problem(am.Minimize(am.sum_squares(x)), rules)
    problem.solve(requires_grad=True)
    problem.backward()
    rules[0].gradient = 1.0
    with pytest.warns(UserWarning, match="duals have no derivative here.*is not unique"):
        problem.backward()
    rules[0].gradient = [1.0, 2.0]
    with pytest.raises(ValueError, match=r"gradient of .* must have the shape \(\)"):
        problem.backward()


@pytest.mark.parametrize("build", [simplex, coupled_rows, weighted_atoms, cones])
def test_a_kept_state_outlives_new_values_and_further_solves(build):
    rng = np.random.default_rng(1)
    problem, twin = build(rng), build(np.random.default_rng(1))
    states = []
    for each in (problem, twin):
        each.solve()
        states.append(each._derivatives("kept", True).kept())
    for p in problem.parameters():
        p.value = p.value + 0.1 * direction(p, rng)
    problem.solve(requires_grad=True)
    problem.backward()
    found = [
        state.pullback(dict.fromkeys([each.variables()[0], each.constraints[0]], 1.0)).values()
        for state, each in zip(states, (problem, twin), strict=True)
    ]
    np.testing.assert_allclose(flat(found[0]), flat(found[1]), rtol=1e-7, atol=1e-10)
