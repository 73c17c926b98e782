"""solve(qcp=True), against closed forms and convex restatements."""

import itertools
import math
import pickle
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import apgmodel as am
from apgmodel.solving import bisection, quasiconvex
from apgmodel.solving.solver import Solver


def built(text, m=am):
    names = {"x": m.Variable(name="x"), "v": m.Variable(3, name="v")}
    names |= {name: m.Variable(name=name, nonneg=True) for name in "pq"}
    return eval(text, {**vars(m), "np": np, "n": m.Variable(name="n", nonpos=True), **names})


@pytest.mark.parametrize(
    "text",
    [
        *("x / p", "x / n", "p / x", "square(x) / sqrt(p)", "sqrt(p) / exp(x)", "abs(x) / exp(p)"),
        *("p * q", "p * n", "x * p", "sqrt(p) * (q + 1)", "square(p) * q", "x / p + x / q"),
        *("ceil(x)", "floor(square(x))", "-2 * sign(x)", "exp(x / p) + 1", "length(v)"),
        *("length(abs(v))", "length(abs(v) - 1)", "maximum(ceil(x), p / q)", "min(ceil(v))"),
        *("sum(ceil(v))", "sum(x / p)", "dist_ratio(v, np.ones(3), np.zeros(3))", "sqrt(p)"),
    ],
)
def test_the_rules_are_cvxpys(text):
    ours, theirs = built(text), built(text, cp)
    assert ours.is_quasiconvex() == theirs.is_quasiconvex()
    assert ours.is_quasiconcave() == theirs.is_quasiconcave()


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        ("Minimize(x / p), [x == 12, p <= 6]", 2),
        ("Maximize(x / n), [x == 12, n >= -6]", -2),
        ("Minimize(x / p), [x >= -3, p >= 2]", -1.5),
        ("Maximize(sqrt(p) / exp(p)), []", math.sqrt(0.5 / math.e)),
        ("Minimize(-sqrt(x) / p), [exp(x) <= p]", -math.sqrt(0.5 / math.e)),
        ("Minimize((square(x) + 1) * inv_pos(x + 1)), []", 2 * math.sqrt(2) - 2),
        ("Maximize((sqrt(p) + 2) * (q + 1)), [p <= 4, q <= 9]", 40),
        ("Minimize(p * n), [p - n <= 4]", -4),
        ("Minimize(exp(x / p) + 5), [x >= 2, p <= 4]", math.exp(0.5) + 5),
        ("Minimize(log(p / q)), [p >= 2, q <= 4]", math.log(0.5)),
        ("Maximize(1 / (p / q + 1)), [p >= 2, q <= 4]", 2 / 3),
        ("Minimize(sqrt(x)), [x >= 4]", 2),
        ("Minimize(sqrt(x) + 1), []", 1),
        ("Minimize(max(hstack([p / q, 4 * q / p]))), [p + q == 1]", 2),
        ("Minimize(norm_inf(x / (p + 1) - np.array([1, 4]))), [p <= 1]", 1.5),
        ("Minimize(0.5 * ceil(x)), [x >= 10.2]", 5.5),
        ("Minimize(floor(x) + 3), [x >= -3.5]", -1),
        ("Maximize(min(ceil(v))), [v <= np.array([15.8, 20, 31])]", 16),
        ("Maximize(floor(x)), [square(x) <= 1000]", 31),
        ("Minimize(ceil(x)), [x >= -0.5]", 0),
        ("Minimize(sign(x)), [x <= 3, x >= -2]", -1),
        ("Maximize(sign(x)), [x <= 3, x >= -2]", 1),
        ("Maximize(sign(x)), [x <= -1]", -1),
        ("Minimize(length(v)), [v[0] + v[1] == 2, v[1] >= 1]", 2),
        ("Minimize(length(v)), [norm(v - 1) <= 2]", 0),
        ("Minimize(dist_ratio(v, np.ones(3), np.zeros(3))), [v <= 0.8]", 0.25),
        ("Minimize(dist_ratio(v, np.ones(3), np.zeros(3))), [norm(v) <= 2]", 0),
        ("Maximize(x), [ceil(x) <= 3.5]", 3),
        ("Maximize(x), [floor(x) <= 3]", 3.9999),
        ("Minimize(p + q), [p * q >= 4, p / q >= 4]", 5),
        ("Minimize(x), [exp(ceil(x)) >= -5, x >= 1]", 1),
        ("Minimize(0), [inv_pos(ceil(p)) <= -5]", math.inf),
        ("Minimize(length(v)), [v == -1, ceil(v) >= 1]", math.inf),
        ("Maximize(p * q), [p + q <= -1]", -math.inf),
        ("Maximize(p / q), [p >= 1]", math.inf),
        ("Minimize(ceil(x)), []", -math.inf),
    ],
)
def test_small_models(text, optimum):
    problem = am.Problem(*built(text))
    assert problem.is_dqcp()
    assert problem.solve(qcp=True) == pytest.approx(optimum, rel=3e-6, abs=1e-7)
    if math.isfinite(optimum):
        assert problem.status == "optimal"
        assert problem.objective.value == pytest.approx(problem.value)
        assert all(np.max(rule.violation()) <= 1e-5 for rule in problem.constraints)
    else:
        assert all(variable.value is None for variable in problem.variables())


def sharpe(seed=0, scale=1.0, cash=0.5):
    rng = np.random.default_rng(seed)
    gain, F, w = rng.uniform(0.5, 1.5, 8), rng.normal(size=(12, 8)), am.Variable(8, nonneg=True)
    problem = am.Problem(
        am.Maximize(scale * gain @ w / (cash + am.norm(F @ w))), [am.sum(w) == 1] if cash else []
    )
    # Charnes and Cooper's change of variables.
    y = cp.Variable(8, nonneg=True)
    convex = cp.Problem(cp.Maximize(gain @ y), [cash * cp.sum(y) + cp.norm(F @ y) <= 1])
    return problem, scale * convex.solve(solver="CLARABEL")


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_relative_accuracy_at_any_size(scale):
    problem, optimum = sharpe(scale=scale)
    assert problem.solve(qcp=True) == pytest.approx(optimum, rel=3e-6, abs=0)
    assert problem.status == "optimal" and len(problem.result.history) <= 15
    p, q = am.Variable(nonneg=True), am.Variable(nonneg=True)
    area = am.Problem(am.Maximize(p * q), [p + 4 * q <= 4 * math.sqrt(scale)])
    assert area.solve(qcp=True) == pytest.approx(scale, rel=3e-6, abs=0)


def test_a_ratio_that_is_zero_over_zero_at_a_feasible_point():
    problem, optimum = sharpe(cash=0.0)
    assert problem.solve(qcp=True) == pytest.approx(optimum, rel=1e-5)


def test_an_optimum_where_the_denominator_is_a_millionth_of_the_start():
    p = am.Variable(nonneg=True, value=1.0)
    problem = am.Problem(am.Minimize(am.exp((2 * p + 1e-6) / (p + 1e-6))), [p <= 1])
    assert problem.solve(qcp=True) == pytest.approx(math.e)


def test_a_ratio_over_a_cone_is_not_read_off_rounding_errors_at_its_tip():
    rng = np.random.default_rng(2)
    gain, F, G = rng.uniform(0.5, 1.5, 8), rng.normal(size=(12, 8)), rng.normal(size=(4, 8))
    w, y = am.Variable(8, nonneg=True), cp.Variable(8, nonneg=True)
    problem = am.Problem(am.Maximize(gain @ w / am.norm(F @ w)), [G @ w <= 0])
    convex = cp.Problem(cp.Maximize(gain @ y), [G @ y <= 0, cp.norm(F @ y) <= 1])
    assert problem.solve(qcp=True) == pytest.approx(convex.solve(solver="CLARABEL"), rel=1e-5)


def test_eigenvalue_ratios():
    rng = np.random.default_rng(0)
    G, H = rng.normal(size=(2, 4, 4))
    A, B, d = G + G.T, H @ H.T + np.eye(4), am.Variable(4)
    problem = am.Problem(am.Minimize(am.gen_lambda_max(A + am.diag(d), B)), [d >= 1])
    largest = scipy.linalg.eigh(A + np.eye(4), B, eigvals_only=True)[-1]
    assert problem.solve(qcp=True) == pytest.approx(largest, rel=1e-5)
    X = am.Variable((2, 2))
    problem = am.Problem(am.Minimize(am.condition_number(X)), [am.diag(X) == [2, 3], X[0, 1] >= 1])
    assert problem.solve(qcp=True) == pytest.approx(np.linalg.cond([[2, 1], [1, 3]]), rel=1e-5)


@pytest.mark.parametrize("hints", [{"low": 0, "high": 9}, {"low": 8}, {"high": 1e-3}])
def test_a_wrong_guess_does_not_change_the_answer(hints):
    problem, optimum = sharpe()
    assert problem.solve(qcp=True, **hints) == pytest.approx(optimum, rel=3e-6)


def test_it_compiles_once_for_all_levels_and_parameters():
    p, q, budget = am.Variable(nonneg=True), am.Variable(nonneg=True), am.Parameter(value=2.0)
    problem = am.Problem(am.Maximize(p * q), [p + q <= budget])
    lowering = problem._modes.compilation("qcp")._lowering
    assert problem.solve(qcp=True) == pytest.approx(1)
    budget.value = 6
    assert problem.solve(qcp=True) == pytest.approx(9)
    assert problem._modes.compilation("qcp")._lowering is lowering
    results = am.sweep(problem, budget, [2, -1, 4], qcp=True)
    assert [result.value for result in results] == pytest.approx([1, -np.inf, 4])
    assert results[2][p] == pytest.approx(2, rel=1e-3)
    assert results[1].conflicts[0] is problem.constraints[0]
    assert pickle.loads(pickle.dumps(problem)).solve(qcp=True) == pytest.approx(9)


def test_an_undecided_step_is_not_taken_for_infeasible(monkeypatch):
    solve = Solver.solve

    def stalls_after_the_first(self, options):
        result, stats = solve(self, options)
        if next(calls):
            result = replace(result, status="user_limit", certificate=None)
        return result, stats

    problem, optimum = sharpe()
    calls = itertools.count()
    monkeypatch.setattr(Solver, "solve", stalls_after_the_first)
    with pytest.warns(am.ConvergenceWarning, match="inf]"):
        assert problem.solve(qcp=True) < optimum
    assert problem.status == "user_limit" and problem.objective.value == problem.value


def test_the_limits_cover_the_whole_search(monkeypatch):
    problem, _ = sharpe()
    problem.solve(qcp=True)
    half = problem.result.iterations // 2
    with pytest.warns(am.ConvergenceWarning, match="iteration limit"):
        (problem := sharpe()[0]).solve(qcp=True, max_iter=half)
    assert problem.result.iterations == half and problem.status == "user_limit"
    with pytest.warns(am.ConvergenceWarning, match="callback"):
        sharpe()[0].solve(qcp=True, callback=lambda record: record.iteration > half)
    # On this clock each step takes 100 seconds.
    monkeypatch.setattr(bisection.Bisection, "_seconds", lambda search: 100.0 * search.solves)
    with pytest.warns(am.ConvergenceWarning, match="time limit"):
        (problem := sharpe()[0]).solve(qcp=True, time_limit=150)
    assert len(problem.result.history) <= 2 and problem.objective.value == problem.value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Minimize(p / x), []", "sign of the denominator x"),
        ("Minimize(x / p + x / q), []", "more than one of its terms"),
        ("Minimize(square(x) / exp(p)), []", r"denominator exp\(p\) must be concave"),
        ("Maximize(length(v)), []", "quasiconvex only"),
        ("Minimize(x), [x / p <= q]", "one side must be a constant"),
        ("Minimize(x), [ceil(x) == 1]", "must be affine"),
        ("Minimize(Variable(pos=True) * Variable(pos=True)), []", "gp=True"),
    ],
)
def test_a_refusal_names_the_term(text, words):
    problem = am.Problem(*built(text))
    assert not problem.is_dqcp()
    with pytest.raises(am.error.DQCPError, match=words):
        problem.solve(qcp=True)


def test_it_is_told_its_mode_and_explained(capsys):
    problem, _ = sharpe()
    with pytest.raises(am.DCPError, match=r"solve\(qcp=True\)"):
        problem.solve()
    assert quasiconvex.BISECTION in problem.explain().algorithm
    problem.solve(qcp=True, verbose=True)
    assert "optimum in" in capsys.readouterr().out
    explanation = problem.explain()
    assert any(part.subject is problem.constraints[0] for part in explanation.parts)
    assert "slack" in str(explanation) and "slack" in explanation._repr_markdown_()


def test_an_unbounded_ratio_whose_first_step_has_another_epigraph():
    problem = am.Problem(*built("Maximize(sqrt(p) / (q + 1)), []"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.ConvergenceWarning)
        assert problem.solve(qcp=True, method="apg", max_iter=400) > 2
    assert problem.status in ("unbounded", "user_limit")


def test_a_point_beyond_a_level_that_was_ruled_out_is_not_called_optimal(monkeypatch):
    def update(bracket, cost, *_, **__):
        bracket.high = min(bracket.high, cost)
        # Stands for a step whose rounding rules out all but a little of the way.
        bracket.low = bracket.high - 1e-2 * abs(bracket.high)

    monkeypatch.setattr(bisection.Bracket, "update", update)
    problem, optimum = sharpe()
    with pytest.warns(am.ConvergenceWarning, match="no more progress"):
        assert problem.solve(qcp=True) <= optimum * (1 + 1e-6)
    assert problem.status == "user_limit"


@pytest.mark.parametrize("seed", range(3))
def test_a_ratio_that_is_unbounded_where_its_denominator_cancels_is_not_optimal(seed):
    F, w = np.random.default_rng(seed).normal(size=(2, 12)), am.Variable(12, nonneg=True)
    F -= F.mean(axis=1, keepdims=True)
    problem = am.Problem(am.Maximize(am.sum(w) / (am.norm(F @ w) + 1)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.ConvergenceWarning)
        problem.solve(qcp=True)
    assert problem.status in ("unbounded", "user_limit")
