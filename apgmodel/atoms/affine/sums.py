"""Sums, means, running sums and differences."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ...expressions import Add, Constant, CumSum, Expression, Sum, as_expression
from ...expressions.shapes import Axis, broadcast_shape, one_axis


def sum(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of all entries, or along some axes. Of a list, the sum of its items, as in CVXPY.

    Args:
        expr: An expression, an array, or a list or generator of them.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        An increasing affine expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If an axis does not exist, or the items do not broadcast.

    Example:
        >>> x = am.Variable((2, 3))
        >>> am.sum(x).shape, am.sum(x, axis=0).shape, am.sum([x, x]).shape
        ((), (3,), (2, 3))
    """
    if isinstance(expr, list | Iterator) and axis is None and not keepdims:
        terms = tuple(map(as_expression, expr))
        return Add(terms, (1.0,) * len(terms), broadcast_shape(*terms)) if terms else Constant(0.0)
    x = as_expression(expr)
    return x if not x.shape and axis in (0, -1) else Sum(x, axis, keepdims)


def mean(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The mean of all entries, or along some axes.

    Args:
        x: An expression or an array.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        An increasing affine expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If `x` is empty, or an axis does not exist.
    """
    x = as_expression(x)
    if not x.size:
        raise ValueError(f"mean needs at least one entry, but {x} has shape {x.shape}.")
    total = Sum(x, axis, keepdims)
    return total / (x.size // total.size)


def cumsum(expr: Any, axis: int | None = 0) -> Expression:
    """The running sum along an axis, or of the entries row by row if it is None.

    Args:
        expr: An expression or an array.
        axis: The axis to run along, or None.

    Returns:
        An expression of the same shape, or a vector if `axis` is None.

    Raises:
        ValueError: If the axis does not exist.

    Example:
        >>> am.cumsum([1, 2, 3]).value
        array([1., 3., 6.])
    """
    x = as_expression(expr)
    if axis is None:
        return CumSum(x.flatten("C"), 0)
    return x if not x.shape and axis in (0, -1) else CumSum(x, axis)


def diff(x: Any, k: int = 1, axis: int = 0) -> Expression:
    """The differences of order k along an axis.

    Args:
        x: An expression or an array.
        k: How many times to take differences.
        axis: The axis to take them along.

    Returns:
        An expression that is shorter by k along that axis.

    Raises:
        ValueError: Unless 0 ≤ k < the length of the axis.

    Example:
        >>> am.diff([1, 4, 9, 16], k=2).value
        array([2., 2.])
    """
    x = as_expression(x)
    before = (slice(None),) * one_axis(axis, x)
    if not 0 <= k < x.shape[axis]:
        raise ValueError(
            f"diff needs 0 ≤ k < {x.shape[axis]}, the length of the axis, not k = {k}."
        )
    for _ in range(k):
        x = x[(*before, slice(1, None))] - x[(*before, slice(-1))]
    return x
