"""`find_repair`: its size, its signs, its exact zeros and its refusals."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import apgmodel as am


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_repair_is_least_and_sparse_and_enough(seed):
    rng = np.random.default_rng(seed)
    A, b, weights = rng.normal(size=(40, 5)), rng.normal(1, 1, 40), rng.uniform(1, 3, 40)
    x = am.Variable(5)
    rule = A @ x <= b
    problem = am.Problem(am.Minimize(am.sum(x)), [rule])
    change = problem.find_repair(weights={rule: weights})[rule]
    bounds = [(None, None)] * 5 + [(0, None)] * 40
    least = linprog(np.r_[np.zeros(5), weights], np.c_[A, -np.eye(40)], b, bounds=bounds)
    assert change == pytest.approx(least.x[5:], abs=1e-6)
    assert np.array_equal(change != 0, least.x[5:] > 1e-9) and change.any()
    assert problem.status is None and x.value is None


def test_the_change_is_of_the_side_that_was_written_on_the_right():
    x = am.Variable(bounds=[0, 1], name="x")
    for rule, expected in [(x >= 3, -2), (x <= -3, 3), (x == 3, -2), (x + 1 <= x / 2, 1)]:
        repair = am.Problem(am.Minimize(x), [rule]).find_repair()
        assert repair[rule] == pytest.approx(expected)
    assert str(am.Problem(am.Minimize(x), [x >= 3]).find_repair()).endswith("x >= 3: -2")


def test_a_variable_stands_for_its_bounds():
    x = am.Variable(3, bounds=[0, 1])
    problem = am.Problem(am.Minimize(0), [x == [3, 0.5, -1]])
    assert problem.find_repair([x])[x] == pytest.approx([2, 0, -1])


def test_of_equally_cheap_repairs_one_with_few_entries_is_taken():
    x = am.Variable(6)
    top = x <= 1
    change = am.Problem(am.Minimize(0), [top, am.sum(x) == 9]).find_repair([top])[top]
    assert np.count_nonzero(change) == 1 and change.sum() == pytest.approx(3)


def test_an_infinite_weight_forbids_a_change():
    x = am.Variable(2)
    top = x <= 1
    problem = am.Problem(am.Minimize(0), [top, 2 * x[0] + x[1] == 5])
    assert problem.find_repair([top])[top] == pytest.approx([1, 0])
    assert problem.find_repair([top], [[np.inf, 1]])[top] == pytest.approx([0, 2])


def test_cones():
    x, X = am.Variable(2, bounds=[3, 4]), am.Variable((2, 2), symmetric=True, bounds=[-2, -1])
    cases = [(am.SOC(1, x), 18**0.5 - 1), (am.ExpCone(x[0], 1, 2), np.exp(3) - 2), (X >> 0, 2)]
    for rule, expected in cases:
        assert am.Problem(am.Minimize(0), [rule]).find_repair()[rule] == pytest.approx(expected)


def test_a_geometric_program_is_repaired_in_its_own_units():
    x, y = am.Variable(pos=True), am.Variable(pos=True)
    rules = [x * y >= 12, x <= 2, y <= 3]
    repair = am.Problem(am.Minimize(x * y), rules).find_repair(rules[:1])
    assert repair[rules[0]] == pytest.approx(-6)


def test_integers_stay_whole():
    k = am.Variable(integer=True)
    rule = 4 * k == 5
    assert am.Problem(am.Minimize(0), [rule]).find_repair()[rule] == pytest.approx(-1)


def test_a_feasible_problem_needs_no_change():
    rule = am.Variable(3) <= 1
    repair = am.Problem(am.Minimize(0), [rule]).find_repair()
    assert not repair[rule].any() and str(repair) == "Nothing needs to change."


def test_refusals():
    x, y = am.Variable(2, nonneg=True), am.Variable()
    guilty, other = x <= -1, y <= 1
    problem = am.Problem(am.Minimize(0), [guilty, other])
    for arguments, message in [
        (([other],), "no change of these constraints"),
        (([x <= -1],), "not part of this problem"),
        (([y],), "no bound"),
        (([guilty], [0]), "must be positive"),
        (([guilty, other], [1]), "1 weights for 2"),
        (([guilty], [[1, 2, 3]]), "does not fit"),
        (([guilty], {other: 1}), "not to be repaired"),
    ]:
        with pytest.raises(ValueError, match=message):
            problem.find_repair(*arguments)
    with pytest.raises(TypeError, match="constraints and Variables"):
        problem.find_repair([3])
    with pytest.raises(am.SolverError, match="could not finish"):
        problem.find_repair(max_iter=0)


def test_weights_may_come_from_an_iterator():
    x = am.Variable()
    rules = [x <= 0, x >= 1]
    repair = am.Problem(am.Minimize(0), rules).find_repair(weights=iter([3.0, 1.0]))
    assert [repair[rule] for rule in rules] == pytest.approx([0, -1])
    top = am.Variable(2, bounds=[1, 2]) <= 0
    repair = am.Problem(am.Minimize(0), [top]).find_repair(weights=iter([3.0, 1.0]))
    assert repair[top] == pytest.approx([1, 1])


def test_ctrl_c_while_ties_are_broken_keeps_the_least_repair_and_warns(monkeypatch):
    solve, calls = am.Problem._solve, itertools.count()

    def press_ctrl_c(record):
        raise KeyboardInterrupt

    def interrupt_the_second(problem, options):
        return solve(problem, replace(options, callback=press_ctrl_c if next(calls) else None))

    monkeypatch.setattr(am.Problem, "_solve", interrupt_the_second)
    x = am.Variable(6)
    top = x <= 1
    problem = am.Problem(am.Minimize(0), [top, am.sum(x) == 9, x[0] >= 2, x[1] >= 2])
    with pytest.warns(am.ConvergenceWarning, match="interrupted"):
        assert problem.find_repair([top])[top].sum() == pytest.approx(3)
