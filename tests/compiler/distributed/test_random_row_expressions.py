"""Random expressions on shapes whose axes could be mistaken for each other.

Each is either refused, or has the value and the gradient that it has on NumPy arrays.
"""

import warnings

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from chunked_models import Passes

import apgmodel as am
from apgmodel.compiler.distributed.row_axes import Refusal

SEEDS = 40


def random_loss(seed, A, wrap, W, k):
    rng = np.random.default_rng(seed)

    def numbers(*shape):
        array = rng.uniform(0.5, 1.5, shape)
        return wrap(array) if rng.random() < 0.5 and len(shape) == 1 else array

    def affine():
        z = [A @ W, A @ W[:, 0], W.T @ A.T, W[:, 0] @ am.Constant(A).T][rng.integers(4)]
        moves = [
            lambda z: z.T,
            lambda z: z - numbers(*z.shape),
            lambda z: am.multiply(numbers(*z.shape[-1:]), z),
            lambda z: z + W[0],
            lambda z: z + (numbers(A.shape[0], W.shape[0]) @ W).T,
            lambda z: z + am.sum(numbers(A.shape[0], W.shape[0]) @ W, axis=int(rng.integers(2))),
            lambda z: am.sum(z, axis=int(rng.integers(2)), keepdims=bool(rng.integers(2))),
            lambda z: z @ numbers(z.shape[-1], k),
            lambda z: numbers(k, z.shape[0]) @ z,
            lambda z: z[:, None],
            lambda z: z[..., ::-1],
            lambda z: z[0],
            lambda z: am.hstack([z, 2 * z]),
            lambda z: am.vstack([z, -z]),
            lambda z: am.reshape(z, z.shape[::-1], "C"),
            lambda z: z + affine(),
        ]
        for _ in range(rng.integers(4)):
            z = moves[rng.integers(len(moves))](z)
        return z

    z = affine()
    return [
        lambda: am.sum_squares(z),
        lambda: am.sum(am.logistic(z)) - am.sum(affine()),
        lambda: am.sum(am.log_sum_exp(z, axis=int(rng.integers(2)))),
        lambda: am.sum(numbers(z.shape[0]) @ am.exp(0.1 * z)),
    ][rng.integers(4)]()


@pytest.mark.parametrize(
    ("rows", "columns", "k", "chunk"), [(3, 3, 3, 2), (3, 3, 3, 3), (5, 3, 2, 2), (1, 2, 2, 1)]
)
def test_an_accepted_expression_keeps_its_meaning(rows, columns, k, chunk):
    rng, accepted = np.random.default_rng(0), 0
    A, point = rng.normal(size=(rows, columns)), rng.normal(size=columns * k)
    lazy = da.from_array(A, chunks=(chunk, -1))
    for seed in range(SEEDS):
        W, matrix = am.Variable((columns, k)), lazy if seed % 3 else lazy.map_blocks(sp.csr_array)
        with warnings.catch_warnings(), Passes():
            warnings.simplefilter("ignore", UserWarning)
            try:
                expected = random_loss(seed, A, np.asarray, W, k)
            except (ValueError, IndexError):
                continue
            loss = random_loss(seed, matrix, lambda v: da.from_array(v, chunks=2), W, k)
            try:
                ours = am.Problem(am.Minimize(loss)).compile()
            except Refusal:
                continue
            theirs = am.Problem(am.Minimize(expected)).compile()
            assert ours.f(point) == pytest.approx(theirs.f(point)), (seed, str(loss))
            assert ours.grad_f(point) == pytest.approx(theirs.grad_f(point)), (seed, str(loss))
            accepted += 1
    assert accepted > SEEDS / 5
