"""Arrays of polynomials as one table of terms, with the algebra done on whole arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.machine import SUM_ROUNDING
from ...numerics.operators.base import Array
from ...numerics.operators.entries import Entries, ranges

# No step of an expansion may make more terms than this, plus an allowance for each entry.
MAX_TERMS = 200_000
TERMS_PER_ENTRY = 30
MAX_DEGREE = 200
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
    def linear(entries: Entries, offset: Array) -> Terms:
        constant = np.flatnonzero(offset)
        factors = np.concatenate([entries.cols, np.full(len(constant), NO_FACTOR)])
        rows = np.concatenate([entries.rows, constant])
        coefficients = np.concatenate([entries.vals, offset[constant]])
        return Terms(len(offset), rows, factors[:, None], coefficients)

    @cached_property
    def degrees(self) -> Array:
        return (self.factors != NO_FACTOR).sum(axis=1)

    def where(self, chosen: Array) -> Terms:
        return Terms(self.size, self.rows[chosen], self.factors[chosen], self.coefficients[chosen])

    def scaled(self, factor: float) -> Terms:
        return Terms(self.size, self.rows, self.factors, factor * self.coefficients)

    def _order(self) -> Array:
        """By entry and then by factors, as few sort keys as possible holding them all."""
        base = int(self.factors.max()) + 2
        keys, room = [self.rows], 2**62 // (self.size + 1)
        for column in self.factors.T:
            if room < base:
                keys, room = [column + 1, *keys], 2**62 // base
            else:
                keys[0], room = keys[0] * base + (column + 1), room // base
        return np.lexsort(keys)

    def collected(self) -> Terms:
        """Like terms added up, and sorted by entry."""
        if not len(self.rows):
            return self
        order = self._order()
        rows, factors, values = self.rows[order], self.factors[order], self.coefficients[order]
        fresh = np.ones(len(rows), bool)
        fresh[1:] = (rows[1:] != rows[:-1]) | (factors[1:] != factors[:-1]).any(axis=1)
        starts = np.flatnonzero(fresh)
        sums, sizes = np.add.reduceat(values, starts), np.add.reduceat(np.abs(values), starts)
        if not np.isfinite(sizes).all():
            raise TooLarge("its coefficients overflow")
        kept = np.abs(sums) > SUM_ROUNDING * sizes
        return Terms(self.size, rows[starts[kept]], factors[starts[kept]], sums[kept]).trimmed()

    def trimmed(self) -> Terms:
        width = max(int((self.factors.max(axis=0, initial=NO_FACTOR) != NO_FACTOR).sum()), 1)
        return Terms(self.size, self.rows, self.factors[:, :width], self.coefficients)

    def of_entries(self, entries: Array, allowance: int) -> tuple[Array, Array]:
        """All pairs (position in `entries`, term of that entry). Needs `collected` terms."""
        counts = np.bincount(self.rows, minlength=self.size)
        starts, counts = (np.cumsum(counts) - counts)[entries], counts[entries]
        if counts.sum() > MAX_TERMS + TERMS_PER_ENTRY * allowance:
            raise TooLarge(f"expanding it takes more than {MAX_TERMS:,} terms")
        return np.repeat(np.arange(len(entries)), counts), ranges(starts, counts)

    def mapped(self, entries: Entries) -> Terms:
        """A matrix times the array, not yet collected."""
        owners, terms = self.of_entries(entries.cols, max(len(entries.cols), self.size))
        coefficients = entries.vals[owners] * self.coefficients[terms]
        return Terms(entries.height, entries.rows[owners], self.factors[terms], coefficients)

    def entries(self, start: int, stop: int) -> Terms:
        part = self.where((self.rows >= start) & (self.rows < stop))
        return Terms(stop - start, part.rows - start, part.factors, part.coefficients).trimmed()

    def times(self, other: Terms) -> Terms:
        left, right = other.of_entries(self.rows, self.size)
        factors = np.sort(np.hstack([self.factors[left], other.factors[right]]))[:, ::-1]
        coefficients = self.coefficients[left] * other.coefficients[right]
        return Terms(self.size, self.rows[left], factors, coefficients).collected()

    def power(self, exponent: int) -> Terms:
        if (np.diff(self.rows) > 0).all():
            factors = np.repeat(self.factors, exponent, axis=1)
            return Terms(self.size, self.rows, factors, self.coefficients**exponent)
        result = self
        for _ in range(exponent - 1):
            result = result.times(self)
        return result


def joined(size: int, parts: list[Terms]) -> Terms:
    """The sum, not yet collected."""
    width = max(part.factors.shape[1] for part in parts)
    factors, start = np.full((sum(len(part.rows) for part in parts), width), NO_FACTOR), 0
    for part in parts:
        factors[start : start + len(part.rows), : part.factors.shape[1]] = part.factors
        start += len(part.rows)
    rows = np.concatenate([part.rows for part in parts])
    return Terms(size, rows, factors, np.concatenate([p.coefficients for p in parts]))


def without_noise(sums: Array, sizes: Array) -> Array:
    """Zero where a sum is only the rounding error of terms that add up to `sizes` in magnitude."""
    return np.where(np.abs(sums) > SUM_ROUNDING * sizes, sums, 0.0)
