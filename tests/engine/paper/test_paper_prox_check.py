"""A prox that does not belong to the P given with it never ends `optimal`."""

import numpy as np
import pytest

from apgmodel import engine

TARGET = np.array([3.0, 0.5, -2.0])


def soft(v, threshold):
    return v - np.clip(v, -threshold, threshold)


def norm1(x):
    return np.abs(x).sum()


def solve(prox, P, scale=1.0, target=TARGET):
    return engine.proximal_point(
        lambda x: np.sum((x - scale * target) ** 2) / 2,
        lambda x: x - scale * target,
        np.zeros(target.shape),
        prox_P=prox,
        P=P,
        tol=1e-6 * scale,
    )


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e4])
@pytest.mark.parametrize("factor", [0.0, 0.5, 1.05, 100.0])
def test_a_wrong_threshold_is_refused(factor, scale):
    with pytest.raises(ValueError, match="prox_P does not match P"):
        solve(lambda v, step: soft(v, factor * scale * step), lambda x: scale * norm1(x), scale)


def test_the_prox_of_another_function_is_refused():
    with pytest.raises(ValueError, match="prox_P does not match P"):
        solve(lambda v, step: v / (1 + step), norm1)


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e4])
def test_a_right_prox_passes_with_its_indicator_left_out_of_P(scale):
    def prox(v, step):
        return np.clip(soft(v, scale * step), -scale / 2, scale)

    result = solve(prox, lambda x: scale * norm1(x), scale)
    assert result.status == "optimal" and np.array_equal(result.x, [scale, 0, -scale / 2])


def test_a_prox_that_reads_one_triangle_passes():
    def prox(V, step):
        values, vectors = np.linalg.eigh(V)
        return (vectors * np.maximum(values - step, 0)) @ vectors.T

    assert solve(prox, np.trace, target=np.array([[3.0, 2.0], [2.0, -1.0]])).status == "optimal"
