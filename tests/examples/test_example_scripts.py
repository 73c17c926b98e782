"""Runs each script as a user would, in an empty directory, and checks what it found."""

import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.linear_model import lasso_path

matplotlib.use("Agg")

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives a script's globals, with what it printed as `out`."""

    def run_script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return SimpleNamespace(**names, out=capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    yield run_script
    pyplot.close("all")


def is_picture(name):
    return pyplot.imread(name)[..., :3].std() > 0.05


def test_every_script_is_tested_and_listed():
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    for script in EXAMPLES.glob("*.py"):
        assert f"test_{script.stem}" in globals() and script.name in page


def test_quickstart(tmp_path):
    extras = ["cvxpy", "matplotlib", "sklearn", "dask", "pandas"]
    script = (
        f"import runpy, sys; sys.modules.update(dict.fromkeys({extras}));"
        f"runpy.run_path({str(EXAMPLES / 'quickstart.py')!r})"
    )
    out = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert "status: optimal" in out
    found = {int(i): float(value) for i, value in re.findall(r"x\[(\d+)\] = (\S+)", out)}
    assert found == pytest.approx({3: 1, 50: 2, 120: 3}, abs=0.05)


def test_antenna_array(run):
    ran = run("antenna_array")
    w = cp.Variable(ran.antennas, complex=True)
    rules = [ran.steering(ran.target) @ w == 1, ran.steering(14) @ w == 0]
    best = cp.Problem(cp.Minimize(cp.max(cp.abs(ran.elsewhere @ w))), rules).solve("CLARABEL")
    assert abs(ran.elsewhere @ ran.w.value).max() == pytest.approx(best, rel=1e-4)
    assert ran.levels[-40] < ran.levels[14] < 0


def test_gate_sizing(run):
    ran = run("gate_sizing")
    size = cp.Variable(7, pos=True)
    loads = [cp.sum(1 + size[np.flatnonzero(row)]) for row in ran.fan_out[:5]]
    delay = [load / size[i] for i, load in enumerate([*loads, *ran.output_load[5:]])]
    slowest = cp.maximum(*(cp.sum(cp.hstack([delay[i] for i in path])) for path in ran.paths))
    reference = cp.Problem(cp.Minimize(slowest), [cp.sum(size) <= 25, size >= 1])
    assert ran.best == pytest.approx(reference.solve("CLARABEL", gp=True), rel=1e-5)
    assert ran.gain == pytest.approx(ran.elasticity, rel=0.03)


def test_rational_fit(run):
    ran = run("rational_fit")
    # By Chebyshev's theorem, the best fit with five coefficients has six alternating peaks.
    assert ran.alternations == 6
    assert np.abs(ran.error).max() == pytest.approx(ran.worst, rel=1e-4)


def test_two_variables(run):
    ran = run("two_variables", "given.png")
    assert "Theorem 5(ii)" in ran.out and "u = 1.040, v = 0.958" in ran.out
    assert is_picture("given.png")


def test_own_stepper(run):
    runs = run("own_stepper").runs
    assert {result.status for result in runs} == {"optimal"}
    assert runs[2].iterations < runs[1].iterations < runs[0].iterations
    assert is_picture("own_stepper.png")


def test_learning_a_polygon(run):
    pytest.importorskip("torch")
    ran = run("learning_a_polygon")
    assert ran.losses[-1] < 2 * 0.02**2 < 0.05 * ran.losses[0]
    assert is_picture("learning_a_polygon.png")


def test_lasso_path(run):
    ran = run("lasso_path")
    expected = lasso_path(ran.X, ran.y, alphas=ran.alphas, tol=1e-12, max_iter=100_000)[1].T
    assert np.array_equal(ran.path == 0, expected == 0)
    assert np.abs(ran.path - expected).max() < 1e-3 * np.abs(expected).max()
    assert "entry: bmi, s5, bp" in ran.out and is_picture("lasso_path.png")


def test_tuning_penalties(run):
    ran = run("tuning_penalties")
    assert min(ran.descent)[1] < 0.6 * min(ran.grid)[1]
    penalties = ran.penalties.value
    assert np.median(penalties[~ran.matters]) > 10 * np.median(penalties[ran.matters])
    assert is_picture("tuning_penalties.png")


def test_logistic_regression(run):
    ran = run("logistic_regression")
    w, intercept = cp.Variable(30), cp.Variable()
    margins = cp.multiply(ran.labels[ran.train], ran.X[ran.train] @ w + intercept)
    reference = cp.Problem(cp.Minimize(cp.sum(cp.logistic(-margins)) + 8 * cp.norm1(w)))
    assert ran.problem.value == pytest.approx(reference.solve(solver="CLARABEL"), rel=1e-5)
    assert ran.accuracy > 0.95 and "9 of 30 features" in ran.out


def test_portfolio(run):
    ran = run("portfolio")
    assert min(ran.prices.values()) > 0.01
    assert ran.prices == pytest.approx(ran.slopes, rel=0.01)


def test_repairing_a_plan(run):
    ran = run("repairing_a_plan")
    assert list(np.flatnonzero(ran.conflict[ran.balance])) in ([99, 100], [100, 101])
    shortfall = ran.forecast[100] - ran.forecast[[99, 101]].min() - 0.12 * ran.size.sum()
    assert ran.repair[ran.balance].sum() == pytest.approx(-shortfall)
    best, price = ran.problem.value, ran.prices[100]
    ran.demand.value = ran.demand.value + (np.arange(ran.hours) == 100)
    assert ran.problem.solve(tol=1e-9) - best == pytest.approx(price, rel=0.02)
    assert price > ran.cost.max()


def test_fista_diverges(run):
    last = {name: values[-1] for name, values in run("fista_diverges").runs.items()}
    assert last["FISTA from near"] < 1e-4 and last["FISTA from far"] > 1e20
    assert last["Algorithm 1 from far"] < 1e-8 and is_picture("fista_diverges.png")


def test_qcqp(run):
    ran = run("qcqp")
    for method in ("paper", "apg", "auto"):
        assert ran.results[method].value == pytest.approx(ran.optimum, rel=1e-5)
        assert ran.results[method][ran.x] == pytest.approx(ran.planted, abs=1e-2)


def test_tv_deblurring(run):
    ran = run("tv_deblurring")
    assert ran.errors["restored"] < ran.errors["observed"] / 3
    assert (ran.X.value.min(), ran.X.value.max()) == (0, 1) and is_picture("tv_deblurring.png")


def test_nearest_correlation(run):
    ran = run("nearest_correlation")
    X = cp.Variable(ran.estimate.shape, PSD=True)
    reference = cp.Problem(cp.Minimize(cp.sum_squares(X - ran.estimate)), [cp.diag(X) == 1])
    assert ran.problem.value == pytest.approx(reference.solve(solver="CLARABEL"), rel=1e-4)
    assert np.linalg.eigvalsh(ran.estimate)[0] < -0.1 < -1e-12 < np.linalg.eigvalsh(ran.X.value)[0]


def test_model_predictive_control(run):
    ran = run("model_predictive_control")
    assert np.abs(ran.states[-1]).max() < 0.05
    assert np.abs(ran.forces).max() == pytest.approx(1) and np.abs(ran.forces).max() <= 1
    assert np.abs(ran.states)[:, 1].max() == pytest.approx(1.5, abs=0.02)


def test_own_loss(run):
    ran = run("own_loss")
    assert ran.errors["log cosh"] < 0.2 < 2 < ran.errors["least squares"]
    assert "Refused: the gradient" in ran.out


def test_cross_checking(run):
    ran = run("cross_checking")
    assert "agrees: True" in ran.out and ran.p.value[-1] == pytest.approx(0.3)


def test_cvxpy_one_line(run, monkeypatch):
    monkeypatch.setattr(cp.Problem, "REGISTERED_SOLVE_METHODS", {})
    ran = run("cvxpy_one_line")
    before, after = ran.answers["before"], ran.answers["after"]
    assert after[:2] == pytest.approx(before[:2], rel=1e-4)
    assert after[2] > 10 and "APGMODEL: optimal" in ran.out


def test_dask_logistic(run):
    ran = run("dask_logistic")
    assert np.array_equal(np.sign(ran.w.value), np.sign(ran.truth))
    X = ran.X.compute()
    gradient = X.T @ (-ran.labels / (1 + np.exp(ran.labels * (X @ ran.w.value)))) / ran.rows
    assert gradient[:3] == pytest.approx(-0.01 * np.sign(ran.truth[:3]), abs=1e-5)
