"""At an optimum of zero every term and multiplier vanishes, and with them the usual sizes."""

import numpy as np
import pytest

import apgmodel as am

LOSSES = {
    "norm": am.norm,
    "squares": am.sum_squares,
    "absolute": am.norm1,
    "largest": am.norm_inf,
    "huber": lambda u: am.sum(am.huber(u)),
    "3-norm": lambda u: am.pnorm(u, 3),
    "quartic": lambda u: am.sum(am.power(u, 4)),
    "power 1.5": lambda u: am.sum(am.power(am.abs(u), 1.5)),
    "squared hinge": lambda u: am.sum_squares(am.pos(u)),
    "top two": lambda u: am.sum_largest(am.abs(u), 2),
}


def consistent(rng):
    A = rng.standard_normal((6, 2))
    return A @ am.Variable(2) - A @ rng.standard_normal(2)


def exact_fit(loss, rng):
    return loss(consistent(rng)), []


def by_epigraph(loss, rng):
    bound = am.Variable()
    return bound, [loss(consistent(rng)) <= bound]


def by_residuals(loss, rng):
    misfit = am.Variable(6)
    return loss(misfit), [misfit == consistent(rng)]


def null_vector(loss, rng):
    x = am.Variable(7)
    return loss(rng.standard_normal((3, 7)) @ x), [am.sum(x) == 1]


@pytest.mark.parametrize("beside", [0, 1])
@pytest.mark.parametrize("form", [exact_fit, by_epigraph, by_residuals, null_vector])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_that_vanishes(loss, form, beside):
    (cost, rules), other = form(LOSSES[loss], np.random.default_rng(1)), am.Variable(2)
    if beside:
        cost, rules = cost + am.norm1(other), [*rules, other[0] + other[1] >= 1]
    problem = am.Problem(am.Minimize(cost), rules)
    assert problem.solve(max_iter=200) == pytest.approx(beside, abs=1e-6)
    assert problem.status == "optimal"


def test_a_divergence_that_vanishes_on_a_ray():
    x, y = am.Variable(), am.Variable()
    assert am.Problem(am.Minimize(am.kl_div(x, y)), [x + y <= 1]).solve() < 1e-9


@pytest.mark.parametrize("loss", ["norm", "squares", "absolute", "largest"])
def test_a_tiny_optimum_is_not_taken_for_zero(loss):
    rng = np.random.default_rng(0)
    A, noise, x = rng.standard_normal((12, 4)), rng.standard_normal(12), am.Variable(4)
    whole = am.Problem(am.Minimize(LOSSES[loss](A @ x - noise))).solve()
    cost = LOSSES[loss](A @ x - A @ [1, 2, 3, 4] - 1e-6 * noise)
    tiny = am.Problem(am.Minimize(cost), [x >= 0, am.sum(x) <= 20]).solve()
    assert tiny == pytest.approx(whole * (1e-12 if loss == "squares" else 1e-6), rel=1e-4, abs=0)
