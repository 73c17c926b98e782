"""The variance and the standard deviation."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression
from ...expressions.shapes import Axis
from ..affine import mean
from .norm2 import Norm2
from .reduction import Reduction, nonempty
from .sum_squares import SumSquares


def var(x: Any, axis: Axis = None, keepdims: bool = False, ddof: float = 0) -> Expression:
    """The variance: the sum of squared deviations from the mean, over their number less `ddof`.

    Args:
        x: An expression or an array.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.
        ddof: What to take off the number of entries: 1 for the sample's estimate.

    Returns:
        A convex and nonnegative expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If `x` is empty, an axis does not exist, or `ddof` leaves no entry.
    """
    squares = SumSquares(_deviations(nonempty(x, "var"), axis), axis, keepdims)
    return squares / _freedom(squares, ddof)


def std(x: Any, axis: Axis = None, keepdims: bool = False, ddof: float = 0) -> Expression:
    """The square root of `var`.

    Args:
        x: An expression or an array.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.
        ddof: What to take off the number of entries: 1 for the sample's estimate.

    Returns:
        A convex and nonnegative expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If `x` is empty, an axis does not exist, or `ddof` leaves no entry.
    """
    length = Norm2(_deviations(nonempty(x, "std"), axis), axis, keepdims)
    return length / np.sqrt(_freedom(length, ddof))


def _deviations(x: Expression, axis: Axis) -> Expression:
    return x - mean(x, axis, keepdims=axis is not None)


def _freedom(total: Reduction, ddof: float) -> float:
    if not ddof < total.length:
        raise ValueError(f"ddof = {ddof} must be less than the number of entries, {total.length}.")
    return total.length - ddof
