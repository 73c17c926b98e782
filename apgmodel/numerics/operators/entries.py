"""Sparse matrices as lists of entries, for code that builds and cuts many small ones.

SciPy's arrays cost about 50 µs an operation, and a tenth of a second to import.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from .algebra import add, compose, from_entries
from .base import Array, LinearMap, Matrix
from .matrices import nonzeros

# A sum of entries that is this small beside its terms is zero but for rounding, theirs included.
# A row of such sums, as M − Mᵀ leaves, would be scaled up into a false constraint.
CANCELLED = 1e-12


def ranges(starts: Array, counts: Array) -> Array:
    """The runs start, start + 1, … of the given lengths, end to end."""
    ends = counts.cumsum()
    result = (starts - ends + counts).repeat(counts)
    result += np.arange(len(result))
    return result


@dataclass(slots=True)
class Entries:
    """Sorted by row. A cell may repeat, and then holds the sum."""

    height: int
    rows: Array
    cols: Array
    vals: Array

    @classmethod
    def selecting(cls, cols: Array, vals: Array | float = 1.0) -> Entries:
        return cls(len(cols), np.arange(len(cols)), cols, np.full(len(cols), vals, float))

    @classmethod
    def of(cls, matrix: Matrix) -> Entries:
        by_rows = matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()
        return cls(matrix.shape[0], *nonzeros(by_rows))

    @classmethod
    def unsorted(cls, height: int, rows: Array, cols: Array, vals: Array) -> Entries:
        order = np.argsort(rows, kind="stable")
        return cls(height, rows[order], cols[order], vals[order])

    def __len__(self) -> int:
        return len(self.rows)

    def counts(self) -> Array:
        return np.bincount(self.rows, minlength=self.height)

    def keeping(self, mask: Array) -> Entries:
        return Entries(self.height, self.rows[mask], self.cols[mask], self.vals[mask])

    def positions(self, rows: Array) -> tuple[Array, Array]:
        """Where the entries of these rows are, and how many each row has."""
        counts = self.counts()
        return ranges((counts.cumsum() - counts)[rows], counts[rows]), counts[rows]

    def take(self, rows: Array) -> Entries:
        found, counts = self.positions(rows)
        renumbered = np.arange(len(rows)).repeat(counts)
        return Entries(len(rows), renumbered, self.cols[found], self.vals[found])

    def times(self, right: Entries) -> Entries:
        found, counts = right.positions(self.cols)
        vals = np.repeat(self.vals, counts) * right.vals[found]
        return Entries(self.height, np.repeat(self.rows, counts), right.cols[found], vals)

    def plus(self, other: Entries) -> Entries:
        if not (len(self) and len(other)):
            return self if len(self) else other
        pairs = (self.rows, other.rows), (self.cols, other.cols), (self.vals, other.vals)
        return Entries.unsorted(self.height, *map(np.concatenate, pairs))

    def scaled(self, factors: Array | float) -> Entries:
        """Multiplies each row by its factor."""
        each = factors[self.rows] if isinstance(factors, np.ndarray) else factors
        return Entries(self.height, self.rows, self.cols, self.vals * each)

    def merged(self) -> Entries:
        """The same matrix with each cell once and in order, and no zeros."""
        cells, vals = self.rows * (self.cols.max(initial=0) + 1) + self.cols, self.vals
        if (cells[1:] > cells[:-1]).all():
            return self if vals.all() else self.keeping(vals != 0)
        order = np.argsort(cells, kind="stable")
        starts = np.flatnonzero(np.diff(cells[order], prepend=-1))
        first, vals = order[starts], vals[order]
        sums = np.add.reduceat(vals, starts)
        found = Entries(self.height, self.rows[first], self.cols[first], sums)
        return found.keeping(np.abs(sums) > CANCELLED * np.abs(vals[starts]))

    def apply(self, x: Array) -> Array:
        return np.bincount(self.rows, self.vals * x[self.cols], self.height).astype(float)

    def adjoint(self, y: Array, width: int) -> Array:
        return np.bincount(self.cols, self.vals * y[self.rows], width).astype(float)

    def as_map(self, width: int) -> LinearMap:
        return from_entries(self.rows, self.cols, self.vals, (self.height, width))


NO_ENTRIES = Entries.selecting(np.zeros(0, int))


def no_entries(height: int) -> Entries:
    return Entries(height, NO_ENTRIES.rows, NO_ENTRIES.cols, NO_ENTRIES.vals)


def stacked(parts: Sequence[Entries]) -> Entries:
    if len(parts) < 2:
        return parts[0] if parts else NO_ENTRIES
    starts = list(accumulate([part.height for part in parts], initial=0))
    return Entries(
        int(starts[-1]),
        np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.cols for part in parts]),
        np.concatenate([part.vals for part in parts]),
    )


@dataclass(slots=True)
class MixedMatrix:
    """sparse + picks·dense, where `dense` holds the large dense blocks, which are not copied."""

    width: int
    sparse: Entries
    picks: Entries
    dense: LinearMap | None

    def take(self, rows: Array) -> MixedMatrix:
        picks = self.picks.take(rows) if len(self.picks) else no_entries(len(rows))
        dense = self.dense if len(picks) else None
        return MixedMatrix(self.width, self.sparse.take(rows), picks, dense)

    def is_sparse_row(self) -> Array:
        return self.picks.counts() == 0

    def has_one_entry(self) -> Array:
        return (self.sparse.counts() == 1) & self.is_sparse_row()

    def as_map(self) -> LinearMap:
        if self.dense is None:
            return self.sparse.as_map(self.width)
        picked = compose(self.picks.as_map(self.dense.shape[0]), self.dense)
        return add(self.sparse.as_map(self.width) if len(self.sparse) else None, picked)

    def entry_count(self) -> float:
        if self.dense is None:
            return len(self.sparse)
        return len(self.sparse) + len(self.picks) * self.dense.entries / self.dense.shape[0]

    def entries(self) -> Entries:
        if self.dense is None:
            return self.sparse
        return self.sparse.plus(self.picks.times(Entries.of(self.dense.explicit())))
