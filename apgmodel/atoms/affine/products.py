"""Products, which are affine when one factor is constant."""

from __future__ import annotations

from typing import Any

from ..._support.errors import DCPError
from ...expressions import Convolve, Expression, arithmetic, as_expression
from .reshaping import deep_flatten


def multiply(lh_expr: Any, rh_expr: Any) -> Expression:
    """The product entry by entry, with broadcasting.

    Args:
        lh_expr: An expression or an array.
        rh_expr: Another.

    Returns:
        The product, which is affine if one factor is constant and the other affine.

    Raises:
        ValueError: If the shapes do not broadcast, or a constant factor is not finite.

    Example:
        >>> am.multiply([1, 2], [3, 4]).value
        array([3., 8.])
    """
    return arithmetic.multiply(as_expression(lh_expr), as_expression(rh_expr))


def matmul(lh_exp: Any, rh_exp: Any) -> Expression:
    """The matrix product, as with @.

    Args:
        lh_exp: A vector, a matrix or a stack of matrices.
        rh_exp: Another.

    Returns:
        The product, which is affine if one factor is constant and the other affine.

    Raises:
        ValueError: If a factor is a scalar, or the inner dimensions differ.
    """
    return arithmetic.matmul(as_expression(lh_exp), as_expression(rh_exp))


def vdot(x: Any, y: Any) -> Expression:
    """The inner product of all entries, taken in column order, with those of x conjugated.

    Args:
        x: An expression, an array, or nested lists of them.
        y: Another, with as many entries.

    Returns:
        A scalar.

    Raises:
        ValueError: If the numbers of entries do not match.
    """
    if not isinstance(x, list) and not isinstance(y, list):
        x, y = as_expression(x), as_expression(y)
        if x.shape == y.shape:
            return multiply(x.conj(), y).sum()
    return multiply(deep_flatten(x).conj(), deep_flatten(y)).sum()


def scalar_product(x: Any, y: Any) -> Expression:
    """Another name for `vdot`.

    Args:
        x: An expression, an array, or nested lists of them.
        y: Another, with as many entries.

    Returns:
        A scalar.

    Raises:
        ValueError: If the numbers of entries do not match.
    """
    return vdot(x, y)


def outer(x: Any, y: Any) -> Expression:
    """The matrix of all products xᵢ·yⱼ of two vectors.

    Args:
        x: A vector of m entries.
        y: A vector of n entries.

    Returns:
        An m × n matrix.

    Raises:
        ValueError: If one has more than one axis.
    """
    x, y = as_expression(x), as_expression(y)
    if x.ndim > 1 or y.ndim > 1:
        raise ValueError(f"outer takes two vectors, not the shapes {x.shape} and {y.shape}.")
    return multiply(x.reshape((x.size, 1), "C"), y.reshape((1, y.size), "C"))


def kron(lh_expr: Any, rh_expr: Any) -> Expression:
    """The Kronecker product of two matrices.

    Args:
        lh_expr: An m × n matrix.
        rh_expr: A p × q matrix.

    Returns:
        An mp × nq matrix, which is affine if one factor is constant and the other affine.

    Raises:
        ValueError: If one is not a matrix.
    """
    a, b = as_expression(lh_expr), as_expression(rh_expr)
    if a.ndim != 2 or b.ndim != 2:
        raise ValueError(f"kron takes two matrices, not the shapes {a.shape} and {b.shape}.")
    blocks = multiply(a[:, None, :, None], b[None, :, None, :])
    return blocks.reshape((a.shape[0] * b.shape[0], a.shape[1] * b.shape[1]), "C")


def convolve(lh_expr: Any, rh_expr: Any) -> Expression:
    """The full convolution of two vectors, one of them constant.

    Args:
        lh_expr: A vector of m entries.
        rh_expr: A vector of n entries.

    Returns:
        A vector of m + n − 1 entries.

    Raises:
        ValueError: If one is not a vector.
        DCPError: If neither is constant.

    Example:
        >>> am.convolve([1, -1], [1, 4, 9]).value
        array([ 1.,  3.,  5., -9.])
    """
    a, b = as_expression(lh_expr), as_expression(rh_expr)
    if a.ndim > 1 or b.ndim > 1 or not (a.size and b.size):
        raise ValueError(f"convolve takes two vectors, not the shapes {a.shape} and {b.shape}.")
    taps, x = (a, b) if a.is_constant() else (b, a)
    if not taps.is_constant():
        raise DCPError(f"convolve({a}, {b}) is not convex: one of the two must be constant.")
    arithmetic.require_finite(taps, x)
    return Convolve(deep_flatten(taps), deep_flatten(x))


def conv(lh_expr: Any, rh_expr: Any) -> Expression:
    """As `convolve`, but it also takes columns, and then gives one.

    Args:
        lh_expr: A vector or a column.
        rh_expr: Another. One of the two is constant.

    Returns:
        Their convolution.

    Raises:
        ValueError: If one is not a vector.
        DCPError: If neither is constant.
    """
    a, b = as_expression(lh_expr), as_expression(rh_expr)
    if not (a.is_vector() and b.is_vector()):
        raise ValueError(f"conv takes two vectors, not the shapes {a.shape} and {b.shape}.")
    result = convolve(deep_flatten(a), deep_flatten(b))
    return result[:, None] if 2 in (a.ndim, b.ndim) else result
