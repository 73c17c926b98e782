import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from apgmodel.numerics.operators.matrices import Dense, Sparse, dense
from apgmodel.numerics.operators.structured import (
    Convolution,
    CumulativeSum,
    Foreign,
    Kronecker,
    scaled,
    transposed,
)

RNG = np.random.default_rng(0)
A = RNG.standard_normal((5, 4))
FACTORS = {
    "dense": Dense(A),
    "sparse": Sparse(sp.csr_array(A)),
    "cumsum": CumulativeSum(4),
    "taps": Convolution(A[0], 6),
}
EXACT = {
    **FACTORS,
    **{
        f"{name} {outer} {inner}": Kronecker(factor, outer, inner)
        for name, factor in FACTORS.items()
        for outer, inner in ((1, 3), (3, 1), (2, 3), (9, 11))
    },
    "fft": Convolution(RNG.standard_normal(700), 900),
    "long taps": Convolution(A[:, 0], 2),
    "transposed": transposed(Convolution(A[0], 300)),
    "scaled": scaled(Dense(A), -2.0),
}
ESTIMATED = {
    "tall": Foreign(aslinearoperator(A)),
    "wide": Kronecker(Foreign(aslinearoperator(A.T)), 2, 2),
}


@pytest.mark.parametrize("name", [*EXACT, *ESTIMATED])
def test_products_agree_with_each_other_and_with_the_matrix(name):
    operator, rng = (EXACT | ESTIMATED)[name], np.random.default_rng(1)
    y, x = map(rng.standard_normal, operator.shape)
    matrix = dense(operator.explicit())
    assert operator.apply(x) @ y == pytest.approx(x @ operator.adjoint(y))
    np.testing.assert_allclose(operator.apply(x), matrix @ x, atol=1e-9)
    assert np.count_nonzero(matrix) <= operator.entries
    if name in EXACT:
        np.testing.assert_allclose(operator.row_squares(x * x), matrix**2 @ x**2, atol=1e-9)
        np.testing.assert_allclose(operator.column_squares(y * y), y**2 @ matrix**2, atol=1e-9)


def test_a_long_convolution_is_cheap_and_right():
    operator, x = EXACT["fft"], np.random.default_rng(1).standard_normal(900)
    assert operator.cost < operator.entries / 2
    np.testing.assert_allclose(operator.apply(x), np.convolve(operator.taps, x), atol=1e-9)


def test_a_foreign_operator_may_write_to_its_argument():
    def double(v):
        v *= 2
        return v

    operator, x = Foreign(LinearOperator((3, 3), double, double, dtype=float)), np.ones(3)
    operator.check()
    assert operator.apply(x).tolist() == [2, 2, 2]
    assert x.tolist() == [1, 1, 1]
