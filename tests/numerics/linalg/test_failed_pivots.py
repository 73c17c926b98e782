"""A factorization that fails says so, and leaves nothing stale behind."""

import numpy as np
import pytest
import scipy.sparse as sp

import apgmodel as am
from apgmodel.expressions.definiteness import is_semidefinite, negative_direction
from apgmodel.numerics.linalg.cholesky import indefinite_solver
from apgmodel.numerics.linalg.ldl import SparseLdl


def pairs(count):
    """The upper triangle of a block diagonal matrix of [2, 1; 1, 2]."""
    return sp.csc_array(np.kron(np.eye(count), [[2.0, 1.0], [0.0, 2.0]]))


@pytest.mark.parametrize("block", range(4))
@pytest.mark.parametrize(
    "bad", [(1, 1, 1), (0, 1, 0), (np.nan, 1, 2), (np.inf, 1, 2), (1e-300, 1e300, 1e-300)]
)
def test_a_bad_pivot_fails_and_the_next_factorization_is_right(block, bad):
    upper = pairs(4)
    ldl, broken = SparseLdl(upper), upper.data.copy()
    broken[3 * block : 3 * block + 3] = bad
    for scale in (1.0, 1.0, 2.0):
        assert not ldl.factor(broken)
        assert not ldl.factor(broken)
        for _ in range(2):
            assert ldl.factor(scale * upper.data)
            assert ldl.solve(np.full(8, 3.0)) == pytest.approx(np.full(8, 1 / scale))


def test_values_may_be_strided_but_must_fit_the_pattern():
    upper = pairs(4)
    ldl = SparseLdl(upper)
    assert ldl.factor(np.repeat(upper.data, 2)[::2])
    assert ldl.solve(np.full(8, 3.0)) == pytest.approx(np.ones(8))
    with pytest.raises(ValueError):
        ldl.factor(upper.data[:-1])


def test_a_singular_dense_matrix_gives_nan():
    assert np.isnan(indefinite_solver(np.ones((3, 3)))(np.arange(3.0))).all()


@pytest.mark.parametrize("seed", range(20))
def test_an_indefinite_matrix_of_zeros_and_ones_has_a_negative_direction(seed):
    rng = np.random.default_rng(seed)
    links = sp.random_array((150, 150), density=0.02, random_state=rng)
    matrix = sp.csr_array(links + links.T + sp.diags_array(1.0 * (rng.random(150) < seed / 19)) > 0)
    matrix = matrix.astype(float)
    assert not is_semidefinite(matrix)
    direction = negative_direction(matrix)
    assert direction @ matrix @ direction < 0
    with pytest.raises(am.DCPError):
        am.Problem(am.Minimize(am.quad_form(am.Variable(150), matrix))).solve()
