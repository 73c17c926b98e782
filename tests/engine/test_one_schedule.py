"""explain() and the driver read the same schedule."""

import numpy as np
import pytest

import apgmodel as am
from apgmodel.engine import schedule
from apgmodel.solving import answer

RNG = np.random.default_rng(0)
A, b = RNG.standard_normal((60, 20)), RNG.standard_normal(60)
MODELS = {
    "squares": lambda x: (am.sum_squares(A @ x - b), []),
    "lasso": lambda x: (am.sum_squares(A @ x - b) + 5 * am.norm1(x), []),
    "linear": lambda x: (am.sum(x), [A @ x <= 1 + abs(b)]),
    "logistic": lambda x: (am.sum(am.logistic(A @ x - b)), [A[:3] @ x == 1]),
}


def problem_of(name):
    cost, rules = MODELS[name](am.Variable(20))
    return am.Problem(am.Minimize(cost), rules)


@pytest.mark.parametrize("name", MODELS)
def test_solve_begins_as_explained(name):
    problem = problem_of(name)
    planned = problem.explain().steps
    problem.solve()
    assert problem.result.steps[0] == planned[0]
    assert set(problem.result.steps) <= set(planned)


@pytest.mark.parametrize("kind", ["apg", "newton"])
def test_another_schedule_changes_both(kind, monkeypatch):
    stage = {"apg": schedule.FIRST_ORDER_SCHEDULE[-1], "newton": schedule.LAST_NEWTON}[kind]
    for module in (schedule, answer):
        monkeypatch.setattr(module, "SCHEDULE", (stage,))
    problem = problem_of("lasso")
    assert problem.explain().steps == (kind,)
    problem.solve()
    assert (problem.status, problem.result.steps) == ("optimal", (kind,))
