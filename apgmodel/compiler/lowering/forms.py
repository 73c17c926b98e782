"""Finishes blocks as Forms, and names the term behind any number that is not finite."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from ...expressions import Expression, Parameter, postorder
from ...expressions.data import first_flaw
from ...numerics.operators.base import Array
from ..program import Form, zero_form
from .blocks import FormBlock
from .cells import Cell, Lazy, Values, derive, now, steady


def finished(
    block: FormBlock, sources: Sequence[tuple[Any, int]], values: Values, bounds: bool = False
) -> Lazy:
    """The `checked` block as a Form."""
    if not block.size:
        return zero_form(0)
    block = checked(block, sources, values, bounds)
    are_fixed = type(block.vals) is not Cell, type(block.offset) is not Cell
    return derive(Form, block.size, block.rows, block.cols, block.vals, block.offset, *are_fixed)


def checked(
    block: FormBlock, sources: Sequence[tuple[Any, int]], values: Values, bounds: bool = False
) -> FormBlock:
    """The block with an offset, and with numbers that are tested at each new value.

    The sources own the rows in turn, over and over. Only `bounds` may have infinite offsets.
    """
    rows = block.rows

    def checked_vals(vals: Array) -> Array:
        finite = np.isfinite(vals)
        if np.count_nonzero(finite) < len(vals):
            _refuse(_owner(sources, rows[finite.argmin()]), values)
        return vals

    def checked_offset(offset: Array) -> Array:
        allowed = offset == offset if bounds else np.isfinite(offset)
        if np.count_nonzero(allowed) < len(offset):
            _refuse(_owner(sources, int(allowed.argmin())), values)
        return offset

    offset = np.zeros(block.size) if block.offset is None else derive(checked_offset, block.offset)
    return FormBlock(block.size, rows, block.cols, steady(derive(checked_vals, block.vals)), offset)


def _owner(sources: Sequence[tuple[Any, int]], row: int) -> Any:
    if not sources:
        return None
    ends = np.cumsum([count for _, count in sources])
    return sources[ends.searchsorted(row % ends[-1], "right")][0]


def _refuse(term: Any, values: Values) -> NoReturn:
    if term is None:
        suspects, where = list(values.known), "the model"
    else:
        suspects, where = postorder([term] if isinstance(term, Expression) else term.args), term
    for node in suspects:
        if node in values.known and (flaw := first_flaw(now(values.known[node]))):
            name = node.title if isinstance(node, Parameter) else f"the constant {node}"
            shape = f" of shape {node.shape}" if node.shape else ""
            raise ValueError(
                f"{name}{shape} in `{where}` has {flaw}. Only the bound of an inequality may be "
                "infinite, and nothing may be NaN."
            )
    raise ValueError(f"the coefficients of `{where}` overflow: rescale the data.")
