"""`compare()`, the multipliers in a history, and what is said of a run."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import apgmodel as am
from apgmodel.engine import Settings, fista, method_of_multipliers, proximal_gradient
from apgmodel.engine.paper.bound import gap_bounds

matplotlib.use("Agg")

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(30, 20)), RNG.normal(size=30)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def lasso(ridge=0.0):
    x = am.Variable(20, name="x", bounds=(-0.1, 5))
    objective = am.sum_squares(A @ x - B) + 4 * am.norm1(x) + ridge * am.sum_squares(x)
    return am.Problem(am.Minimize(objective)), x


def constrained():
    x = am.Variable(20, name="x")
    rules = [(A[:3] @ x <= -1).set_label("cap"), A[3:5] @ x == 1, x <= 0.2]
    return am.Problem(am.Minimize(am.sum_squares(x)), rules), rules


def test_each_run_is_cold_and_the_problem_is_left_alone():
    problem, x = lasso()
    problem.solve()
    before, value, costs = problem.result, x.value.copy(), x.reduced_cost.copy()
    runs = problem.compare([fista, "auto", fista, {"method": proximal_gradient, "max_iter": 3}])
    assert runs.names == ("fista", "auto", "fista (3)", "proximal_gradient")
    assert [run.status for run in runs] == ["optimal"] * 3 + ["user_limit"]
    assert runs[0].iterations == runs[2].iterations > 10 and runs["auto"] is runs[1]
    assert runs[0][x] == pytest.approx(value, abs=1e-5)
    assert runs.best.value == min(run.value for run in runs)
    assert problem.result is before and np.array_equal(x.value, value)
    assert costs.any() and np.array_equal(x.reduced_cost, costs)
    table = str(runs).splitlines()
    assert len(table) == 5 and table[4].split()[:2] == ["proximal_gradient", "user_limit"]


def test_an_infeasible_iterate_is_not_the_best():
    problem, rules = constrained()
    runs = problem.compare({"cut": {"method": method_of_multipliers, "max_iter": 1}, "all": "auto"})
    assert runs["cut"].value < runs["all"].value and runs.best is runs["all"]
    assert rules[0].dual_value is None and problem.status is None
    assert len(runs.plot().axes[0].lines) == 2


def test_the_best_of_a_maximization_is_the_largest():
    problem = -lasso()[0]
    runs = problem.compare([{"method": fista, "max_iter": 2}, "auto"])
    assert runs.best is runs[1] and runs[1].value > runs[0].value


def test_the_plot_shows_the_gaps_and_the_bound():
    runs = lasso()[0].compare([proximal_gradient, "paper"])
    axes = runs.plot().axes[0]
    first, _, bound = axes.lines
    assert axes.get_yscale() == "log" and "Algorithm 1" in bound.get_label()
    gaps = [record.objective - runs.best.value for record in runs[0].history]
    assert first.get_ydata()[:10] == pytest.approx(gaps[:10])
    assert list(first.get_xdata()[:3]) == [1, 2, 3]
    assert len(runs.plot("time").axes[0].lines) == len(runs.plot(bound=False).axes[0].lines) == 2
    with pytest.raises(ValueError, match="gradients"):
        runs.plot("flops")


@pytest.mark.parametrize("ridge", [0.0, 3.0])
@pytest.mark.parametrize("rule", ["restart", "grow"])
def test_algorithm_1_keeps_the_bound_which_is_not_idle(ridge, rule):
    problem, _ = lasso(ridge)
    best, oracles, settings = problem.solve(tol=1e-10), problem.compile(), Settings(step_rule=rule)
    gradients, bounds = gap_bounds(oracles, problem.result.x, settings, 60)
    given = {"prox_P": oracles.prox_P, "P": oracles.P, "mu": oracles.mu, "settings": settings}
    run = am.engine.apg(oracles.f, oracles.grad_f, np.zeros(20), max_iter=60, **given)
    assert [record.gradient_evaluations for record in run.history] == list(gradients)
    assert all(r.objective - best <= b for r, b in zip(run.history, bounds, strict=True))
    assert bounds[-1] < bounds[0] / 10
    assert len(run.plot().axes) == 4


@pytest.mark.parametrize(
    ("methods", "options", "error", "words"),
    [
        ("auto", {}, TypeError, r"write \['auto'\]"),
        ([], {}, ValueError, "at least one"),
        (["SCS"], {}, ValueError, "or a stepper"),
        (["auto"], {"warm_start": True}, TypeError, "starts cold"),
    ],
)
def test_bad_comparisons_are_refused(methods, options, error, words):
    with pytest.raises(error, match=words):
        lasso()[0].compare(methods, **options)


@pytest.mark.parametrize("method", ["auto", "apg", "paper", method_of_multipliers])
def test_kept_multipliers_are_drawn_by_constraint_and_end_at_the_duals(method):
    problem, rules = constrained()
    problem.solve(method=method, keep_iterates=True)
    last = problem.result.history[-1]
    assert last.x == pytest.approx(problem.result.x)
    assert last.multipliers == pytest.approx(problem.result.multipliers, abs=1e-6)
    panels = problem.result.plot_multipliers().axes
    assert len(panels) == 2 and panels[0].get_title() == "cap"
    for axes, rule in zip(panels, rules, strict=False):
        ends = [line.get_ydata()[-1] for line in axes.lines]
        assert ends == pytest.approx(np.ravel(rule.dual_value), abs=1e-5)
    assert len(problem.result.plot_multipliers([rules[1]]).axes) == 1


def test_multipliers_are_kept_only_on_request():
    problem, _ = constrained()
    problem.solve()
    assert all(r.x is None and r.multipliers is None for r in problem.result.history)
    with pytest.raises(ValueError, match="keep_iterates=True"):
        problem.result.plot_multipliers()


def test_explain_and_the_log_name_what_ran(capsys):
    problem, _ = lasso()
    problem.solve("paper", 1e-2, verbose=True, settings=Settings(step_rule="restart", delta=0.7))
    assert {record.kind for record in problem.result.history} == {"paper"}
    assert " apg " not in capsys.readouterr().out
    said = problem.explain().algorithm
    assert all(words in said for words in ("Algorithm 4", "tol=0.01", "delta=0.7", "paper's own"))
    problem.solve(method=fista)
    assert "the stepper fista" in problem.explain().algorithm


def test_the_paper_does_not_call_an_infeasible_model_barely_feasible():
    x = am.Variable(2)
    problem = am.Problem(am.Minimize(am.sum_squares(x)), [x[0] + x[1] >= 1, x[0] + x[1] <= 0])
    with pytest.warns(am.ConvergenceWarning, match="cannot tell whether the problem is infeasible"):
        problem.solve(method="paper", settings=Settings(zeta=2))
    assert "barely" not in problem.result.message
