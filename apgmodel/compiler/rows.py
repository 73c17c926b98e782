"""Affine rows that the split cuts and joins, and that remember where their offsets came from.

A Parameter that enters only the offsets then refreshes them without touching the linear part.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ..numerics.operators.base import Array, Matrix
from ..numerics.operators.matrices import nonzeros
from .offsets import Accumulated, Fixed, Joined, OfForm, Picked, Reader, Scaled, folded
from .program import Form, Program

# Rows longer than this are stored once, and read from there, if their copies would have more than
# MOST_COPIED entries in all.
LONG_ROW, MOST_COPIED = 8, 30_000


def ranges(starts: Array, counts: Array) -> Array:
    """The runs start, start + 1, … of the given lengths, end to end."""
    ends = counts.cumsum()
    return (starts - ends + counts).repeat(counts) + np.arange(ends[-1] if len(ends) else 0)


@dataclass
class Rows:
    size: int
    rows: Array
    cols: Array
    vals: Array
    offset: Reader

    @classmethod
    def of(cls, program: Program, find: Callable[[Program], Form]) -> Rows:
        form = find(program)
        is_fixed = id(form.offset) in program.fixed_offsets
        offset: Reader = Fixed(form.offset, OfForm(find)) if is_fixed else OfForm(find)
        rows = cls(form.size, form.rows, form.cols, form.vals, offset)
        return (
            rows if np.count_nonzero(form.vals) == len(form.vals) else rows.keeping(form.vals != 0)
        )

    @classmethod
    def of_slots(cls, slots: Array, scale: float = 1.0) -> Rows:
        size = len(slots)
        return cls(size, np.arange(size), slots, np.full(size, scale), Fixed(np.zeros(size)))

    def counts(self) -> Array:
        return np.bincount(self.rows, minlength=self.size)

    def keeping(self, entries: Array) -> Rows:
        return Rows(
            self.size, self.rows[entries], self.cols[entries], self.vals[entries], self.offset
        )

    def _entries_of(self, index: Array) -> tuple[Array, Array]:
        counts = self.counts()
        return ranges((counts.cumsum() - counts)[index], counts[index]), counts[index]

    def take(self, index: Array) -> Rows:
        entries, counts = self._entries_of(index)
        rows, offset = np.arange(len(index)).repeat(counts), folded(Picked(self.offset, index))
        return Rows(len(index), rows, self.cols[entries], self.vals[entries], offset)

    def where(self, mask: Array) -> Rows:
        """The rows under a mask, or with a mask of k entries those columns of the (d, k) rows."""
        if np.count_nonzero(mask) == len(mask):
            return self
        if len(mask) < self.size:
            mask = np.tile(mask, self.size // len(mask))
        kept, index = mask[self.rows].nonzero()[0], mask.nonzero()[0]
        renumbered = np.empty(self.size, int)
        renumbered[index] = np.arange(len(index))
        entries = (renumbered[self.rows[kept]], self.cols[kept], self.vals[kept])
        return Rows(len(index), *entries, folded(Picked(self.offset, index)))

    def scaled(self, factors: Array) -> Rows:
        offset = folded(Scaled(self.offset, factors))
        return Rows(self.size, self.rows, self.cols, self.vals * factors[self.rows], offset)

    def summed(self, targets: Array, size: int) -> Rows:
        """Adds row i into row targets[i]."""
        rows = targets[self.rows]
        order = rows.argsort(kind="stable")
        offset = folded(Accumulated(self.offset, targets, size))
        return Rows(size, rows[order], self.cols[order], self.vals[order], offset)

    def plus(self, other: Rows) -> Rows:
        return joined([self, other]).summed(np.arange(2 * self.size) % self.size, self.size)

    def mixed(self, matrix: Matrix, k: int) -> Rows:
        """Multiplies each column of the (d, k) rows by the sparse matrix."""
        (rows, cols, vals), columns = nonzeros(matrix), np.arange(k)
        sources, targets = ((index[:, None] * k + columns).ravel() for index in (cols, rows))
        terms = self.take(sources).scaled(vals.repeat(k).astype(float))
        return terms.summed(targets, matrix.shape[0] * k)

    def substituted(self, start: int, definition: Rows) -> Rows:
        """Replaces the slots from `start` on by their defining rows, which have no offset.

        It leaves them, if that would copy long rows many times over.
        """
        inside = (self.cols >= start) & (self.cols < start + definition.size)
        if not inside.any():
            return self
        read = self.cols[inside] - start
        most = max(MOST_COPIED, LONG_ROW * len(read), 4 * len(definition.cols))
        if definition.counts()[read].sum() > most:
            return self
        entries, counts = definition._entries_of(read)
        rows = np.concatenate([self.rows[~inside], np.repeat(self.rows[inside], counts)])
        cols = np.concatenate([self.cols[~inside], definition.cols[entries]])
        products = np.repeat(self.vals[inside], counts) * definition.vals[entries]
        vals = np.concatenate([self.vals[~inside], products])
        order = np.argsort(rows, kind="stable")
        return Rows(self.size, rows[order], cols[order], vals[order], self.offset)


def joined(parts: Sequence[Rows]) -> Rows:
    parts = [part for part in parts if part.size] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    starts = list(accumulate((part.size for part in parts), initial=0))
    return Rows(
        starts[-1],
        np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.cols for part in parts]),
        np.concatenate([part.vals for part in parts]),
        folded(Joined([part.offset for part in parts])),
    )
