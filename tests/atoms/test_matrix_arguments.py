import numpy as np
import pytest

from apgmodel.atoms import matrix
from apgmodel.expressions import Parameter, Variable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: matrix.log_det(Variable((2, 3))), "log_det takes a square matrix"),
        (lambda: matrix.tr_inv(Variable((2, 2, 2))), "tr_inv takes a square matrix"),
        (lambda: matrix.lambda_max(np.array([[0, 1], [0, 0]])), "symmetric"),
        (lambda: matrix.lambda_sum_largest(Variable((2, 2)), 0), "must be positive"),
        (lambda: matrix.sigma_max(Variable(3)), "sigma_max takes a matrix"),
        (lambda: matrix.matrix_frac(Variable(3), np.eye(2)), "with 2 rows"),
        (lambda: matrix.matrix_frac(Variable(2), -np.eye(2)).expand(), "positive definite"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_eigenvalues_of_a_stack():
    stack = np.random.default_rng(0).normal(size=(2, 3, 4, 4))
    stack += stack.mT.copy()
    values, x = np.linalg.eigvalsh(stack), Variable(stack.shape, value=stack)
    assert matrix.lambda_max(x).value == pytest.approx(values[..., -1])
    assert matrix.lambda_min(x).expand().value == pytest.approx(values[..., 0])
    assert matrix.lambda_sum_smallest(x, 9).value == pytest.approx(values.sum(axis=-1))


def test_values_outside_the_domain():
    x = Variable((2, 2), value=np.diag([1.0, -1.0]))
    assert matrix.log_det(x).value == matrix.von_neumann_entr(x).value == -np.inf
    assert matrix.tr_inv(x).value == matrix.matrix_frac(np.ones(2), x).value == np.inf


def test_a_constant_denominator_gives_a_sum_of_squares_that_follows_its_parameter():
    x, p = Variable(2, value=np.array([1.0, 2.0])), Parameter((2, 2), PSD=True)
    squares = matrix.matrix_frac(x, p).expand()
    for value in (np.array([[2.0, 1.0], [1.0, 3.0]]), np.eye(2)):
        p.value = value
        expected = x.value @ np.linalg.solve(value, x.value)
        assert squares.value == pytest.approx(expected)
        assert matrix.matrix_frac(x, value).expand().value == pytest.approx(expected)
