"""Shapes and axes: their checks, broadcasting and reductions."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..numerics.operators.base import Array
from .user_warnings import warn

if TYPE_CHECKING:
    from .expression import Expression

Shape: TypeAlias = tuple[int, ...]
Axis: TypeAlias = int | tuple[int, ...] | None


def integers(shape: Any) -> Shape:
    try:
        return tuple(map(operator.index, shape if np.iterable(shape) else (shape,)))
    except TypeError:
        raise ValueError(f"a shape is an integer or a tuple of integers, not {shape!r}.") from None


def as_shape(shape: Any) -> Shape:
    if type(shape) is tuple and not shape:
        return ()
    lengths = (shape,) if type(shape) is int else () if shape is None else integers(shape)
    if lengths and min(lengths) < 0:
        raise ValueError(f"the shape {lengths} has a negative length.")
    return lengths


@lru_cache(maxsize=256)
def blank(shape: Shape) -> Array:
    """An array that takes no memory, on which NumPy works out the shape of a result."""
    return np.broadcast_to(np.False_, shape)


def numbered(shape: Shape) -> Array:
    """The position of each entry, counted row by row."""
    return np.arange(prod(shape)).reshape(shape)


def positions(args: Sequence[Expression], first: int = 0) -> list[Array]:
    """For each arg, the position of each of its entries among the entries of all the args."""
    starts = np.cumsum([first, *(arg.size for arg in args)])
    return [numbered(arg.shape) + start for arg, start in zip(args, starts, strict=False)]


def broadcast_shape(*args: Expression) -> Shape:
    shape = args[0].shape
    for arg in args:
        other = arg.shape
        if other == shape or not other:
            continue
        if not shape:
            shape = other
            continue
        short, long = sorted((shape, other), key=len)
        if len(short) == 1 and short[0] > 1 and long == (short[0], 1):
            warn(
                f"shapes {shape} and {other} broadcast to the matrix {short * 2}. If you meant "
                "a vector, flatten the column; if you meant the matrix, index the vector with "
                "[None, :]."
            )
        try:
            shape = np.broadcast_shapes(shape, other)
        except ValueError:
            terms = " and ".join(f"{each} of shape {each.shape}" for each in args)
            raise ValueError(f"the shapes do not broadcast together: {terms}.") from None
    return shape


def require_square(x: Expression, name: str, stacks: bool = False) -> Expression:
    """Returns x if it is a square matrix, or with `stacks` an array of them."""
    if x.ndim < 2 or x.shape[-1] != x.shape[-2] or (x.ndim > 2 and not stacks):
        raise ValueError(f"{name} takes a square matrix, but {x} has shape {x.shape}.")
    return x


def one_axis(axis: Any, x: Expression, ndim: int | None = None) -> int:
    """The axis counted from zero, among those of x or among `ndim`."""
    ndim = x.ndim if ndim is None else ndim
    if not isinstance(axis, int | np.integer) or not -ndim <= axis < ndim:
        raise ValueError(f"there is no axis {axis} in {x}, which has shape {x.shape}.")
    return int(axis) % ndim


def some_axes(axis: Any, x: Expression) -> Axis:
    if axis is None:
        return None
    if not isinstance(axis, tuple | list):
        return one_axis(axis, x)
    axes = tuple(one_axis(each, x) for each in axis)
    if len(set(axes)) < len(axes):
        raise ValueError(f"axis={axis} names an axis of {x} twice.")
    return axes


def axis_tuple(axis: Axis, ndim: int) -> Shape:
    return tuple(range(ndim)) if axis is None else (axis,) if isinstance(axis, int) else axis


def reduced_shape(shape: Shape, axis: Axis, keepdims: bool) -> Shape:
    if axis is None and not keepdims:
        return ()
    axes = axis_tuple(axis, len(shape))
    if keepdims:
        return tuple(1 if i in axes else length for i, length in enumerate(shape))
    return tuple(length for i, length in enumerate(shape) if i not in axes)


def reduction_columns(array: Array, axis: Axis, count: int) -> Array:
    """One column for each of the `count` results of a reduction, holding what goes into it."""
    if axis is None:
        return array.reshape(array.size, 1)
    axes = sorted(axis_tuple(axis, array.ndim))
    moved = array.transpose(axes + [i for i in range(array.ndim) if i not in axes])
    return moved.reshape(array.size // max(count, 1), count)


def reduction_options(axis: Axis, keepdims: bool) -> tuple[str, ...]:
    return (() if axis is None else (f"axis={axis}",)) + (("keepdims=True",) if keepdims else ())
