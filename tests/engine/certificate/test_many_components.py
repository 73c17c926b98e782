"""Unlinked blocks whose sizes span more decades than one run of steps can resolve."""

import numpy as np
import pytest
from referee import reference

import apgmodel as am

COUNT = 40
ONES = np.ones(COUNT)
# The weight and the size of the data of each block.
SPREADS = {
    "discounted": (0.4 ** np.arange(COUNT), ONES),
    "tails": (ONES, np.exp(-(np.linspace(0, 8, COUNT) ** 2))),
    "rounded zeros": (ONES, np.resize([1e-17, 0, 1, 1], COUNT)),
    "mixed units": tuple(10 ** np.random.default_rng(0).uniform(-3, 3, (2, COUNT))),
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("spread", SPREADS)
def test_fits_of_many_sizes(spread, order):
    rng, (weights, sizes) = np.random.default_rng(0), SPREADS[spread]
    A, b = rng.standard_normal((5, 3)), rng.standard_normal(5)
    one = reference(lambda cp: cp.Problem(cp.Minimize(cp.norm(A @ cp.Variable(3) - b, order))))
    misfits = am.norm(A @ am.Variable((3, COUNT)) - np.outer(b, sizes), order, axis=0)
    problem = am.Problem(am.Minimize(weights @ misfits))
    assert problem.solve(max_iter=100) == pytest.approx(one.value * weights @ sizes, rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize("weight", [1e6, 1e12])
def test_many_large_blocks_hide_no_ordinary_one(weight):
    x, others = am.Variable(2), am.Variable((2, COUNT), nonneg=True)
    cost = weight * am.sum([1, 2] @ others) - am.sum(x)
    am.Problem(am.Minimize(cost), [am.sum(others, axis=0) >= 1, am.norm(x) <= 2**0.5]).solve()
    assert x.value == pytest.approx([1, 1], abs=3e-3)
