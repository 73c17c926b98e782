"""Turns rows over slots into lazy linear maps of one vector.

A map is written out only if that makes it small, or no larger than a few times its parts. A linear
node is the same object in every map that reads it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..numerics.operators.algebra import (
    Combination,
    add,
    by_unit_vectors,
    compose,
    from_entries,
    stack,
    written_out,
    zero_map,
)
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.matrices import SMALL, Dense
from ..numerics.operators.shared import SharedStack, distinct_parts
from ..numerics.prices import CALL, MOST_WRITTEN
from .chained_nodes import MAX_FILL, MAX_MAP_DEPTH, as_one_recurrence, stored_size
from .program import Form, LinearNode
from .rows import FEW_CALLS, FEW_ROWS, Rows


class MapBuilder:
    """Reads slot s from entry position[s] of the vector, or not at all where that is −1."""

    def __init__(
        self,
        nodes: Sequence[LinearNode],
        position: Array,
        width: int,
        known: Mapping[int, LinearMap | None] | None = None,
    ) -> None:
        """`known` has the maps of the nodes that need not be built again, by their first slots."""
        self.position, self.width = position, width
        self.outputs: list[LinearMap | None] = []
        self._by_start: dict[int, LinearMap | None] = {}
        # For each slot, the output that holds it, or −1, and its row there.
        self.owner = np.full(len(position) if nodes else 0, -1)
        self._row = np.empty(len(self.owner), int)
        for slots, rows, operator, form in as_one_recurrence(nodes, len(position), width):
            if known and isinstance(slots, slice) and slots.start in known:
                output = known[slots.start]
            else:
                inner = self._lazy(form)
                output = None if inner is None else _shallow(compose(operator, inner))
            if output is not None:
                self.owner[slots], self._row[slots] = len(self.outputs), rows
            if isinstance(slots, slice):
                self._by_start[slots.start] = output
            self.outputs.append(output)

    def renewed(self, nodes: Sequence[LinearNode], is_stale: Array) -> MapBuilder:
        """A builder for the same nodes with new numbers. Only the stale nodes get new maps."""
        known = {start: output for start, output in self._by_start.items() if not is_stale[start]}
        return MapBuilder(nodes, self.position, self.width, known)

    def __call__(self, rows: Rows) -> LinearMap:
        return self.build(rows) or zero_map((rows.size, self.width))

    def build(self, rows: Rows) -> LinearMap | None:
        operator = self._lazy(rows)
        if not isinstance(operator, Combination) or operator.calls <= FEW_CALLS:
            return operator
        shared = SharedStack([operator])
        return shared if operator.depth > MAX_MAP_DEPTH or shared.saves_work else operator

    def _lazy(self, rows: Rows | Form) -> LinearMap | None:
        cols, shape = self.position[rows.cols], (rows.size, self.width)
        direct = cols >= 0
        count = np.count_nonzero(direct)
        if count == len(cols):
            return from_entries(rows.rows, cols, rows.vals, shape) if count else None
        result = None
        if count:
            result = from_entries(rows.rows[direct], cols[direct], rows.vals[direct], shape)
        if not len(self.owner):
            return result
        routed = (self.owner[rows.cols] >= 0).nonzero()[0]
        if not len(routed):
            return result
        slots = rows.cols[routed]
        owners = self.owner[slots]
        first = owners.min()
        owners -= first
        numbers = np.bincount(owners).nonzero()[0]
        parts = [part for n in numbers if (part := self.outputs[first + n]) is not None]
        heights = np.array([part.shape[0] for part in parts])
        starts = np.zeros(numbers[-1] + 1, int)
        starts[numbers] = heights.cumsum() - heights
        entries = (rows.rows[routed], self._row[slots] + starts[owners], rows.vals[routed])
        mix = from_entries(*entries, (rows.size, int(heights.sum())))
        return _simplified(add(result, compose(mix, stack(parts))), len(parts))


def _is_worth_writing(operator: LinearMap) -> bool:
    """Whether its matrix is about as cheap as the calls and the numbers of its parts."""
    if operator.entries > MOST_WRITTEN:
        return False
    parts = [getattr(part, "left", part) for part in distinct_parts([operator])]
    leaves = [part for part in parts if not isinstance(part, Combination)]
    calls = CALL / MAX_FILL * len(leaves)
    return operator.entries <= MAX_FILL * sum(map(stored_size, leaves)) + calls


def _shallow(operator: LinearMap) -> LinearMap:
    """Writes out a deep map if that is cheap, which spares each product many calls."""
    if not isinstance(operator, Combination):
        return operator
    # These are cached from the parts. Reading them at each level keeps the recursion short.
    _ = operator.cost, operator.calls, operator.entries, operator.largest_part
    is_deep = MAX_MAP_DEPTH < operator.depth <= 2 * MAX_MAP_DEPTH
    return written_out(operator) if is_deep and _is_worth_writing(operator) else operator


def _simplified(operator: LinearMap, parts: int) -> LinearMap:
    height, width = operator.shape
    if getattr(operator, "depth", 0) > 2 * MAX_MAP_DEPTH:
        return operator
    if height <= FEW_ROWS and not isinstance(operator, Dense):
        return Dense(by_unit_vectors(operator))
    small = height * width <= SMALL and operator.cost <= 30 * SMALL and operator.entries < np.inf
    if small or (parts > FEW_CALLS and _is_worth_writing(operator)):
        return written_out(operator)
    return operator
