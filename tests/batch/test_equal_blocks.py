"""One model that falls into many blocks is solved as a batch."""

import cvxpy as cp
import numpy as np
import pytest

import apgmodel as am

COUNT = 220


def unmixing(cp, rng):
    grid = np.linspace(0, 1, 20)
    spectra = np.exp(-((grid[:, None] - np.linspace(0, 1, 8)) ** 2) / 0.1)
    pixels = spectra @ rng.dirichlet(np.full(8, 0.3), COUNT).T + rng.normal(0, 0.02, (20, COUNT))
    x = cp.Variable((8, COUNT))
    rules = [x >= 0, cp.sum(x, axis=0) == 1]
    return cp.Problem(cp.Minimize(cp.sum_squares(spectra @ x - pixels)), rules)


def robust_fits_in_balls(cp, rng):
    x = cp.Variable((COUNT, 3))
    misfit = x @ rng.normal(size=(3, 8)) - rng.normal(size=(COUNT, 8))
    return cp.Problem(cp.Minimize(cp.sum(cp.abs(misfit))), [cp.norm(x, axis=1) <= 0.4])


def two_kinds_with_their_own_data(cp, rng):
    x, z = cp.Variable((3, COUNT)), cp.Variable((2, 30), nonneg=True)
    prices = rng.uniform(1, 2, x.shape)
    rules = [cp.sum(cp.multiply(prices, x), axis=0) <= 1, x[0] + x[1] >= 0.7 * x[2], x >= 0.01]
    rules += [rng.uniform(1, 2, (3, 2)) @ z <= rng.uniform(1, 2, (3, 30))]
    gain = cp.sum(cp.multiply(rng.uniform(0, 1, x.shape), x)) + cp.sum(cp.log(z))
    return cp.Problem(cp.Maximize(gain), rules)


@pytest.mark.parametrize("make", [unmixing, robust_fits_in_balls, two_kinds_with_their_own_data])
def test_the_blocks_end_the_solve_with_clarabels_answer(make):
    problem, twin = (make(module, np.random.default_rng(0)) for module in (am, cp))
    assert problem.solve() == pytest.approx(twin.solve("CLARABEL"), rel=1e-6)
    assert problem.status == "optimal" and problem.result.steps[-1] == "blocks"
    for rule, twin_rule in zip(problem.constraints, twin.constraints, strict=True):
        assert np.median(np.abs(rule.dual_value - twin_rule.dual_value)) < 1e-4


def test_one_infeasible_block_makes_the_model_infeasible():
    rng, x = np.random.default_rng(0), am.Variable((3, COUNT), nonneg=True)
    limits = rng.uniform(1, 2, (2, COUNT))
    limits[0, 17] = -1
    rules = [rng.uniform(1, 2, (2, 3)) @ x <= limits]
    problem = am.Problem(am.Maximize(am.sum(x)), rules)
    problem.solve()
    assert problem.status == "infeasible"
