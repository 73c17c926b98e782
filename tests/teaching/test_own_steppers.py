"""`solve(method=stepper)`: right methods end optimal, and wrong ones never do."""

import itertools
import pickle
from functools import partial

import numpy as np
import pytest

import apgmodel as am
from apgmodel.engine import fista, method_of_multipliers, proximal_gradient
from apgmodel.engine.driver import Driver

pytestmark = pytest.mark.filterwarnings("ignore::apgmodel.ConvergenceWarning")

RNG = np.random.default_rng(0)
A, B, C = RNG.normal(size=(20, 6)), RNG.normal(size=20), RNG.normal(size=(3, 3)) + 3 * np.eye(3)
STEP = 1 / (2 * np.linalg.norm(A, 2) ** 2)


def lasso():
    x = am.Variable(6, name="x")
    return am.Problem(am.Minimize(am.sum_squares(A @ x - B) + 3 * am.norm1(x))), x


def homework(oracles, x):
    while True:
        x = oracles.prox_P(x - STEP * oracles.grad_f(x), STEP)
        yield x


def test_a_homework_gets_the_certificate_the_history_and_its_own_counts():
    problem, x = lasso()
    expected, point = problem.solve(), x.value
    assert problem.solve(method=homework) == pytest.approx(expected, rel=1e-6)
    result = problem.result
    assert (result.status, result.steps) == ("optimal", ("homework",))
    assert np.array_equal(x.value == 0, point == 0)
    assert result.certificate.relative_stationarity <= 1e-6
    assert result.gradient_evaluations == result.iterations == len(result.history) > 10
    oracles = problem.compile()
    for record, iterate in zip(result.history, homework(oracles, np.zeros(6)), strict=False):
        assert np.array_equal(record.x, iterate)
        assert record.objective == pytest.approx(oracles.f(iterate) + oracles.P(iterate))
    assert np.array_equal(result.x, result.history[-1].x)


def stands_still(oracles, x):
    return itertools.repeat(x)


def climbs(oracles, x):
    while True:
        x = x + 0.4 * oracles.grad_f(x)
        yield x


def forgets_the_prox(oracles, x):
    while True:
        x = x - 0.25 * oracles.grad_f(x)
        yield x


def forgets_the_step_in_the_prox(oracles, x):
    while True:
        x = oracles.prox_P(x - 0.25 * oracles.grad_f(x), 1.0)
        yield x


def gives_nan(oracles, x):
    yield x * np.nan


def gives_nothing(oracles, x):
    yield from ()


WRONG = [stands_still, climbs, forgets_the_prox, gives_nan, gives_nothing]


@pytest.mark.parametrize("was_solved", [False, True])
@pytest.mark.parametrize("stepper", [*WRONG, forgets_the_step_in_the_prox])
def test_a_wrong_stepper_is_not_rescued_by_a_prox_or_a_warm_start(stepper, was_solved):
    # One proximal gradient step from any point would solve this model.
    x = am.Variable(3)
    problem = am.Problem(am.Minimize(am.sum_squares(x - [3, -2, 0.1]) + am.norm1(x)))
    if was_solved:
        problem.solve()
    problem.solve(method=stepper, max_iter=60)
    assert problem.status == "user_limit"


def test_an_iterate_outside_the_bounds_fails_although_its_projection_is_the_solution():
    x = am.Variable(2, nonneg=True)
    problem = am.Problem(am.Minimize(am.sum_squares(x - [1, -1])))
    problem.solve(method=forgets_the_prox, max_iter=80)
    assert problem.status == "user_limit"
    assert problem.result.history[-1].feasibility == pytest.approx(1)


def test_a_stepper_that_ignores_a_constraint_is_told_so():
    problem, x = lasso()
    problem = am.Problem(problem.objective, [A[0] @ x >= 5])
    with pytest.warns(am.ConvergenceWarning, match="stopped getting nearer.*not met"):
        problem.solve(method=homework)
    assert problem.status == "user_limit" and problem.result.iterations <= 2500


@pytest.mark.parametrize(
    ("stepper", "words"), [(climbs, "huge point"), (gives_nothing, "stepper ended")]
)
def test_the_message_says_how_a_stepper_failed(stepper, words):
    with pytest.warns(am.ConvergenceWarning, match=words):
        lasso()[0].solve(method=stepper)


def test_limits_and_the_callback_apply():
    problem, _ = lasso()
    problem.solve(method=homework, max_iter=3)
    assert (problem.status, problem.result.iterations) == ("user_limit", 3)
    problem.solve(method=homework, warm_start=False, callback=lambda r: r.iteration == 5)
    assert problem.result.iterations == 5 and "callback" in problem.result.message

    def never_yields(oracles, x):
        while oracles.f(x) >= 0:
            pass
        yield x

    problem.solve(method=never_yields, time_limit=0.05)
    assert "time limit" in problem.result.message


def test_ctrl_c_keeps_the_best_point():
    def interrupted(oracles, x):
        yield from itertools.islice(homework(oracles, x), 4)
        raise KeyboardInterrupt

    problem, _ = lasso()
    problem.solve(method=interrupted)
    assert "interrupted" in problem.result.message
    assert problem.value == problem.result.history[3].objective


def test_it_starts_from_the_variables_values_and_may_work_in_place():
    problem, x = lasso()
    x.value = start = np.arange(6.0)
    seen = []

    def in_place(oracles, point):
        seen.append(point.copy())
        while True:
            point[:] = next(homework(oracles, point))
            yield point

    problem.solve(method=in_place)
    assert np.array_equal(seen[0], np.arange(6)) and np.array_equal(start, np.arange(6))
    assert not np.array_equal(problem.result.history[0].x, problem.result.history[1].x)
    assert pickle.loads(pickle.dumps(problem)).status == "optimal"


@pytest.mark.parametrize(
    ("stepper", "error", "words"),
    [
        (lambda oracles, x: x, TypeError, "in place of `return x`"),
        (lambda oracles: iter(()), TypeError, r"stepper\(oracles, x\)"),
        (lambda oracles, x: iter([x[:2]]), ValueError, r"shape \(6,\), but it gave shape \(2,\)"),
        (lambda oracles, x: iter([None]), ValueError, "gave NoneType"),
        (lambda oracles, x: iter([(x, x)]), ValueError, r"multipliers is .* shape \(0,\)"),
        (lambda oracles, x: (1 / 0 for _ in "x"), ZeroDivisionError, "by zero"),
    ],
)
def test_a_broken_stepper_gets_a_clear_error_and_the_problem_stays_usable(stepper, error, words):
    problem, _ = lasso()
    with pytest.raises(error, match=words):
        problem.solve(method=stepper)
    problem.solve()
    assert problem.status == "optimal"


def models_without_rows():
    x, X = am.Variable(6), am.Variable((3, 3), PSD=True)
    loss = am.sum_squares(A @ x - B)
    yield am.Problem(am.Minimize(loss), [x >= 0, am.sum(x) == 1])
    yield am.Problem(am.Minimize(loss + 4 * am.norm2(x)))
    yield am.Problem(am.Maximize(am.sum(am.entr(x)) - loss))
    yield am.Problem(am.Minimize(am.sum_squares(C @ X - np.diag([1, -1, 2]))))


@pytest.mark.parametrize("stepper", [proximal_gradient, fista])
@pytest.mark.parametrize("problem", list(models_without_rows()))
def test_the_gradient_methods_agree_with_the_default(problem, stepper):
    expected = problem.solve()
    assert problem.solve(method=stepper, warm_start=False) == pytest.approx(expected, rel=1e-6)
    assert problem.status == "optimal"


@pytest.mark.parametrize(
    ("stepper", "rate"), [(proximal_gradient, lambda k: 2 * k), (fista, lambda k: (k + 1) ** 2 / 2)]
)
def test_the_gradient_methods_keep_their_textbook_bounds(stepper, rate):
    curvatures, x = np.logspace(0, -6, 40), am.Variable(40)
    problem = am.Problem(am.Minimize(curvatures @ (x - 1) ** 2 / 2))
    problem.solve(method=stepper, max_iter=300)
    # L = 1, the optimal value is 0, and the start is √40 from the solution.
    assert all(r.objective <= 40 / rate(r.iteration) for r in problem.result.history)
    assert (problem.result.history[-1].objective < 1e-4) == (stepper is fista)


def test_the_method_of_multipliers_finds_the_duals_sooner_with_a_larger_penalty():
    x = am.Variable(6)
    rules = [A[:2] @ x <= -1, A[2] @ x == 1]
    problem = am.Problem(am.Minimize(am.sum_squares(x) + am.tv(x)), rules)
    problem.solve()
    expected, counts = [rule.dual_value for rule in rules], []
    for rho in (1.0, 10.0):
        problem.solve(method=partial(method_of_multipliers, rho=rho), warm_start=False)
        assert problem.status == "optimal"
        assert problem.result.steps == (f"method_of_multipliers(rho={rho:g})",)
        for rule, dual in zip(rules, expected, strict=True):
            assert rule.dual_value == pytest.approx(dual, abs=1e-4)
        counts.append(problem.result.iterations)
    assert counts[1] < counts[0] / 2
    with pytest.raises(ValueError, match="method_of_multipliers"):
        problem.solve(method=fista)


@pytest.mark.parametrize("value", [0, -1, np.inf, np.nan])
def test_a_step_or_a_penalty_that_is_not_positive_and_finite_is_refused(value):
    for method in partial(fista, step=value), partial(method_of_multipliers, rho=value):
        with pytest.raises(ValueError, match="must be positive and finite"):
            lasso()[0].solve(method=method)


def test_subproblems_that_are_solved_to_rounding_cost_few_gradients():
    x = am.Variable(6)
    problem = am.Problem(am.Minimize(am.sum_squares(x)), [A[0] @ x >= 1, A[0] @ x <= 0])
    problem.solve(method=method_of_multipliers, max_iter=60)
    # A subproblem that ran to its limit would take over 1,000.
    assert problem.status == "user_limit" and problem.result.gradient_evaluations < 60 * 200


def test_the_solve_that_checks_a_steppers_far_point_has_a_budget(monkeypatch):
    def outward(oracles, x):
        while True:
            x = 2 * x + 1
            yield x, np.zeros(oracles.rows)

    def recorded(driver, *arguments):
        limits.append(driver.monitor.max_iter)
        return solve(driver, *arguments)

    limits, solve, x = [], Driver.solve, am.Variable(2)
    monkeypatch.setattr(Driver, "solve", recorded)
    problem = am.Problem(
        am.Minimize(1 + am.exp(-am.sum(x))), [x[0] + 2 * x[1] >= 1, x[0] <= 3 * x[1]]
    )
    with pytest.warns(am.ConvergenceWarning):
        problem.solve(method=outward)
    assert problem.status == "optimal_inaccurate"
    assert limits and None not in limits
