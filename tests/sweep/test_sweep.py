import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

import apgmodel as am

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(40, 12)), RNG.normal(size=40)
WEIGHTS = np.geomspace(20, 0.1, 8)


def lasso(library=am):
    # The intercept is made last and appears first, so that ids and positions disagree.
    x, weight, c = library.Variable(12), library.Parameter(nonneg=True), library.Variable()
    objective = library.sum_squares(c + A @ x - B) + weight * library.norm1(x)
    return library.Problem(library.Minimize(objective), [c >= 0.1]), weight, x, c


class Inline(Executor):
    """Runs each batch at once. One that holds a fatal value dies, as a worker may."""

    def __init__(self, fatal=None):
        self.batches, self.fatal = [], fatal

    def submit(self, function, batch):
        future = Future()
        self.batches.append(list(batch.values))
        if self.fatal in batch.values.values():
            future.set_exception(RuntimeError("the worker died"))
        else:
            future.set_result(function(batch))
        return future


@pytest.fixture(scope="module", params=["in order", "threads", "processes"])
def executor(request):
    if request.param == "in order":
        yield None
        return
    spawn = multiprocessing.get_context("spawn")
    is_threads = request.param == "threads"
    with ThreadPoolExecutor(2) if is_threads else ProcessPoolExecutor(2, spawn) as pool:
        yield pool


def test_results_match_cvxpy_and_are_keyed_by_the_callers_variables(executor):
    problem, weight, x, c = lasso()
    results = am.sweep(problem, weight, iter(WEIGHTS), executor)
    reference, their_weight, their_x, their_c = lasso(cp)
    for result, their_weight.value in zip(results, WEIGHTS, strict=True):
        assert result.status == "optimal"
        assert result.value == pytest.approx(reference.solve("CLARABEL"), rel=1e-6)
        assert result[x] == pytest.approx(their_x.value, abs=1e-3)
        assert result[c] == pytest.approx(their_c.value, abs=1e-3)
    with pytest.raises(KeyError):
        results[0][am.Variable(12)]


def test_the_users_objects_are_left_as_they_were(executor):
    problem, weight, x, _ = lasso()
    weight.value = 3.0
    problem.solve()
    result, point, dual = problem.result, x.value.copy(), problem.constraints[0].dual_value
    am.sweep(problem, weight, WEIGHTS, executor)
    assert weight.value == 3.0
    assert problem.result is result
    assert (x.value == point).all()
    assert problem.constraints[0].dual_value == dual


def test_a_failed_value_says_why_and_loses_no_other(executor):
    x, ceiling = am.Variable(2), am.Parameter(nonneg=True, name="ceiling")
    rules = [x[0] <= 9, x >= 1, am.sum(x) <= ceiling]
    problem = am.Problem(am.Maximize(am.sum(x)), rules)
    results = am.sweep(problem, ceiling, [3, -1, 4, np.nan, 1, [1, 2], 5], executor)
    assert [result.value for result in results[::2]] == pytest.approx([3, 4, -np.inf, 5], rel=1e-5)
    for result, word in zip(results[1::2], ("nonnegative", "NaN", "shape"), strict=True):
        assert (result.status, result.value, result[x]) == ("solver_error", None, None)
        assert word in result.message
    assert results[4].status == "infeasible"
    assert {id(rule) for rule in results[4].conflicts} == {id(rules[1]), id(rules[2])}


def test_options_pass_through_and_limits_do_not_warn(executor):
    problem, weight, _, _ = lasso()
    results = am.sweep(problem, weight, [1.0, 0.1], executor, method="apg", max_iter=2)
    assert [(result.status, result.iterations) for result in results] == [("user_limit", 2)] * 2


def test_each_value_starts_from_the_last_answer():
    problem, weight, _, _ = lasso()
    weights = np.linspace(2, 1.9, 10)
    warm, cold = (
        am.sweep(problem, weight, weights, method="apg", warm_start=flag) for flag in (True, False)
    )
    assert sum(result.iterations for result in warm) < 0.8 * sum(r.iterations for r in cold)


def test_the_problem_is_sent_once_a_batch():
    problem, weight, _, _ = lasso()
    executor = Inline()
    am.sweep(problem, weight, WEIGHTS, executor, batch_size=3)
    assert executor.batches == [[0, 1, 2], [3, 4, 5], [6, 7]]


def test_a_value_that_kills_its_worker_spares_its_batch():
    problem, weight, _, _ = lasso()
    results = am.sweep(problem, weight, [1, 2, 3, 4], Inline(fatal=2), batch_size=3)
    assert [result.status == "optimal" for result in results] == [True, False, True, True]
    assert "the worker died" in results[1].message


def test_an_interrupt_within_a_solve_keeps_what_is_finished():
    problem, weight, x, _ = lasso()
    checks = [len(result.history) for result in am.sweep(problem, weight, WEIGHTS)]
    seen = []

    def press(record):
        seen.append(record)
        if len(seen) > sum(checks[:3]):
            raise KeyboardInterrupt

    results = am.sweep(problem, weight, WEIGHTS, callback=press)
    assert [result.status for result in results] == ["optimal"] * 3 + ["user_limit"] * 5
    assert all("interrupted" in result.message for result in results[3:])
    assert results[-1][x] is None


def test_an_interrupt_while_waiting_keeps_what_is_finished():
    class Interrupted(Inline):
        def submit(self, function, batch):
            if self.batches:
                raise KeyboardInterrupt
            return super().submit(function, batch)

    problem, weight, _, _ = lasso()
    results = am.sweep(problem, weight, WEIGHTS, Interrupted(), batch_size=3)
    assert [result.status for result in results] == ["optimal"] * 3 + ["user_limit"] * 5


def test_progress_is_shown_only_when_asked(executor, capsys):
    problem, weight, _, _ = lasso()
    am.sweep(problem, weight, WEIGHTS, executor)
    assert capsys.readouterr() == ("", "")
    am.sweep(problem, weight, WEIGHTS, executor, verbose=True)
    assert "8/8" in capsys.readouterr().err


def test_no_values_give_no_results(executor):
    assert am.sweep(*lasso()[:2], [], executor) == []


def test_mistakes_common_to_all_values_are_raised():
    problem, weight, x, _ = lasso()
    unset = am.Problem(am.Minimize(weight * am.norm1(x - am.Parameter(name="centre"))))
    with pytest.raises(am.ParameterError, match="centre"):
        am.sweep(unset, weight, [1])
    with pytest.raises(am.DCPError):
        am.sweep(am.Problem(am.Maximize(am.norm1(x) + weight)), weight, [1, 2])
    with pytest.raises(ValueError, match="not in the problem"):
        am.sweep(problem, am.Parameter(), [1])
    with pytest.raises(TypeError, match="one Parameter"):
        am.sweep(problem, x, [1])
    with pytest.raises(TypeError, match="use tol="):
        am.sweep(problem, weight, [1], tolerance=1e-3)
    with pytest.raises(ValueError, match="tol"):
        am.sweep(problem, weight, [1], tol=-1)
    with pytest.raises(TypeError, match="Executor"):
        am.sweep(problem, weight, [1], ThreadPoolExecutor)
    with pytest.raises(ValueError, match="batch_size"):
        am.sweep(problem, weight, [1], batch_size=0)
