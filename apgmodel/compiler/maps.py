"""Turns rows over slots into lazy linear maps of one vector."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.operators.algebra import (
    SMALL,
    add,
    compose,
    from_entries,
    stack,
    written_out,
    zero_map,
)
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.matrices import Dense
from .program import Form, LinearNode
from .rows import Rows

# A lazy map with more parts or more levels than this is written out, if it fits.
MOST_PARTS, DEEPEST = 4, 24
LARGEST_WRITTEN = 2e7
# So few rows are cheaper as dense rows than as the products behind them.
FEW_ROWS = 2


class MapBuilder:
    """Reads slot s from entry position[s] of the vector, or not at all where that is −1."""

    def __init__(self, nodes: Sequence[LinearNode], position: Array, width: int) -> None:
        self.position, self.width = position, width
        self.outputs: list[LinearMap | None] = []
        self.starts = np.array([node.start for node in nodes], int)
        self.owner = np.full(len(position) if nodes else 0, -1)
        for number, node in enumerate(nodes):
            inner = self.build(node.input)
            output = None if inner is None else compose(node.operator, inner)
            if output is not None:
                self.owner[node.start : node.start + node.operator.shape[0]] = number
                if getattr(output, "depth", 0) > DEEPEST and output.entries <= LARGEST_WRITTEN:
                    output = written_out(output)
            self.outputs.append(output)

    def __call__(self, rows: Rows) -> LinearMap:
        return self.build(rows) or zero_map((rows.size, self.width))

    def build(self, rows: Rows | Form) -> LinearMap | None:
        cols, shape = self.position[rows.cols], (rows.size, self.width)
        direct = cols >= 0
        if direct.all():
            return from_entries(rows.rows, cols, rows.vals, shape) if len(cols) else None
        result = None
        if direct.any():
            result = from_entries(rows.rows[direct], cols[direct], rows.vals[direct], shape)
        routed = self.owner[rows.cols] >= 0 if len(self.owner) else np.zeros(0, bool)
        if not routed.any():
            return result
        slots = rows.cols[routed]
        owners = self.owner[slots]
        numbers = np.flatnonzero(np.bincount(owners))
        parts = [part for number in numbers if (part := self.outputs[number]) is not None]
        heights = np.array([part.shape[0] for part in parts])
        shift = np.zeros(len(self.starts), int)
        shift[numbers] = np.cumsum(heights) - heights - self.starts[numbers]
        inner_shape = (rows.size, int(heights.sum()))
        mix = from_entries(rows.rows[routed], slots + shift[owners], rows.vals[routed], inner_shape)
        return _simplified(add(result, compose(mix, stack(parts))), len(parts))


def _simplified(operator: LinearMap, parts: int) -> LinearMap:
    height, width = operator.shape
    if height <= FEW_ROWS and not isinstance(operator, Dense):
        return Dense(np.array([operator.adjoint(unit) for unit in np.eye(height)]))
    small = height * width <= SMALL and operator.cost <= 30 * SMALL
    if (small or parts > MOST_PARTS) and operator.entries <= LARGEST_WRITTEN:
        return written_out(operator)
    return operator
