"""Models with integer variables: CVXPY finds the integers, and our engine the duals."""

import sys

import cvxpy
import numpy as np
import pytest

import apgmodel as am
from apgmodel.interop import mixed_integer


def commitment(cp, demand=8):
    on, made = cp.Variable(3, boolean=True), cp.Variable(3, nonneg=True)
    cost = np.array([1, 2, 3]) @ made + np.array([8, 1, 1]) @ on
    return cp.Problem(cp.Minimize(cost), [cp.sum(made) >= demand, made <= 5 * on]), on


def test_the_result_says_who_found_it_and_has_duals():
    problem, on = commitment(am)
    assert problem.solve(solver="HIGHS") == pytest.approx(20)
    assert on.value.tolist() == problem.result[on].tolist() == [1, 1, 0]
    assert problem.solver_stats.solver_name == "HIGHS" and problem.is_mixed_integer()
    assert "HIGHS found" in problem.result.message and "does not cover" in problem.result.message
    assert problem.constraints[0].dual_value == pytest.approx(2)
    assert problem.constraints[1].dual_value[:2] == pytest.approx([1, 0], abs=1e-6)
    assert on.reduced_cost[:2] == pytest.approx([3, 1])


def test_a_parameter_changes_the_integers_and_the_status():
    demand = am.Parameter()
    problem, on = commitment(am, demand)
    with pytest.raises(am.ParameterError):
        problem.solve()
    for demand.value in (3, 12, 16):
        theirs, their_on = commitment(cvxpy, demand.value)
        assert problem.solve() == pytest.approx(theirs.solve())
        assert problem.status == theirs.status and np.array_equal(on.value, their_on.value)
    assert problem.status == "infeasible" and problem.constraints[0].dual_value is None


def test_only_the_listed_entries_are_whole():
    x = am.Variable(3, integer=[(0, 2)])
    am.Problem(am.Maximize(am.sum(x)), [x <= 2.5]).solve()
    assert x.value.tolist() == [2, 2.5, 2]


def test_the_solver_and_its_options_reach_cvxpy(monkeypatch):
    seen, solve = {}, cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda p, **k: seen.update(k) or solve(p, **k))
    commitment(am)[0].solve(solver="HIGHS", mip_rel_gap=0.01, time_limit=1000, tol=1e-7)
    assert (seen["solver"], seen["mip_rel_gap"], seen["time_limit"]) == ("HIGHS", 0.01, 1000)
    assert "tol" not in seen


def test_a_missing_solver_or_extra_is_named(monkeypatch):
    k = am.Variable(2, integer=True)
    problem = am.Problem(am.Minimize(am.norm(k - 0.4)))
    with pytest.raises(am.SolverError, match="pip install pyscipopt"):
        problem.solve(solver="HIGHS")
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r"apgmodel\[cvxpy\]"):
        problem.solve()


def test_what_needs_a_continuous_model_refuses():
    demand = am.Parameter(value=8)
    problem, _ = commitment(am, demand)
    problem.solve()
    for call in (
        *(problem.compile, problem.explain, problem.cross_check),
        lambda: problem.compare(["auto"]),
        lambda: problem.sensitivity(demand),
        lambda: problem.solve(gp=True),
    ):
        with pytest.raises(ValueError, match="integer"):
            call()


def test_integers_that_leave_a_weakly_infeasible_model_are_not_called_optimal(monkeypatch):
    on, s = am.Variable(boolean=True), am.Variable()
    problem = am.Problem(am.Minimize(on), [am.exp(s) <= on])
    # An integer solver accepts this point, which misses the constraint by 1e-13.
    point = {on: np.array(0.0), s: np.array(-30.0)}
    answer = mixed_integer.IntegerAnswer("MOSEK", "optimal", 0.0, point, None)
    monkeypatch.setattr(mixed_integer, "solve_with_cvxpy", lambda *_: answer)
    with pytest.warns(am.ConvergenceWarning, match="ended infeasible_inaccurate"):
        problem.solve()
    assert problem.status == "optimal_inaccurate" and s.value == -30
    assert problem.constraints[0].dual_value is None
