"""Affine rows that the split cuts and joins, and that remember where their numbers came from.

When a Parameter changes, the new numbers are then read from the new Program, and no row is cut or
joined again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.operators.base import Array, Matrix
from ..numerics.operators.entries import Entries, stacked
from ..numerics.operators.matrices import nonzeros
from .offsets import Accumulated, Fixed, Joined, OfForm, Picked, Reader, Scaled, ValuesOf, folded
from .program import Form, Program

# A row of more than LONG_ROW entries is stored once, and read from there, if its copies would have
# more than MOST_COPIED entries in all.
LONG_ROW, MOST_COPIED = 8, 30_000
# A matrix with at most this many rows, or entries in a row, is about as cheap to copy as a vector.
FEW_ROWS = 2
# Up to this many pieces of one kind keep a call each, since merging them would save too little.
FEW_CALLS = 4


@dataclass(slots=True)
class Rows(Entries):
    offset: Reader
    # Reads `vals` from another Program; None if no Parameter enters them.
    varying: Reader | None = None

    @property
    def size(self) -> int:
        return self.height

    @classmethod
    def of_form(cls, program: Program, find: Callable[[Program], Form]) -> Rows:
        form = find(program)
        offset = Fixed(form.offset, OfForm(find)) if form.has_fixed_offset else OfForm(find)
        varying = None if form.has_fixed_vals else ValuesOf(find)
        return cls(form.size, form.rows, form.cols, form.vals, offset, varying)

    @classmethod
    def of_slots(cls, slots: Array, scale: float = 1.0) -> Rows:
        size = len(slots)
        return cls(size, np.arange(size), slots, np.full(size, scale), Fixed(np.zeros(size)))

    def refitted(self, program: Program) -> Rows:
        """With the Program's coefficients: the same object if they are the same."""
        if self.varying is None:
            return self
        if not np.count_nonzero((vals := self.varying(program)) != self.vals):
            return self
        return Rows(self.height, self.rows, self.cols, vals, self.offset, self.varying)

    def _of_entries(self, height: int, rows: Array, entries: Array, offset: Reader) -> Rows:
        """Some of the entries, moved to other rows."""
        varying = self.varying and Picked(self.varying, entries)
        return Rows(height, rows, self.cols[entries], self.vals[entries], offset, varying)

    def keeping(self, mask: Array) -> Rows:
        return self._of_entries(self.height, self.rows[mask], mask, self.offset)

    def take(self, rows: Array) -> Rows:
        entries, counts = self.positions(rows)
        offset = folded(Picked(self.offset, rows))
        return self._of_entries(len(rows), np.arange(len(rows)).repeat(counts), entries, offset)

    def where(self, mask: Array) -> Rows:
        """The rows under a mask, or with a mask of k entries those columns of the (d, k) rows."""
        if np.count_nonzero(mask) == len(mask):
            return self
        if len(mask) < self.height:
            mask = np.tile(mask, self.height // len(mask))
        kept, index = mask[self.rows].nonzero()[0], mask.nonzero()[0]
        renumbered = np.empty(self.height, int)
        renumbered[index] = np.arange(len(index))
        offset = folded(Picked(self.offset, index))
        return self._of_entries(len(index), renumbered[self.rows[kept]], kept, offset)

    def scaled(self, factors: Array) -> Rows:  # type: ignore[override]
        each, offset = factors[self.rows], folded(Scaled(self.offset, factors))
        varying = self.varying and Scaled(self.varying, each)
        return Rows(self.height, self.rows, self.cols, self.vals * each, offset, varying)

    def summed(self, targets: Array, size: int) -> Rows:
        """Adds row i into row targets[i]."""
        rows = targets[self.rows]
        order = rows.argsort(kind="stable")
        offset = folded(Accumulated(self.offset, targets, size))
        return self._of_entries(size, rows[order], order, offset)

    def plus(self, other: Rows) -> Rows:  # type: ignore[override]
        return joined([self, other]).summed(np.arange(2 * self.height) % self.height, self.height)

    def mixed(self, matrix: Matrix, k: int) -> Rows:
        """Multiplies each column of the (d, k) rows by the sparse matrix."""
        (rows, cols, vals), columns = nonzeros(matrix), np.arange(k)
        sources, targets = ((index[:, None] * k + columns).ravel() for index in (cols, rows))
        terms = self.take(sources).scaled(vals.repeat(k).astype(float))
        return terms.summed(targets, matrix.shape[0] * k)

    def substituted(self, start: int, definition: Entries) -> Rows:
        """Replaces the slots from `start` on by their defining rows, which have no offset.

        Returns the rows unchanged if that would copy long rows many times over.
        """
        inside = (self.cols >= start) & (self.cols < start + definition.height)
        read, lengths = self.cols[inside] - start, np.ones(len(self), int)
        lengths[inside] = definition.counts()[read]
        if lengths[inside].sum() > max(MOST_COPIED, LONG_ROW * len(read), 4 * len(definition)):
            return self
        copies, (entries, _) = np.arange(len(self)).repeat(lengths), definition.positions(read)
        rows = self._of_entries(self.height, self.rows[copies], copies, self.offset)
        factors, is_new = np.ones(len(copies)), inside[copies]
        rows.cols[is_new], factors[is_new] = definition.cols[entries], definition.vals[entries]
        rows.vals *= factors
        rows.varying = rows.varying and Scaled(rows.varying, factors)
        return rows


def joined(parts: Sequence[Rows]) -> Rows:
    parts = [part for part in parts if part.height] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    whole, varying = stacked(parts), None
    if any(part.varying for part in parts):
        varying = Joined([part.varying or Fixed(part.vals) for part in parts])
    offset = folded(Joined([part.offset for part in parts]))
    return Rows(whole.height, whole.rows, whole.cols, whole.vals, offset, varying)
