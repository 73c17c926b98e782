"""Where each entry of a supernodal factor is stored, and where each update goes.

Unknowns are renumbered into slots, stage by stage and front by front, with spare slots for padding.
The factor is one flat array. Each pivot has a line in it: its front's pivots, then the rows below.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...operators.base import Array, Matrix
from ...operators.entries import ranges
from .indexing import distinct, offsets, packed, run_starts, unpacked
from .supernodes import Kind, Supernodes


class StageLayout(NamedTuple):
    """One stage's share of the layout. The fronts of a shared stage have one list of rows."""

    kind: Kind
    width: int  # the pivots of each front, with padding
    slots: slice
    storage: slice
    lengths: Array  # of the lists of rows
    rows: Array  # the lists, one after another


class Layout:
    def __init__(self, upper: Matrix, nodes: Supernodes, signs: Array | None) -> None:
        self._kinds = [stage.kind for stage in nodes.stages]
        self._assign_slots(nodes, signs)
        first, second = self.slot[upper.indices], np.repeat(self.slot, np.diff(upper.indptr))
        columns, rows = np.minimum(first, second), np.maximum(first, second)
        self._assign_storage(self._row_lists(columns, rows))
        self.entries = self._line[columns] + self._positions(columns, rows)
        each = np.arange(self.size)
        self.diagonal = self._line + each - self._first

    def _assign_slots(self, nodes: Supernodes, signs: Array | None) -> None:
        order, pivots = nodes.order, np.bincount(nodes.front)
        self._widths = np.array([pivots[stage.fronts].max() for stage in nodes.stages])
        counts = np.array([len(stage.fronts) for stage in nodes.stages])
        self._bounds, self.size = offsets(counts * self._widths), int(counts @ self._widths)
        widths, first = np.repeat(self._widths, counts), np.empty(len(pivots), np.int64)
        first[np.concatenate([stage.fronts for stage in nodes.stages])] = offsets(widths)[:-1]
        keys = 2 * nodes.front
        if signs is not None:
            # Cholesky's method needs runs of pivots with one sign.
            keys += _comes_later(signs[order], nodes.front)
        self.slot = np.empty(len(order), np.int64)
        self.slot[order[np.argsort(keys, kind="stable")]] = ranges(first, pivots)
        # For each slot: its front's first slot, the slot after its last, and its list of rows.
        self._first = np.repeat(offsets(widths)[:-1], widths)
        self._end, self._list = self._first + np.repeat(widths, widths), self._first.copy()
        for number, kind in enumerate(self._kinds):
            if kind is Kind.SHARED:
                self._list[self._bounds[number] : self._bounds[number + 1]] = self._bounds[number]

    def _row_lists(self, columns: Array, rows: Array) -> list[Array]:
        """Each stage's sorted pairs (list, row): the matrix's own and those of earlier fronts."""
        waiting: list[list[Array]] = [[np.zeros(0, np.int64)] for _ in self._kinds]
        bounds = self._bounds << 32

        def send(columns: Array, rows: Array) -> None:
            below = rows >= self._end[columns]
            keys = np.sort(packed(self._list[columns[below]], rows[below]))
            cuts = np.searchsorted(keys, bounds)
            for number in np.flatnonzero(cuts[1:] > cuts[:-1]):
                waiting[number].append(keys[cuts[number] : cuts[number + 1]])

        send(columns, rows)
        found = []
        for pieces in waiting:
            found.append(distinct(np.concatenate(pieces)))
            pieces.clear()
            lists, rows = unpacked(found[-1])
            is_first = run_starts(lists)
            send(rows[is_first][np.cumsum(is_first) - 1], rows)
        return found

    def _assign_storage(self, found: list[Array]) -> None:
        self._keys = np.concatenate(found)
        lengths = np.bincount(self._keys >> 32, minlength=self.size)
        self._list_starts, self._line = offsets(lengths), np.empty(self.size, np.int64)
        self.parts: list[StageLayout] = []
        self.stored = 0
        for number, (kind, keys) in enumerate(zip(self._kinds, found, strict=True)):
            slots = slice(*self._bounds[number : number + 2].tolist())
            width, count = int(self._widths[number]), slots.stop - slots.start
            mine = lengths[slots][:: count if kind is Kind.SHARED else width]
            below = mine if kind is Kind.COLUMNS else np.full(count, mine.max())
            lines = self.stored + offsets(width + below)
            self._line[slots], storage = lines[:-1], slice(self.stored, int(lines[-1]))
            self.parts.append(StageLayout(kind, width, slots, storage, mine, unpacked(keys)[1]))
            self.stored = storage.stop

    def _positions(self, columns: Array, rows: Array) -> Array:
        """Where these rows are within the lines of these columns."""
        positions = rows - self._first[columns]
        below = np.flatnonzero(rows >= self._end[columns])
        columns = columns[below]
        lists = self._list[columns]
        ranks = np.searchsorted(self._keys, packed(lists, rows[below])) - self._list_starts[lists]
        positions[below] = ranks + self._end[columns] - self._first[columns]
        return positions

    def targets(self, part: StageLayout) -> Array:
        """Where the upper triangles of a stage's updates go, row by row."""
        rows, each, remaining = part.rows, np.arange(len(part.rows)), rows_from(part.lengths)
        # The rows that are pivots of one front share their positions, which are looked up once.
        is_head = run_starts(self._first[rows]) | run_starts(each + remaining)
        heads, run = np.flatnonzero(is_head), np.cumsum(is_head) - 1
        lengths = remaining[heads]
        table = self._positions(np.repeat(rows[heads], lengths), rows[ranges(heads, lengths)])
        targets = table[ranges((offsets(lengths)[:-1] - heads)[run] + each, remaining)]
        targets += np.repeat(self._line[rows], remaining)
        return targets


def rows_from(lengths: Array) -> Array:
    """For each entry of consecutive lists, the number from it to the end of its list."""
    ends = np.repeat(np.cumsum(lengths), lengths)
    return ends - np.arange(len(ends))


def _comes_later(signs: Array, front: Array) -> Array:
    """Marks each front's pivots of the sign that is later on average. They go last."""
    each = np.arange(len(front))
    middles = np.bincount(front, each) / np.bincount(front)
    return signs * np.bincount(front, signs * (each - middles[front]))[front] > 0
