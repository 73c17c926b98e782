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
    """The same entries in a new shape, column by column ("F", the default) or row by row ("C")."""
    return Reshape(as_expression(expr), shape, order)


def vec(X: Any, order: str | None = None) -> Expression:
    """The entries as a vector, column by column ("F", the default) or row by row ("C")."""
    return as_expression(X).flatten(order)


def deep_flatten(x: Any) -> Expression:
    """The entries of an expression, or of nested lists of them, as a vector in column order."""
    if isinstance(x, list) and x and not all(isinstance(item, float | int) for item in x):
        return hstack(map(deep_flatten, x))
    x = as_expression(x)
    return x if x.ndim == 1 else x.flatten("F")


def squeeze(expr: Any, axis: Axis = None) -> Expression:
    """Drops the given axes of length 1, or all of them."""
    x = as_expression(expr)
    ones = tuple(i for i, length in enumerate(x.shape) if length == 1)
    axes = ones if axis is None else axis_tuple(some_axes(axis, x), x.ndim)
    if not set(axes) <= set(ones):
        raise ValueError(f"cannot squeeze axis {axis} of the shape {x.shape}: its length is not 1.")
    return Reshape(x, reduced_shape(x.shape, axes, False), "C")


def broadcast_to(expr: Any, shape: int | Sequence[int]) -> Expression:
    """Repeats entries to fill the shape, as NumPy does."""
    return Broadcast(as_expression(expr), shape)


def promote(expr: Any, shape: int | Sequence[int]) -> Expression:
    """Repeats a scalar to fill the shape."""
    x = as_expression(expr)
    return Broadcast(squeeze(x) if x.shape and x.size == 1 else x, shape)


def transpose(expr: Any, axes: Sequence[int] | None = None) -> Expression:
    """The axes reversed, or in the given order."""
    return Transpose(as_expression(expr), axes)


def permute_dims(expr: Any, axes: Sequence[int]) -> Expression:
    """The axes in the given order."""
    return transpose(expr, axes)


def swapaxes(expr: Any, axis1: int, axis2: int) -> Expression:
    """Two axes exchanged."""
    x = as_expression(expr)
    axes, a, b = list(range(x.ndim)), one_axis(axis1, x), one_axis(axis2, x)
    axes[a], axes[b] = b, a
    return Transpose(x, axes)


def moveaxis(expr: Any, source: Any, destination: Any) -> Expression:
    """Some axes moved to new places, with the others in their old order."""
    x = as_expression(expr)
    # An empty array whose axis i has length i shows where NumPy sends each axis.
    return Transpose(x, np.moveaxis(np.empty(range(x.ndim)), source, destination).shape)


def real(expr: Any) -> Expression:
    """The real part of each entry."""
    return real_part(as_expression(expr))


def conj(expr: Any) -> Expression:
    """The complex conjugate of each entry."""
    return as_expression(expr).conj()


def imag(expr: Any) -> Expression:
    """The imaginary part of each entry."""
    return imaginary_part(as_expression(expr))
