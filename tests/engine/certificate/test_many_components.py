"""Unlinked blocks whose sizes span more decades than one run of steps can resolve."""

import numpy as np
import pytest
import scipy.sparse as sp
from referee import reference

import apgmodel as am
from apgmodel.model import components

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


@pytest.mark.parametrize("stored", [np.array, sp.csr_array])
def test_components_are_found_again_only_if_the_pattern_changes(stored, monkeypatch):
    searches, forest = [], components.Forest
    monkeypatch.setattr(components, "Forest", lambda size: searches.append(size) or forest(size))
    x, A = am.Variable(4), am.Parameter((4, 4))
    problem = am.Problem(am.Minimize(am.sum_squares(A @ x - 1)))
    blocks, found = np.kron(np.eye(2), [[2.0, 1], [1, 3]]), []
    for matrix in (blocks, 2 * blocks, blocks + np.eye(4, k=2)):
        A.value = stored(matrix)
        problem.solve()
        found.append((len(searches), problem._solver._warm.components.entries.count))
    assert found == [(1, 2), (1, 2), (2, 1)]
