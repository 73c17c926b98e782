"""Many small semidefinite cones are taken together, with the results of taking each alone."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from apgmodel.numerics.cones.semidefinite import SemidefiniteBarrier
from apgmodel.numerics.linalg.explicit import ExplicitMatrix


def columns(matrices):
    return matrices.reshape(len(matrices), -1).T


def scaled_barrier(rng, n, k):
    roots = rng.normal(size=(2, k, n, 2 * n))
    pair, barrier = roots @ roots.mT, SemidefiniteBarrier(n, k)
    barrier.scale(*map(columns, pair))
    return barrier, pair


@pytest.mark.parametrize("seed", range(4))
def test_the_longest_step_is_that_of_the_worst_cone_and_measures_few(seed, monkeypatch):
    rng, n, k = np.random.default_rng(seed), 4, 400
    barrier, pair = scaled_barrier(rng, n, k)
    changes = rng.normal(size=pair.shape)
    changes += changes.mT
    measured, eigvalsh = [], np.linalg.eigvalsh
    monkeypatch.setattr(np.linalg, "eigvalsh", lambda a: measured.append(a.shape[1]) or eigvalsh(a))
    steps = barrier.longest_steps(*map(columns, changes), 10.0)
    for step, moves, points in zip(steps, changes, pair, strict=True):
        rates = [scipy.linalg.eigvalsh(-d, x)[-1] for d, x in zip(moves, points, strict=True)]
        assert step == pytest.approx(1 / max(rates))
    assert sum(measured) < k / 2
    assert min(barrier.longest_steps(np.nan * columns(changes[0]), columns(changes[1]), 1.0)) == 0


@pytest.mark.parametrize(("n", "k"), [(3, 300), (12, 40), (30, 3)])
def test_the_gram_matrix_of_cones_with_unequal_numbers_of_columns(n, k):
    rng, size = np.random.default_rng(0), 150
    weight = scaled_barrier(rng, n, k)[0].weight()
    # The first cone reads no variable, and the last nearly all.
    shares = np.tile(np.linspace(0, 1, k) ** 3 * 3 / n**2, n * n)[:, None]
    matrix = rng.normal(size=(n * n * k, size)) * (rng.random((n * n * k, size)) < shares)
    weighted = weight.apply(matrix.T.reshape(size, n * n, k)).reshape(size, -1)
    gram = weight.gram(ExplicitMatrix(sp.csr_array(matrix)))
    np.testing.assert_allclose(gram, weighted @ matrix, atol=1e-9)
