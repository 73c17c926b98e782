import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy.sparse.linalg import LinearOperator

import apgmodel as am
from apgmodel.report import plane

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def coarse_grid_and_closed_figures(monkeypatch):
    monkeypatch.setattr(plane, "FINEST", 21)
    yield
    pyplot.close("all")


def panels(result):
    figure = result.plot()
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return {axes.get_title(): axes for axes in figure.axes}


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label)


def test_the_panels_show_the_history():
    x = am.Variable(4)
    problem = am.Problem(am.Minimize(am.sum((x - np.arange(4)) ** 4)), [am.sum(x) == 1])
    problem.solve(method="apg")
    axes, history = panels(problem.result), problem.result.history
    assert set(axes) == {"Residuals", "Objective", "Step size", "Penalty"}
    for title, field in [
        ("Residuals", "stationarity"),
        ("Residuals", "feasibility"),
        ("Objective", "objective"),
        ("Step size", "step"),
        ("Penalty", "penalty"),
    ]:
        expected = [(each.iteration, getattr(each, field) or np.nan) for each in history]
        np.testing.assert_array_equal(line(axes[title], field).get_xydata(), expected)


def test_two_unknowns_show_the_path_and_keep_their_values():
    u, v = am.Variable(name=r"$\oops{$"), am.Variable(name="v", nonneg=True)
    disc = u**2 + v**2 <= 1
    problem = am.Problem(am.Minimize(am.exp(am.abs(u - 2)) + (v - 1) ** 2), [disc])
    problem.solve(method="apg")
    answer, dual = [float(u.value), float(v.value)], disc.dual_value
    u.value, v.value = 7.0, None
    axes = panels(problem.result)["Iterates"]
    assert (u.value, v.value, disc.dual_value) == (7.0, None, dual)
    assert line(axes, "answer").get_xydata().tolist() == [answer]
    assert len(line(axes, "checked iterates").get_xdata()) == len(problem.result.history)
    assert axes.get_xlabel() == u.name()
    assert "infeasible" in axes.get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    ("attributes", "rule", "holds"),
    [
        ({}, lambda x: am.norm1(x) <= 1.1, lambda p, q: abs(p) + abs(q) <= 1.1),
        ({}, lambda x: am.SOC(x[0] + 0.1, x[1:]), lambda p, q: abs(q) <= p + 0.1),
        ({}, lambda x: am.diag(x) + 0.1 * np.eye(2) >> 0, lambda p, q: np.minimum(p, q) >= -0.1),
        ({}, lambda x: am.ExpCone(x[0], 1, x[1] + 0.1), lambda p, q: np.exp(p) <= q + 0.1),
        ({}, lambda x: am.log(x[0]) >= -1, lambda p, q: p >= np.exp(-1)),
        ({}, lambda x: x[0] <= np.arange(1.1, 99), lambda p, q: p <= 1.1),
        ({"nonneg": True}, lambda x: x <= np.inf, lambda p, q: np.minimum(p, q) >= 0),
        ({"bounds": [None, [0.1, 9]]}, lambda x: x <= 9, lambda p, q: p <= 0.1),
    ],
)
def test_the_grid_has_the_objective_and_the_feasible_set(attributes, rule, holds):
    x = am.Variable(2, **attributes)
    model = plane.Plane(am.Maximize(am.sqrt(x[0]) + x[1]), [rule(x)], [x])
    grid = model.grid(np.full(2, -2.0), np.full(2, 2.0))
    feasible = np.max(grid.inequalities, axis=0) <= 0
    assert np.array_equal(feasible, holds(grid.first, grid.second))
    expected = np.sqrt(np.where(grid.first < 0, np.nan, grid.first)) + grid.second
    np.testing.assert_allclose(grid.objective, expected)


@pytest.mark.parametrize(
    ("make", "status"),
    [
        (lambda x: (am.sum(x), [x >= 1, x <= 0]), "infeasible"),
        (lambda x: (0, [am.sum(x) >= 3, am.norm(x) <= 1]), "infeasible"),
        (lambda x: (am.sum(x), [x[0] == 2 * x[1]]), "unbounded"),
        (lambda x: (-am.sum(am.log(x)), [am.sum(x) == 1]), "optimal"),
        (lambda x: (am.norm1(x), []), "optimal"),
    ],
)
def test_every_outcome_can_be_drawn(make, status):
    objective, constraints = make(am.Variable(2))
    problem = am.Problem(am.Minimize(objective), constraints)
    problem.solve()
    assert panels(problem.result)["Iterates"].figure.get_suptitle().startswith(status)


def test_matplotlib_is_needed_only_to_plot():
    script = (
        "import sys; sys.modules['matplotlib'] = None; import apgmodel as am\n"
        "p = am.Problem(am.Minimize(am.Variable() ** 2)); p.solve(verbose=True); p.explain()\n"
        "p.result.plot()"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install 'apgmodel[plot]'" in run.stderr.splitlines()[-1]


def test_a_matrix_free_model_is_sampled_sparingly():
    calls = []

    def double(v):
        calls.append(v)
        return 2 * v

    x = am.Variable(2)
    operator = LinearOperator((2, 2), matvec=double, rmatvec=double, dtype=float)
    model = plane.Plane(am.Minimize(am.sum_squares(am.matmul(operator, x))), [], [x])
    grid = model.grid(np.zeros(2), np.ones(2))
    assert grid.objective[-1, -1] == 8 and len(calls) < 250
