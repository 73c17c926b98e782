"""No work goes first to steps that the model's traits show will not finish."""

import application_models
import numpy as np
import pytest

import apgmodel as am


@pytest.mark.parametrize(
    "name, scale",
    [("cluster_shares", 0.1), ("gate_sizing", 1), ("ship_speeds", 0.3), ("seismic_tomography", 1)],
)
def test_many_rows_or_slow_proxes_go_straight_to_interior_steps(name, scale):
    problem = application_models.SUITE[name](np.random.default_rng(0), scale)(am)
    assert problem.explain().steps[0] == "interior"


def test_curvature_with_a_few_equalities_goes_straight_to_newton_steps():
    rng = np.random.default_rng(0)
    traits, base = rng.random((60, 4000)) < 0.2, rng.lognormal(0, 0.5, 4000)
    x, totals = am.Variable(4000), traits @ (base * rng.lognormal(0, 0.2, 4000))
    rules = [traits @ x == totals, x >= 0.5 * base, x <= 1.4 * base]
    problem = am.Problem(am.Minimize(am.sum(am.kl_div(x, base))), rules)
    problem.solve()
    assert (problem.status, problem.result.steps) == ("optimal", ("newton",))


def test_a_loop_of_linear_programs_tries_no_newton_steps():
    rng = np.random.default_rng(0)
    returns, target = rng.normal(0.01, 0.1, (600, 15)), am.Parameter()
    w, level, excess = am.Variable(15, nonneg=True), am.Variable(), am.Variable(600, nonneg=True)
    means, tries = returns.mean(axis=0), 0
    rules = [am.sum(w) == 1, returns @ w + level + excess >= 0, means @ w >= target]
    problem = am.Problem(am.Minimize(level + am.sum(excess) / 30), rules)
    for target.value in np.linspace(np.quantile(means, 0.7), 0.99 * means.max(), 12):
        problem.solve()
        assert problem.status == "optimal"
        assert set(problem.result.steps) <= {"active-set", "interior"}
        tries += sum(record.kind == "active-set" for record in problem.result.history)
    assert tries <= 3
