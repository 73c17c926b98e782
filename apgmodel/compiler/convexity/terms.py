"""Arrays of polynomials as one table of terms, with the algebra done on whole arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...operators.base import Array, Matrix

# No step of an expansion may make more terms than this, plus an allowance for each entry.
MAX_TERMS = 200_000
TERMS_PER_ENTRY = 30
MAX_DEGREE = 200
# A sum this small, relative to its terms, is their rounding error.
CANCELLED = 1e-14
NO_FACTOR = -1


class TooLarge(Exception):
    """The proof would pass a stated limit; the message says which."""


@dataclass
class Terms:
    """Entry rows[t] has the term coefficients[t]·∏ of the unknowns listed in factors[t].

    Factors repeat for powers, fall from left to right, and are padded with NO_FACTOR.
    """

    size: int
    rows: Array
    factors: Array
    coefficients: Array

    @staticmethod
    def zeros(size: int) -> Terms:
        return Terms(size, np.zeros(0, int), np.zeros((0, 1), int), np.zeros(0))

    @staticmethod
    def linear(matrix: Matrix, offset: Array) -> Terms:
        entries, constant = sp.coo_array(matrix), np.flatnonzero(offset)
        factors = np.concatenate([entries.col, np.full(len(constant), NO_FACTOR)])
        rows = np.concatenate([entries.row, constant]).astype(int)
        coefficients = np.concatenate([entries.data, offset[constant]])
        return Terms(len(offset), rows, factors[:, None], coefficients)

    @property
    def degrees(self) -> Array:
        return (self.factors != NO_FACTOR).sum(axis=1)

    def where(self, chosen: Array) -> Terms:
        return Terms(self.size, self.rows[chosen], self.factors[chosen], self.coefficients[chosen])

    def scaled(self, factor: float) -> Terms:
        return Terms(self.size, self.rows, self.factors, factor * self.coefficients)

    def collected(self) -> Terms:
        """Like terms added up, and sorted by entry."""
        if not len(self.rows):
            return self
        order = np.lexsort((*self.factors.T[::-1], self.rows))
        rows, factors, values = self.rows[order], self.factors[order], self.coefficients[order]
        fresh = np.ones(len(rows), bool)
        fresh[1:] = (rows[1:] != rows[:-1]) | (factors[1:] != factors[:-1]).any(axis=1)
        starts = np.flatnonzero(fresh)
        sums, sizes = np.add.reduceat(values, starts), np.add.reduceat(np.abs(values), starts)
        if not np.isfinite(sizes).all():
            raise TooLarge("its coefficients overflow")
        kept = np.abs(sums) > CANCELLED * sizes
        factors = factors[starts[kept]]
        width = max(int((factors != NO_FACTOR).any(axis=0).sum()), 1)
        return Terms(self.size, rows[starts[kept]], factors[:, :width], sums[kept])

    def of_entries(self, entries: Array, allowance: int) -> tuple[Array, Array]:
        """All pairs (position in `entries`, term of that entry). Needs `collected` terms."""
        counts = np.bincount(self.rows, minlength=self.size)
        starts, counts = (np.cumsum(counts) - counts)[entries], counts[entries]
        if counts.sum() > MAX_TERMS + TERMS_PER_ENTRY * allowance:
            raise TooLarge(f"expanding it takes more than {MAX_TERMS:,} terms")
        owners = np.repeat(np.arange(len(entries)), counts)
        return owners, np.arange(len(owners)) + (starts - np.cumsum(counts) + counts)[owners]

    def mapped(self, matrix: Matrix) -> Terms:
        """matrix @ self, not yet collected."""
        entries = sp.coo_array(matrix)
        owners, terms = self.of_entries(entries.col, max(entries.nnz, self.size))
        coefficients = entries.data[owners] * self.coefficients[terms]
        rows = entries.row[owners].astype(int)
        return Terms(matrix.shape[0], rows, self.factors[terms], coefficients)

    def entries(self, start: int, stop: int) -> Terms:
        part = self.where((self.rows >= start) & (self.rows < stop))
        return Terms(stop - start, part.rows - start, part.factors, part.coefficients).collected()

    def times(self, other: Terms) -> Terms:
        if self.factors.shape[1] + other.factors.shape[1] > MAX_DEGREE:
            raise TooLarge(f"its degree is above {MAX_DEGREE}")
        left, right = other.of_entries(self.rows, self.size)
        factors = np.sort(np.hstack([self.factors[left], other.factors[right]]))[:, ::-1]
        coefficients = self.coefficients[left] * other.coefficients[right]
        return Terms(self.size, self.rows[left], factors, coefficients).collected()

    def power(self, exponent: int) -> Terms:
        if exponent * self.factors.shape[1] > MAX_DEGREE:
            raise TooLarge(f"its degree is above {MAX_DEGREE}")
        result = self
        for _ in range(exponent - 1):
            result = result.times(self)
        return result


def added(size: int, parts: list[Terms]) -> Terms:
    width = max(part.factors.shape[1] for part in parts)
    factors, start = np.full((sum(len(part.rows) for part in parts), width), NO_FACTOR), 0
    for part in parts:
        factors[start : start + len(part.rows), : part.factors.shape[1]] = part.factors
        start += len(part.rows)
    rows = np.concatenate([part.rows for part in parts])
    return Terms(size, rows, factors, np.concatenate([p.coefficients for p in parts])).collected()


def without_noise(sums: Array, sizes: Array) -> Array:
    """Zero where a sum is only the rounding error of terms that add up to `sizes` in magnitude."""
    return np.where(np.abs(sums) > CANCELLED * sizes, sums, 0.0)
