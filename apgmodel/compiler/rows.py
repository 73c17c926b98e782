"""Affine rows that the split cuts and joins, and that remember where their offsets came from.

A Parameter that enters only the offsets then refreshes them without touching the linear part.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.operators.base import Array, Matrix
from .program import Form, Program

Reader = Callable[[Program], Array]


def ranges(starts: Array, counts: Array) -> Array:
    """The runs start, start + 1, … of the given lengths, end to end."""
    ends = np.cumsum(counts)
    return np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0)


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
        rows = cls(form.size, form.rows, form.cols, form.vals, lambda now: find(now).offset)
        return rows if form.vals.all() else rows.keeping(form.vals != 0)

    @classmethod
    def of_slots(cls, slots: Array, scale: float = 1.0) -> Rows:
        size = len(slots)
        return cls(size, np.arange(size), slots, np.full(size, scale), lambda _: np.zeros(size))

    def counts(self) -> Array:
        return np.bincount(self.rows, minlength=self.size)

    def keeping(self, entries: Array) -> Rows:
        return Rows(
            self.size, self.rows[entries], self.cols[entries], self.vals[entries], self.offset
        )

    def _entries_of(self, index: Array) -> tuple[Array, Array]:
        counts = self.counts()
        return ranges((np.cumsum(counts) - counts)[index], counts[index]), counts[index]

    def take(self, index: Array) -> Rows:
        entries, counts = self._entries_of(index)
        rows, offset = np.repeat(np.arange(len(index)), counts), self.offset
        cols, vals = self.cols[entries], self.vals[entries]
        return Rows(len(index), rows, cols, vals, lambda now: offset(now)[index])

    def where(self, mask: Array) -> Rows:
        """The rows under a mask, or with a mask of k entries those columns of the (d, k) rows."""
        if mask.all():
            return self
        if len(mask) < self.size:
            mask = np.tile(mask, self.size // len(mask))
        kept, offset = mask[self.rows], self.offset
        renumbered = np.cumsum(mask) - 1
        entries = (renumbered[self.rows[kept]], self.cols[kept], self.vals[kept])
        return Rows(int(renumbered[-1]) + 1, *entries, lambda now: offset(now)[mask])

    def scaled(self, factors: Array) -> Rows:
        vals, offset = self.vals * factors[self.rows], self.offset
        return Rows(self.size, self.rows, self.cols, vals, lambda now: offset(now) * factors)

    def summed(self, targets: Array, size: int) -> Rows:
        """Adds row i into row targets[i]."""
        rows, offset = targets[self.rows], self.offset
        order = np.argsort(rows, kind="stable")
        entries = (rows[order], self.cols[order], self.vals[order])
        return Rows(size, *entries, lambda now: np.bincount(targets, offset(now), size))

    def plus(self, other: Rows) -> Rows:
        return joined([self, other]).summed(np.tile(np.arange(self.size), 2), self.size)

    def mixed(self, matrix: Matrix, k: int) -> Rows:
        """Multiplies each column of the (d, k) rows by the sparse matrix."""
        entries, columns = matrix.tocoo(), np.arange(k)
        sources = (entries.col[:, None].astype(int) * k + columns).ravel()
        targets = (entries.row[:, None].astype(int) * k + columns).ravel()
        terms = self.take(sources).scaled(np.repeat(entries.data, k).astype(float))
        return terms.summed(targets, matrix.shape[0] * k)

    def substituted(self, start: int, definition: Rows) -> Rows:
        """Replaces the slots from `start` on by their defining rows, which have no offset."""
        inside = (self.cols >= start) & (self.cols < start + definition.size)
        if not inside.any():
            return self
        entries, counts = definition._entries_of(self.cols[inside] - start)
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
    starts = np.cumsum([0, *(part.size for part in parts)])
    readers = [part.offset for part in parts]
    return Rows(
        int(starts[-1]),
        np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.cols for part in parts]),
        np.concatenate([part.vals for part in parts]),
        lambda now: np.concatenate([read(now) for read in readers]),
    )
