"""Affine functions of square matrices."""

from __future__ import annotations

from collections.abc import Sequence
from math import isqrt, prod
from typing import Any

import numpy as np

from ...expressions import Expression, Gather, MatMul, Transpose, Wrap, as_expression
from ...expressions.scatter import Scatter
from ...expressions.shapes import require_square
from .products import multiply
from .reshaping import real, swapaxes


def diag(expr: Any, k: int = 0) -> Expression:
    """The matrix with a vector on its k-th diagonal, or that diagonal of a square matrix.

    Args:
        expr: A vector or a square matrix.
        k: The diagonal: 0 is the main one, and those above it are positive.

    Returns:
        A square matrix for a vector, and a vector for a matrix.

    Raises:
        ValueError: If a matrix is not square or has no such diagonal.

    Example:
        >>> am.diag([1, 2], k=1).value
        array([[0., 1., 0.],
               [0., 0., 2.],
               [0., 0., 0.]])
    """
    x, options = as_expression(expr), [f"k={k}"] if k else []
    if x.is_vector():
        side = x.size + abs(k)
        return Scatter(x, _diagonal_positions(side, k), (side, side), "diag", *options)
    n = require_square(x, "diag").shape[0]
    if abs(k) >= max(n, 1):
        raise ValueError(f"a matrix of shape {x.shape} has no diagonal k = {k}.")
    return Gather(x, _diagonal_positions(n, k), "diag", *options)


def _diagonal_positions(n: int, k: int) -> Any:
    return np.arange(n - abs(k)) * (n + 1) + (k if k > 0 else -k * n)


def trace(expr: Any) -> Expression:
    """The sum of the diagonal of a matrix, or of each in a stack.

    That of a Hermitian matrix is real, and so is that of a product of two.

    Args:
        expr: A square matrix, or a stack of them along leading axes.

    Returns:
        One number for each matrix.

    Raises:
        ValueError: If the matrix is not square.
    """
    x = require_square(as_expression(expr), "trace", stacks=True)
    if x.is_real():
        return _trace(x)
    factors = x.args if isinstance(x, MatMul) else (x,)
    return real(_trace(x)) if all(each.is_hermitian() for each in factors) else _trace(x)


def _trace(x: Expression) -> Expression:
    if isinstance(x, MatMul) and x.ndim == x.args[0].ndim == x.args[1].ndim == 2:
        matrix, other = x.args[x.side], x.args[1 - x.side]
        if not any(constant.is_matrix_free() for constant in matrix.constants()):
            # The entries of the product off its diagonal are never formed.
            return multiply(matrix.T, other).sum()
    line = np.arange(x.shape[-1])
    return diag(x).sum() if x.ndim == 2 else x[..., line, line].sum(axis=-1)


def upper_tri(expr: Any) -> Expression:
    """The entries above the diagonal, row by row, as a column.

    Args:
        expr: A square matrix of side n, or a stack of them along leading axes.

    Returns:
        A column of n(n − 1)/2 entries for each matrix.

    Raises:
        ValueError: If the matrix is not square.
    """
    x = require_square(as_expression(expr), "upper_tri", stacks=True)
    rows, cols = np.triu_indices(x.shape[-1], 1)
    starts = np.arange(prod(x.shape[:-2])).reshape(*x.shape[:-2], 1) * x.shape[-1] ** 2
    return Gather(x, (starts + rows * x.shape[-1] + cols)[..., None], "upper_tri")


def vec_to_upper_tri(expr: Any, strict: bool = False) -> Expression:
    """The upper triangular matrix with these entries row by row, above the diagonal if strict.

    Args:
        expr: A vector of n(n + 1)/2 entries.
        strict: Whether the diagonal is left zero.

    Returns:
        A square matrix of side n, or n + 1 if `strict`.

    Raises:
        ValueError: If the length does not fill a triangle.

    Example:
        >>> am.vec_to_upper_tri([1, 2, 3]).value
        array([[1., 2.],
               [0., 3.]])
    """
    x = as_expression(expr)
    n = (isqrt(8 * x.size + 1) - 1) // 2
    if not x.is_vector() or n * (n + 1) != 2 * x.size:
        raise ValueError(f"{x} of shape {x.shape} is not a vector that fills a triangle.")
    positions = np.full((n + strict, n + strict), -1)
    positions[np.triu_indices(n + strict, int(strict))] = np.arange(x.size)
    return Gather(x, positions, "vec_to_upper_tri", *(["strict=True"] if strict else []))


def _subsystems(expr: Any, dims: Sequence[int], axis: int, name: str) -> Expression:
    x = require_square(as_expression(expr), name)
    if prod(dims) != x.shape[0] or not 0 <= axis < len(dims):
        raise ValueError(f"dims={dims} and axis={axis} do not fit a matrix of shape {x.shape}.")
    return x.reshape((prod(dims[:axis]), dims[axis], prod(dims[axis + 1 :])) * 2, "C")


def partial_trace(expr: Any, dims: Sequence[int], axis: int = 0) -> Expression:
    """Traces out one factor of a matrix on a tensor product of spaces of the sizes `dims`.

    Args:
        expr: A square matrix whose side is the product of `dims`.
        dims: The size of each factor.
        axis: The factor to trace out.

    Returns:
        A square matrix on the other factors.

    Raises:
        ValueError: If `dims` or `axis` does not fit the matrix.

    Example:
        >>> am.partial_trace(np.kron(np.eye(2), [[1, 2], [3, 4]]), dims=(2, 2), axis=0).value
        array([[2., 4.],
               [6., 8.]])
    """
    blocks = _subsystems(expr, dims, axis, "partial_trace")
    side = prod(dims) // dims[axis]
    traced = _trace(Transpose(blocks, (0, 2, 3, 5, 1, 4))).reshape((side, side), "C")
    return _hermitian_like(expr, traced)


def partial_transpose(expr: Any, dims: Sequence[int], axis: int = 0) -> Expression:
    """Transposes one factor of a matrix on a tensor product of spaces of the sizes `dims`.

    Args:
        expr: A square matrix whose side is the product of `dims`.
        dims: The size of each factor.
        axis: The factor to transpose.

    Returns:
        A matrix of the same shape.

    Raises:
        ValueError: If `dims` or `axis` does not fit the matrix.
    """
    blocks = _subsystems(expr, dims, axis, "partial_transpose")
    return _hermitian_like(expr, swapaxes(blocks, 1, 4).reshape((prod(dims), prod(dims)), "C"))


def _hermitian_like(expr: Any, result: Expression) -> Expression:
    """The result, known to be Hermitian if the matrix is, so that its trace is real."""
    is_hermitian = result.is_complex() and as_expression(expr).is_hermitian()
    return Wrap(result, "hermitian") if is_hermitian else result


def psd_wrap(arg: Any) -> Expression:
    """The matrix, taken as positive semidefinite without a test.

    Args:
        arg: A square matrix.

    Returns:
        An equal expression. Nothing constrains it to have the property.

    Raises:
        ValueError: If the matrix is not square.
    """
    return Wrap(as_expression(arg), "psd")


def nsd_wrap(arg: Any) -> Expression:
    """The matrix, taken as negative semidefinite without a test.

    Args:
        arg: A square matrix.

    Returns:
        An equal expression. Nothing constrains it to have the property.

    Raises:
        ValueError: If the matrix is not square.
    """
    return Wrap(as_expression(arg), "nsd")


def symmetric_wrap(arg: Any) -> Expression:
    """The matrix, taken as symmetric without a test.

    Args:
        arg: A square matrix.

    Returns:
        An equal expression. Nothing constrains it to have the property.

    Raises:
        ValueError: If the matrix is not square.
    """
    return Wrap(as_expression(arg), "symmetric")


def hermitian_wrap(arg: Any) -> Expression:
    """The matrix, taken as Hermitian without a test.

    Args:
        arg: A square matrix.

    Returns:
        An equal expression. Nothing constrains it to have the property.

    Raises:
        ValueError: If the matrix is not square.
    """
    return Wrap(as_expression(arg), "hermitian")


def skew_symmetric_wrap(arg: Any) -> Expression:
    """The matrix, taken as skew-symmetric without a test.

    Args:
        arg: A square matrix.

    Returns:
        An equal expression. Nothing constrains it to have the property.

    Raises:
        ValueError: If the matrix is not square.
    """
    return Wrap(as_expression(arg), "skew_symmetric")
