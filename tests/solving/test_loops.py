"""A problem that is solved again with new Parameters keeps its analysis, and takes few calls."""

import sys
from unittest import mock

import cvxpy
import loop_models
import numpy as np
import pytest
import sequence_models

import apgmodel as am
from apgmodel.model.lifting.template import Template
from apgmodel.numerics.linalg.pattern import Pattern

LOOPS = sequence_models.SUITE | loop_models.SUITE
# The solves after which the patterns are settled, and the failed trials have begun to rest.
SETTLING = 4


class Loop:
    def __init__(self, name, seed=1):
        self.build, self._advance = LOOPS[name](np.random.default_rng(seed))
        self.problem, self._parameters, self.x = self.build(am)
        self._solves = 0

    def advance(self):
        self.data = self._advance(self._solves, self.x.value)
        for parameter, value in zip(self._parameters, self.data, strict=True):
            parameter.value = value
        self._solves += 1

    def solve(self, times=1):
        for _ in range(times):
            self.advance()
            self.problem.solve()
            assert self.problem.status == "optimal"
        return self.problem.result


def python_calls(run):
    calls = 0

    def count(frame, event, argument):
        nonlocal calls
        calls += event == "call"

    sys.setprofile(count)
    try:
        run()
    finally:
        sys.setprofile(None)
    return calls


@pytest.mark.parametrize("name", LOOPS)
def test_a_warm_answer_is_that_of_cvxpy(name):
    loop = Loop(name)
    loop.solve(SETTLING + 2)
    twin, parameters, _ = loop.build(cvxpy)
    for parameter, value in zip(parameters, loop.data, strict=True):
        parameter.value = value
    assert loop.problem.value == pytest.approx(twin.solve("CLARABEL"), rel=2e-5, abs=1e-8)


@pytest.mark.parametrize("name", sequence_models.SUITE)
def test_nothing_is_lifted_or_ordered_again(name):
    loop = Loop(name)
    loop.solve(SETTLING)
    with (
        mock.patch.object(Template, "__init__", side_effect=AssertionError),
        mock.patch.object(Pattern, "__init__", side_effect=AssertionError),
    ):
        loop.solve(2)


@pytest.mark.parametrize(
    "name, most",
    [
        ("masses_with_soft_limits", 2500),
        ("backtest", 3500),
        ("backtest_with_impact", 4000),
        ("rolling_forecast_weights", 2200),
        ("landing_guidance", 2200),
        ("hourly_dispatch", 3000),
    ],
)
def test_a_warm_solve_makes_few_python_calls(name, most):
    loop = Loop(name)
    loop.solve(SETTLING + 4)
    calls = [python_calls(loop.solve) for _ in range(5)]
    print(calls)
    assert np.median(calls) <= most


@pytest.mark.parametrize("name", ["rolling_forecast_weights", "grasp", "fair_rates"])
def test_small_changes_are_followed_on_the_last_face(name):
    loop = Loop(name)
    loop.solve(SETTLING)
    assert sum(loop.solve().steps == ("active-set",) for _ in range(6)) >= 5


def test_a_trial_that_keeps_failing_sits_out():
    loop = Loop("hourly_dispatch")
    tried = ["active-set" in loop.solve().steps for _ in range(14)]
    assert 1 <= sum(tried) <= 3 and not any(tried[8:])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["masses_with_soft_limits", "landing_guidance", "backtest"])
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_iter": 3}, {"time_limit": 1e-9}])
def test_a_solve_that_is_cut_short_is_no_worse_than_its_start(name, limit):
    def error_after(**options):
        loop = Loop(name)
        loop.solve(2)
        loop.advance()
        loop.problem.solve(**options)
        found = loop.problem.result.certificate
        return max(found.relative_stationarity, found.relative_feasibility, found.relative_gap)

    assert error_after(**limit) <= error_after(max_iter=0) * (1 + 1e-9)


def test_variables_fixed_on_the_edge_of_a_domain_stay_presolved():
    rng = np.random.default_rng(0)
    A, x, b = rng.random((5, 30)), am.Variable(30), am.Parameter(5)
    gain = am.sum(am.entr(x)) + am.sum(am.sqrt(x))
    problem = am.Problem(am.Maximize(gain), [A @ x == b, x[:5] == 0, x <= 5])
    for _ in range(4):
        b.value = A[:, 5:] @ rng.uniform(0.5, 1.5, 25)
        problem.solve()
        assert problem.status == "optimal" and problem.result.iterations <= 15
