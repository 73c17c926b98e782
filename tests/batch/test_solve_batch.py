"""What `solve_batch` takes and returns, and how it ends."""

import copy
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import apgmodel as am
from apgmodel.stacking.model import StackedModel

SCORES = np.array([[0.9, 0.5, -1.0], [0.1, 0.2, 0.3]])
SHARES = np.array([[0.7, 0.3, 0.0], [0.7 / 3, 1 / 3, 1.3 / 3]])


@pytest.fixture
def model():
    scores, total = am.Parameter(3, name="scores"), am.Parameter(value=1.0, name="total")
    x = am.Variable(3)
    problem = am.Problem(am.Minimize(am.sum_squares(x - scores)), [am.sum(x) == total, x >= 0])
    return problem, scores, total, x


@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, pd.DataFrame, iter])
def test_kinds_of_values(model, kind):
    problem, scores, total, x = model
    answers = problem.solve_batch({scores: kind(SCORES)})
    assert answers[x] == pytest.approx(SHARES) and answers[x][0, 2] == 0
    assert answers[total * x - scores] == pytest.approx(SHARES - SCORES)
    assert x.value is None and scores.value is None and problem.status is None


def test_sweep_takes_the_rows_of_a_frame(model):
    problem, scores, _, x = model
    results = am.sweep(problem, scores, pd.DataFrame(SCORES, columns=list("abc")))
    assert np.array([each[x] for each in results]) == pytest.approx(SHARES, abs=1e-6)


def test_an_instance_without_an_answer_has_nan(model):
    problem, scores, total, x = model
    answers = problem.solve_batch({scores: SCORES, total: pd.Series([-1, 1])})
    assert list(answers.status) == ["infeasible", "optimal"] and answers.value[0] == np.inf
    for item in (x, am.sum(x), problem.constraints[0]):
        assert np.isnan(answers[item][0]).all() and np.isfinite(answers[item][1]).all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[0, 0, 0], [0, np.nan, 0]], "instance 1.*scores"),
        ([[0, 0, 0], [0, 0]], "instance 1.*scores"),
        ([[0, 0, 0], [0, np.inf, 0]], "instance 1.*scores"),
        ([0, 0, 0], "scores.*leading axis"),
    ],
)
def test_a_bad_value_is_named_before_any_solve(model, values, message, monkeypatch, alone):
    problem, scores, _, _ = model
    monkeypatch.setattr(StackedModel, "solve", None)
    with pytest.raises(ValueError, match=message):
        problem.solve_batch({scores: values})
    assert not alone


def test_other_mistakes(model):
    problem, scores, total, x = model
    with pytest.raises(ValueError, match=r"scores.*2 values.*total.*3"):
        problem.solve_batch({scores: SCORES, total: [1, 2, 3]})
    with pytest.raises(am.error.ParameterError, match="scores"):
        problem.solve_batch({total: [1, 2]})
    with pytest.raises(am.error.DCPError):
        am.Problem(am.Maximize(am.norm(x - scores))).solve_batch({scores: SCORES})
    assert problem.solve_batch({scores: np.empty((0, 3))})[x].shape == (0, 3)


def test_a_new_value_of_a_fixed_parameter_is_used(model):
    problem, scores, total, x = model
    problem.solve_batch({scores: SCORES})
    total.value = 2.0
    assert problem.solve_batch({scores: SCORES})[x].sum(axis=1) == pytest.approx(2)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_problem_can_be_copied_after_a_batch(model, clone):
    model[0].solve_batch({model[1]: SCORES})
    problem, scores, _, x = clone(model)
    assert problem.solve_batch({scores: SCORES})[x] == pytest.approx(SHARES)


def test_models_and_options_that_are_not_stacked_take_a_loop(model, alone):
    problem, scores, _, x = model
    assert problem.solve_batch({scores: SCORES}, method="apg")[x] == pytest.approx(SHARES, abs=1e-5)
    target, z = am.Parameter(complex=True), am.Variable(complex=True)
    nearest = am.Problem(am.Minimize(am.abs(z - target)), [am.abs(z) <= 1])
    assert nearest.solve_batch({target: [2j, -3]})[z] == pytest.approx([1j, -1], abs=1e-5)
    assert alone == [0, 1, 0, 1]


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_executors(model, kind):
    problem, scores, total, x = model
    spawning = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(1, spawning) as pool:
        values = {scores: np.tile(SCORES, (3, 1)), total: [1, 1, 1, 1, 1, -1]}
        answers = problem.solve_batch(values, executor=pool, batch_size=4)
    assert list(answers.status) == ["optimal"] * 5 + ["infeasible"]
    assert answers[x][:4] == pytest.approx(np.tile(SHARES, (2, 1)))


def test_an_interrupt_keeps_the_finished_chunks(model, monkeypatch):
    problem, scores, _, x = model
    solve = StackedModel.solve

    def interrupt(*_):
        raise KeyboardInterrupt

    def once(*arguments):
        monkeypatch.setattr(StackedModel, "solve", interrupt)
        return solve(*arguments)

    monkeypatch.setattr(StackedModel, "solve", once)
    answers = problem.solve_batch({scores: np.tile(SCORES, (1500, 1))})
    assert (answers.status[0], answers.status[-1]) == ("optimal", "user_limit")
    assert answers[x][:2] == pytest.approx(SHARES) and np.isnan(answers[x][-1]).all()
    monkeypatch.undo()
    assert problem.solve_batch({scores: SCORES})[x] == pytest.approx(SHARES)


def test_progress_is_shown_only_when_asked(model, capsys):
    problem, scores, _, _ = model
    problem.solve_batch({scores: SCORES})
    assert capsys.readouterr() == ("", "")
    problem.solve_batch({scores: SCORES}, verbose=True)
    assert "2/2" in capsys.readouterr().err


def test_importing_the_package_imports_no_framework():
    script = "import sys, apgmodel; assert not {'torch', 'jax'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
