"""Stacks and block matrices."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ...expressions import Concatenate, Expression, as_expression
from ...expressions.rearrange import stacked


def _joined(items: Iterable[Any], least_ndim: int, axis: int | None, name: str) -> Expression:
    args = [as_expression(item) for item in items]
    pieces = [(1,) * (least_ndim - len(arg.shape)) + arg.shape for arg in args]
    if axis is None:
        axis = 1 if pieces and len(pieces[0]) > 1 else 0
    return Concatenate(args, pieces, axis, name)


def hstack(arg_list: Iterable[Any]) -> Expression:
    """Scalars and vectors end to end, or matrices side by side.

    Args:
        arg_list: Expressions, arrays or numbers.

    Returns:
        One expression with all their entries.

    Raises:
        ValueError: If the shapes do not fit together.

    Example:
        >>> am.hstack([am.Variable(2), 1.0]).shape
        (3,)
    """
    return _joined(arg_list, 1, None, "hstack")


def vstack(arg_list: Iterable[Any]) -> Expression:
    """One below the other, with each vector as a row.

    Args:
        arg_list: Expressions, arrays or numbers.

    Returns:
        A matrix, or an array if they have more axes.

    Raises:
        ValueError: If the shapes do not fit together.

    Example:
        >>> am.vstack([am.Variable(3), np.ones((2, 3))]).shape
        (3, 3)
    """
    return _joined(arg_list, 2, 0, "vstack")


def concatenate(arg_list: Iterable[Any], axis: int | None = 0) -> Expression:
    """Joined along an existing axis, or flattened row by row if it is None.

    Args:
        arg_list: Expressions whose shapes differ only along `axis`.
        axis: The axis to join along, or None.

    Returns:
        One expression with all their entries.

    Raises:
        ValueError: If the shapes do not fit together.
    """
    if axis is None:
        return hstack(as_expression(item).flatten("C") for item in arg_list)
    return _joined(arg_list, 0, axis, "concatenate")


def stack(arrays: Iterable[Any], axis: int = 0) -> Expression:
    """Expressions of one shape, along a new axis.

    Args:
        arrays: Expressions or arrays of one shape.
        axis: The position of the new axis.

    Returns:
        An expression with one more axis.

    Raises:
        ValueError: If there is none, or their shapes differ.
    """
    return stacked([as_expression(item) for item in arrays], axis)


def bmat(block_lists: Iterable[Iterable[Any]]) -> Expression:
    """A block matrix, from a list of rows of blocks.

    Args:
        block_lists: The rows. The blocks of a row are equally high, and all rows are equally wide.

    Returns:
        The matrix.

    Raises:
        ValueError: If the blocks do not fit together.

    Example:
        >>> X = am.Variable((2, 2))
        >>> am.bmat([[X, np.eye(2)], [np.eye(2), X]]).shape
        (4, 4)
    """
    return vstack(_joined(blocks, 2, 1, "hstack") for blocks in block_lists)
