"""Sparse affine rows whose pattern is fixed and whose numbers may depend on Parameters."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, groupby
from operator import getitem, mul

import numpy as np

from ...numerics.operators.base import Array
from ...numerics.operators.entries import NO_ENTRIES, ranges
from .cells import Cell, Lazy, derive


class FormBlock:
    """A Form in the making, in which no entry is repeated.

    `vals` and `offset` are Lazy, and an offset of None is zero.
    """

    __slots__ = (
        "_extents",
        "as_slots",
        "cols",
        "copied",
        "offset",
        "rows",
        "single",
        "size",
        "vals",
    )

    def __init__(
        self, size: int, rows: Array, cols: Array, vals: Lazy, offset: Lazy, single: bool = False
    ) -> None:
        self.size, self.rows, self.cols, self.vals, self.offset = size, rows, cols, vals, offset
        # Whether each row is known to have exactly one entry.
        self.single = single
        # The same rows behind a linear node, once that has been made.
        self.as_slots: FormBlock | None = None
        # The entries of long rows that have been copied out of it so far.
        self.copied = 0
        self._extents: tuple[Array, Array] | None = None

    @classmethod
    def of_slots(cls, slots: Array, scale: float = 1.0, offset: Lazy = None) -> FormBlock:
        vals = np.empty(len(slots))
        vals.fill(scale)
        return cls(len(slots), np.arange(len(slots)), slots, vals, offset, True)

    @classmethod
    def of_offset(cls, size: int, offset: Lazy) -> FormBlock:
        return cls(size, NO_ENTRIES.rows, NO_ENTRIES.cols, NO_ENTRIES.vals, offset)

    @property
    def extents(self) -> tuple[Array, Array]:
        """Each row's first entry and its number of entries."""
        if self._extents is None:
            counts = np.bincount(self.rows, minlength=self.size)
            self._extents = counts.cumsum() - counts, counts
        return self._extents

    def take(self, sources: Array) -> FormBlock:
        size = len(sources)
        offset = None if self.offset is None else derive(getitem, self.offset, sources)
        if not len(self.cols):
            return FormBlock.of_offset(size, offset)
        rows, entries = np.arange(size), sources
        if not self.single:
            starts, counts = self.extents
            counts = counts[sources]
            rows, entries = rows.repeat(counts), ranges(starts[sources], counts)
        vals = derive(getitem, self.vals, entries)
        return FormBlock(size, rows, self.cols[entries], vals, offset, self.single)

    def times(self, factor: Lazy) -> FormBlock:
        """Every row times one number."""
        offset = None if self.offset is None else derive(mul, self.offset, factor)
        vals = derive(mul, self.vals, factor) if len(self.cols) else NO_ENTRIES.vals
        return FormBlock(self.size, self.rows, self.cols, vals, offset, self.single)

    def weighted(self, weights: Lazy) -> FormBlock:
        """Each row times its weight. A fixed weight of zero takes its entries out."""
        offset = None if self.offset is None else derive(mul, self.offset, weights)
        if not len(self.cols):
            return FormBlock.of_offset(self.size, offset)
        rows, cols, vals, single = self.rows, self.cols, self.vals, self.single
        if not single:
            weights = derive(getitem, weights, rows)
        if type(weights) is not Cell and np.count_nonzero(weights) < len(weights):
            kept, single = weights.nonzero()[0], False
            rows, cols, weights = rows[kept], cols[kept], weights[kept]
            vals = derive(getitem, vals, kept)
        return FormBlock(self.size, rows, cols, derive(mul, vals, weights), offset, single)


def _coalesced(rows: Array, cols: Array, vals: Lazy) -> tuple[Array, Array, Lazy]:
    """With repeated entries added up, so that they cannot double at each step of a loop."""
    keys = rows * (cols.max() + 1) + cols
    if not np.count_nonzero(keys[1:] <= keys[:-1]):
        return rows, cols, vals
    order = keys.argsort(kind="stable")
    keys = keys[order]
    fresh = keys[1:] != keys[:-1]
    if np.count_nonzero(fresh) == len(fresh):
        return rows, cols, vals
    firsts = np.concatenate([[0], fresh.nonzero()[0] + 1])
    sums = derive(lambda each: np.add.reduceat(each[order], firsts), vals)
    return rows[firsts], cols[order[firsts]], sums


def _is_single(rows: Array, size: int) -> bool:
    return len(rows) == size and not np.count_nonzero(rows[1:] == rows[:-1])


def assemble(
    parts: Sequence[tuple[FormBlock, Array | None]], size: int, overlap: bool
) -> FormBlock:
    """Adds row i of each block into row targets[i] of the result, or into row i if those are None.

    `overlap` says whether two rows may land in the same one.
    """
    if len(parts) == 1 and parts[0][1] is None:
        return parts[0][0]
    offset = _assembled_offset([part for part in parts if part[0].offset is not None], size)
    parts = [part for part in parts if len(part[0].cols)]
    if not parts:
        return FormBlock.of_offset(size, offset)
    first, targets = parts[0]
    if len(parts) == 1 and targets is None:
        return FormBlock(size, first.rows, first.cols, first.vals, offset, first.single)
    placed = [b.rows if to is None else to if b.single else to[b.rows] for b, to in parts]
    rows, cols, vals = placed[0], first.cols, first.vals
    if len(parts) > 1:
        rows, cols = np.concatenate(placed), np.concatenate([block.cols for block, _ in parts])
        vals = derive(_end_to_end, *(block.vals for block, _ in parts))
    if size > 1 and np.count_nonzero(rows[1:] < rows[:-1]):
        order = rows.argsort(kind="stable")
        rows, cols, vals = rows[order], cols[order], derive(getitem, vals, order)
    if overlap:
        rows, cols, vals = _coalesced(rows, cols, vals)
    return FormBlock(size, rows, cols, vals, offset, _is_single(rows, size))


def _end_to_end(*arrays: Array) -> Array:
    return np.concatenate(arrays)


def _assembled_offset(parts: Sequence[tuple[FormBlock, Array | None]], size: int) -> Lazy:
    # The fixed parts are added first, so that a new Parameter value does not add them again.
    fixed = _added([(b.offset, to) for b, to in parts if type(b.offset) is not Cell], size)
    varying = [(b.offset, to) for b, to in parts if type(b.offset) is Cell]
    if not varying:
        return fixed
    return _added(varying if fixed is None else [*varying, (fixed, None)], size)


def _added(parts: list[tuple[Lazy, Array | None]], size: int) -> Lazy:
    terms = [offset for offset, to in parts if to is None]
    moved = [(offset, to) for offset, to in parts if to is not None]
    if moved:
        targets = np.concatenate([to for _, to in moved])

        def scatter(*offsets: Array) -> Array:
            return np.bincount(targets, np.concatenate(offsets), size).astype(float, copy=False)

        terms.append(derive(scatter, *(offset for offset, _ in moved)))
    if len(terms) < 2:
        return terms[0] if terms else None
    return derive(lambda first, *others: sum(others, first), *terms)


def concatenated(blocks: Sequence[FormBlock]) -> FormBlock:
    """The rows of the blocks, one below the other."""
    if len(blocks) == 1:
        return blocks[0]
    if not blocks:
        return FormBlock.of_offset(0, None)
    starts = list(accumulate((block.size for block in blocks), initial=0))
    offset = None
    if any(block.offset is not None for block in blocks):
        offset = _joined([np.zeros(b.size) if b.offset is None else b.offset for b in blocks])
    filled = [(b, start) for b, start in zip(blocks, starts, strict=False) if len(b.cols)]
    if not filled:
        return FormBlock.of_offset(starts[-1], offset)
    rows = np.concatenate([block.rows + start for block, start in filled])
    cols = np.concatenate([block.cols for block, _ in filled])
    vals = _joined([block.vals for block, _ in filled])
    return FormBlock(starts[-1], rows, cols, vals, offset, _is_single(rows, starts[-1]))


def _joined(arrays: Sequence[Lazy]) -> Lazy:
    """End to end. Runs of fixed arrays are joined now, and not again for each Parameter value."""
    pieces: list[Lazy] = []
    for varies, run in groupby(arrays, lambda array: type(array) is Cell):
        alike = list(run)
        pieces += alike if varies else [np.concatenate(alike)]
    return pieces[0] if len(pieces) == 1 else derive(_end_to_end, *pieces)
