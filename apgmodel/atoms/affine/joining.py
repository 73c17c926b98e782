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
    """Scalars and vectors end to end, or matrices side by side."""
    return _joined(arg_list, 1, None, "hstack")


def vstack(arg_list: Iterable[Any]) -> Expression:
    """One below the other, with each vector as a row."""
    return _joined(arg_list, 2, 0, "vstack")


def concatenate(arg_list: Iterable[Any], axis: int | None = 0) -> Expression:
    """Joined along an existing axis, or flattened row by row if it is None."""
    if axis is None:
        return hstack(as_expression(item).flatten("C") for item in arg_list)
    return _joined(arg_list, 0, axis, "concatenate")


def stack(arrays: Iterable[Any], axis: int = 0) -> Expression:
    """Expressions of one shape, along a new axis."""
    return stacked([as_expression(item) for item in arrays], axis)


def bmat(block_lists: Iterable[Iterable[Any]]) -> Expression:
    """A block matrix, from a list of rows of blocks."""
    return vstack(_joined(blocks, 2, 1, "hstack") for blocks in block_lists)
