"""Random trees have CVXPY's curvature, value and optimum."""

import cvxpy as cp
import numpy as np
import pytest
from random_trees import Trees
from referee import assert_agrees

import apgmodel as am


@pytest.mark.parametrize("seed", range(40))
def test_convex_tree_has_the_same_curvature_and_value(seed):
    ours, theirs = (Trees(module, seed).convex(4) for module in (am, cp))
    assert ours.curvature == theirs.curvature == "CONVEX"
    np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", range(60))
def test_any_tree_is_accepted_if_cvxpy_accepts_it_and_only_if_it_is_convex(seed):
    trees, theirs = Trees(am, seed), Trees(cp, seed).any(3)
    ours = trees.any(3)
    np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-9, atol=1e-12)
    assert ours.is_convex() >= theirs.is_convex()
    assert ours.is_concave() >= theirs.is_concave()
    side = ours.is_convex() - ours.is_concave()
    for ends in trees.rng.uniform(-1, 1, (5, 2, 2, 4)):
        ends[:, 1], heights = np.abs(ends[:, 1]), []
        for trees.x.value, trees.y.value in (*ends, ends.mean(axis=0)):
            heights.append(side * ours.value)
        assert (heights[2] <= (heights[0] + heights[1]) / 2 + 1e-9 * (1 + abs(heights[2]))).all()


@pytest.mark.parametrize("seed", range(20))
def test_optimum(seed):
    assert_agrees(lambda module: Trees(module, seed).problem())
