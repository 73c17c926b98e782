"""Functions that change an expression's shape or the order of its axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...expressions import Broadcast, Expression, Reshape, Transpose, as_expression
from ...expressions.complex_parts import imaginary_part, real_part
from ...expressions.shapes import Axis, axis_tuple, one_axis, reduced_shape, some_axes
from .joining import hstack


def reshape(expr: Any, shape: int | Sequence[int], order: str | None = None) -> Expression:
    """The same entries in a new shape, column by column ("F", the default) or row by row ("C").

    Args:
        expr: An expression or an array.
        shape: The new shape. One length may be −1, to be inferred.
        order: "F" or "C". None is "F", and warns if the order matters.

    Returns:
        An expression of that shape.

    Raises:
        ValueError: If the number of entries would change.

    Example:
        >>> am.reshape(np.arange(4), (2, 2), order="F").value
        array([[0., 2.],
               [1., 3.]])
    """
    return Reshape(as_expression(expr), shape, order)


def vec(X: Any, order: str | None = None) -> Expression:
    """The entries as a vector, column by column ("F", the default) or row by row ("C").

    Args:
        X: An expression or an array.
        order: "F" or "C". None is "F", and warns if the order matters.

    Returns:
        A vector.
    """
    return as_expression(X).flatten(order)


def deep_flatten(x: Any) -> Expression:
    """The entries of an expression, or of nested lists of them, as a vector in column order.

    Args:
        x: An expression, an array, or nested lists of them.

    Returns:
        A vector.
    """
    if isinstance(x, list) and x and not all(isinstance(item, float | int) for item in x):
        return hstack(map(deep_flatten, x))
    x = as_expression(x)
    return x if x.ndim == 1 else x.flatten("F")


def squeeze(expr: Any, axis: Axis = None) -> Expression:
    """Drops the given axes of length 1, or all of them.

    Args:
        expr: An expression or an array.
        axis: An axis or a tuple of axes. None drops all of length 1.

    Returns:
        An expression with the same entries.

    Raises:
        ValueError: If a given axis has another length.
    """
    x = as_expression(expr)
    ones = tuple(i for i, length in enumerate(x.shape) if length == 1)
    axes = ones if axis is None else axis_tuple(some_axes(axis, x), x.ndim)
    if not set(axes) <= set(ones):
        raise ValueError(f"cannot squeeze axis {axis} of the shape {x.shape}: its length is not 1.")
    return Reshape(x, reduced_shape(x.shape, axes, False), "C")


def broadcast_to(expr: Any, shape: int | Sequence[int]) -> Expression:
    """Repeats entries to fill the shape, as NumPy does.

    Args:
        expr: An expression or an array.
        shape: The new shape.

    Returns:
        An expression of that shape.

    Raises:
        ValueError: If `expr` does not broadcast to it.
    """
    return Broadcast(as_expression(expr), shape)


def promote(expr: Any, shape: int | Sequence[int]) -> Expression:
    """Repeats a scalar to fill the shape.

    Args:
        expr: An expression with one entry.
        shape: The new shape.

    Returns:
        An expression of that shape.

    Raises:
        ValueError: If `expr` does not broadcast to it.
    """
    x = as_expression(expr)
    return Broadcast(squeeze(x) if x.shape and x.size == 1 else x, shape)


def transpose(expr: Any, axes: Sequence[int] | None = None) -> Expression:
    """The axes reversed, or in the given order.

    Args:
        expr: An expression or an array.
        axes: For each new axis, the old one.

    Returns:
        An expression with the same entries.

    Raises:
        ValueError: If `axes` does not name each axis once.
    """
    return Transpose(as_expression(expr), axes)


def permute_dims(expr: Any, axes: Sequence[int]) -> Expression:
    """The axes in the given order.

    Args:
        expr: An expression or an array.
        axes: For each new axis, the old one.

    Returns:
        An expression with the same entries.

    Raises:
        ValueError: If `axes` does not name each axis once.
    """
    return transpose(expr, axes)


def swapaxes(expr: Any, axis1: int, axis2: int) -> Expression:
    """Two axes exchanged.

    Args:
        expr: An expression or an array.
        axis1: One axis.
        axis2: The other.

    Returns:
        An expression with the same entries.

    Raises:
        ValueError: If an axis does not exist.
    """
    x = as_expression(expr)
    axes, a, b = list(range(x.ndim)), one_axis(axis1, x), one_axis(axis2, x)
    axes[a], axes[b] = b, a
    return Transpose(x, axes)


def moveaxis(expr: Any, source: Any, destination: Any) -> Expression:
    """Some axes moved to new places, with the others in their old order.

    Args:
        expr: An expression or an array.
        source: The axes to move.
        destination: Their new positions.

    Returns:
        An expression with the same entries.

    Raises:
        ValueError: If an axis does not exist or is named twice.
    """
    x = as_expression(expr)
    # An empty array whose axis i has length i shows where NumPy sends each axis.
    return Transpose(x, np.moveaxis(np.empty(range(x.ndim)), source, destination).shape)


def real(expr: Any) -> Expression:
    """The real part of each entry.

    Args:
        expr: An expression or an array.

    Returns:
        A real expression of the same shape; `expr` itself if it is real.
    """
    return real_part(as_expression(expr))


def conj(expr: Any) -> Expression:
    """The complex conjugate of each entry.

    Args:
        expr: An expression or an array.

    Returns:
        An expression of the same shape; `expr` itself if it is real.
    """
    return as_expression(expr).conj()


def imag(expr: Any) -> Expression:
    """The imaginary part of each entry.

    Args:
        expr: An expression or an array.

    Returns:
        A real expression of the same shape; zeros if `expr` is real.
    """
    return imaginary_part(as_expression(expr))
