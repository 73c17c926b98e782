"""explain() and the driver read the same schedule."""

import numpy as np
import pytest

import apgmodel as am
from apgmodel.engine import driver, schedule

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
    make = schedule.make_schedule

    def only_this_kind(*arguments):
        return [stage for stage in make(*arguments) if stage.kind == kind]

    for module in (schedule, driver):
        monkeypatch.setattr(module, "make_schedule", only_this_kind)
    problem = problem_of("lasso")
    assert problem.explain().steps == (kind,)
    monkeypatch.setattr(schedule.Costs, "first_order_is_slow", lambda *_: False)
    problem.solve()
    assert (problem.status, problem.result.steps) == ("optimal", (kind,))
