"""Active-set steps: alone on each kind of row, from the last solve, and where they must give up."""

import cvxpy
import numpy as np
import pytest
import resolves
from referee import reference

import apgmodel as am

RNG = np.random.default_rng(0)
A, b, c = RNG.standard_normal((12, 6)), RNG.standard_normal(12), RNG.standard_normal(6)
MODELS = {
    "inequalities": lambda cp, x: (-A.sum(axis=0) @ x, [A @ x <= 1 + abs(b)]),
    "equalities and bounds": lambda cp, x: (
        cp.sum_squares(A @ x - b),
        [A[:2] @ x == 0.1, x >= -0.1, x <= 0.2],
    ),
    "repeated rows": lambda cp, x: (cp.sum_squares(x - c), [A @ x <= 0.1, 2 * A @ x <= 0.2]),
    "hinges": lambda cp, x: (cp.norm1(A @ x - b) + 0.1 * cp.norm1(x - c), []),
    "maximum": lambda cp, x: (cp.max(A @ x - b), [cp.sum(x) == 1, x >= 0]),
    "leverage": lambda cp, x: (cp.sum_squares(x - c), [cp.norm1(x) <= 1, A[0] @ x == 0]),
    "long only": lambda cp, x: (c @ x, [cp.norm1(x) <= 1, x >= 0, A[0] @ x <= 0.1]),
}
CURVED = {
    "cone": lambda cp, x: (c @ x, [cp.norm(A @ x - b) <= 6 + x[0]]),
    "ellipsoid": lambda cp, x: (c @ x, [cp.sum_squares(A @ x) <= 1, x >= -0.1]),
    "logarithms": lambda cp, x: (cp.norm(A @ x), [cp.sum(cp.log(x)) >= 1]),
}


def builder(name):
    def build(cp):
        cost, rules = (MODELS | CURVED)[name](cp, cp.Variable(6))
        return cp.Problem(cp.Minimize(cost), rules)

    return build


@pytest.mark.parametrize("name", MODELS)
def test_small_models_need_no_other_steps(name):
    problem = builder(name)(am)
    assert problem.solve() == pytest.approx(reference(builder(name)).value, rel=1e-6)
    assert (problem.status, problem.result.steps) == ("optimal", ("active-set",))
    assert problem.explain().steps == ("active-set",)
    problem.solve()
    assert problem.result.iterations == 0


@pytest.mark.parametrize("name", CURVED)
def test_curved_models_are_left_to_other_steps(name):
    problem = builder(name)(am)
    assert problem.solve() == pytest.approx(reference(builder(name)).value, rel=1e-6)
    assert problem.status == "optimal" and "active-set" not in problem.result.steps


@pytest.mark.parametrize("horizon", [5, 20], ids=["dense", "sparse"])
def test_a_control_loop_factors_once(horizon, monkeypatch):
    results, solve = [], am.Problem.solve

    def noted(problem, **options):
        value = solve(problem, **options)
        results.append(problem.result)
        return value

    monkeypatch.setattr(am.Problem, "solve", noted)
    values = resolves.control_loop(am, horizon=horizon)
    expected = resolves.control_loop(cvxpy, horizon=horizon, solver="CLARABEL")
    assert values == pytest.approx(expected, rel=1e-5)
    assert {result.steps for result in results[2:]} == {("active-set",)}
    assert sum(result.factorizations for result in results[2:]) == 0
    assert sum(result.iterations for result in results[2:]) <= 600


@pytest.mark.parametrize("changed", ["weight", "matrix", "side", "bound", "radius"])
def test_nothing_stale_is_kept(changed):
    def build(cp, given):
        x = cp.Variable(6)
        cost = given["weight"] * cp.sum_squares(given["matrix"] @ x - b) + cp.sum_squares(x - c)
        rules = [A[:3] @ x <= given["side"], x >= -given["bound"], cp.norm1(x) <= given["radius"]]
        return cp.Problem(cp.Minimize(cost), rules)

    data = {"weight": 1.0, "matrix": A, "side": 0.1, "bound": 0.2, "radius": 1.0}
    parameter = am.Parameter(np.shape(data[changed]), nonneg=changed != "matrix")
    problem = build(am, data | {changed: parameter})
    for factor in (1.0, 3.0, 0.1, 30.0):
        parameter.value = factor * data[changed]
        expected = reference(lambda cp: build(cp, data | {changed: parameter.value}))
        assert problem.solve() == pytest.approx(expected.value, rel=1e-6)
        assert problem.result.steps == ("active-set",)


def test_a_status_may_change_between_solves():
    x, top, cost = am.Variable(2), am.Parameter(), am.Parameter(2)
    problem = am.Problem(am.Minimize(cost @ x), [x[0] + x[1] >= 1, 2 * x[0] + 2 * x[1] <= top])
    for top.value, cost.value, status in [
        (4, [1, 1], "optimal"),
        (1, [1, 1], "infeasible"),
        (4, [-1, -1], "optimal"),
        (4, [1, 1.001], "unbounded"),
        (6, [-1, -1], "optimal"),
    ]:
        problem.solve()
        assert problem.status == status
    assert problem.value == pytest.approx(-3)


def test_no_point_is_proposed_from_a_flat_face():
    """The proximal term alone would make a short step look like convergence."""
    times, w = 1.7e9 + 0.03 * np.arange(12), am.Variable(2)
    fit = am.sum_squares(w[0] + times * w[1] - b - np.arange(12))
    problem = am.Problem(am.Minimize(fit), [w[0] + w[1] <= 1e12])
    least = np.polyfit(np.arange(12), b + np.arange(12), 1, full=True)[1][0]
    assert problem.solve() == pytest.approx(least, rel=1e-4)
    assert problem.result.steps[0] == "active-set" != problem.result.steps[-1]


@pytest.mark.parametrize("dust", [0.0, 1e-8])
def test_a_degenerate_backtest_is_finished_by_active_set_steps(dust):
    """Its limit on leverage repeats its budget, and its holdings come from the last answer."""
    rng, n, days = np.random.default_rng(1), 20, 3
    held, gain, risk = am.Parameter(n + 1), am.Parameter(n), am.Parameter((n, n))
    cost, rules, w = 0, [], held
    for _ in range(days):
        last, w, trade = w, am.Variable(n + 1), am.Variable(n + 1)
        cost += 3 * am.sum_squares(risk @ w[:-1]) + 5e-4 * am.norm1(trade[:-1]) - gain @ w[:-1]
        rules += [w == last + trade, am.sum(trade) == 0, w[:-1] >= 0, am.norm1(w[:-1]) <= 1]
    problem, returns = am.Problem(am.Minimize(cost), rules), rng.normal(1e-3, 1e-2, (120, n))
    held.value, steps = np.eye(n + 1)[-1], []
    for day in range(8):
        seen = returns[day : day + 100]
        gain.value, risk.value = seen.mean(axis=0), np.linalg.cholesky(np.cov(seen.T)).T
        problem.solve()
        steps.append(problem.result.steps)
        grown = w.value * np.append(1 + returns[day + 100], 1)
        held.value = grown / grown.sum() + dust * rng.random(n + 1)
    assert set(steps[1:]) == {("active-set",)}
