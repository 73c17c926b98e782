"""Factors a stack of symmetric quasi-definite matrices that have one envelope.

Many small, full matrices are factored as LDLᵀ column by column, each column for all instances in a
few array calls. Few or narrow ones go to LAPACK, as the blocks of one long band matrix. Each way
is up to twice as fast as the other on some models.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np

from ...operators.base import Array
from ...prices import BLAS, CALL, ENTRY, LOOP, ROW

# Overwrites a right side of shape (order, instances) with the solution.
Solve: TypeAlias = Callable[[Array], None]

# The number of instances that an ordering is chosen for.
USUAL_COUNT = 256


def envelope(graph: Any) -> Array:
    """For each row, the first column that it or any later row reaches."""
    first, (rows, cols) = np.arange(graph.shape[0]), graph.nonzero()
    np.minimum.at(first, rows, cols)
    return np.minimum.accumulate(first[::-1])[::-1]


def _ends(first: Array) -> Array:
    """For each column, one more than its last row."""
    return np.searchsorted(first, np.arange(len(first)), "right")


def _costs(first: Array, is_definite: bool) -> tuple[float, float, float]:
    """The work of one factorization and two solves.

    By columns it is that of the calls, which all instances share, and that for each instance.
    The third number is LAPACK's work for each instance.
    """
    order, line = len(first), np.arange(len(first))
    products = float((_ends(first) - line + 8) @ (line - first + 1))
    width = int((line - first).max(initial=0))
    by_lapack = order * (2 * BLAS * width**2 + ENTRY * width + ROW)
    return 25 * CALL * order, LOOP * products, by_lapack * (1 if is_definite else 2)


def band_cost(first: Array, is_definite: bool) -> float:
    calls, by_columns, by_lapack = _costs(first, is_definite)
    return min(calls / USUAL_COUNT + by_columns, by_lapack)


class Band:
    """Entry (i, j) of the lower triangle is row `place(i, j)` of an array of `size` rows.

    The rows of a matrix overlap in that array where both are outside the band.
    """

    def __init__(self, first: Array, signs: Array) -> None:
        """`first` is the envelope, and `signs` are those of the pivots."""
        self.order, self._is_definite = len(first), bool((signs == signs[:1]).all())
        self._costs, self._signs = _costs(first, self._is_definite), signs
        line = np.arange(self.order)
        self._columns = list(zip(line.tolist(), first.tolist(), _ends(first).tolist(), strict=True))
        self._width = int((line - first).max(initial=0))
        self._stride = min(self.order, 2 * self._width)
        self.size = self.place(self.order - 1, self.order - 1) + 1 if self.order else 0
        self.diagonal = slice(0, self.size, self._stride + 1)

    def place(self, i: Any, j: Any) -> Any:
        return i * self._stride + j

    def factor(self, entries: Array) -> Solve:
        """Overwrites the entries. A matrix that cannot be factored gives NaN or infinity."""
        calls, by_columns, by_lapack = self._costs
        is_cheaper = by_lapack < calls / entries.shape[1] + by_columns
        return (is_cheaper and self._by_lapack(entries)) or self._by_columns(entries)

    def _by_columns(self, entries: Array) -> Solve:
        step, pivots = entries.strides[0], entries[self.diagonal]
        shape, strides = (self.order, self.order, entries.shape[1]), (self._stride * step, step, 8)
        lower = np.lib.stride_tricks.as_strided(entries, shape, strides)
        for j, first, end in self._columns:
            if first < j:
                scaled = lower[j, first:j] * pivots[first:j]
                lower[j:end, j] -= np.einsum("ikb,kb->ib", lower[j:end, first:j], scaled)
            if j + 1 < end:
                lower[j + 1 : end, j] /= pivots[j]

        def solve(side: Array) -> None:
            for j, first, _ in self._columns:
                if first < j:
                    side[j] -= np.einsum("kb,kb->b", lower[j, first:j], side[first:j])
            side /= pivots
            for j, _, end in reversed(self._columns):
                if j + 1 < end:
                    side[j] -= np.einsum("kb,kb->b", lower[j + 1 : end, j], side[j + 1 : end])

        return solve

    @cached_property
    def _lapack_places(self) -> tuple[Array, Array]:
        """The row of the entries for each cell of LAPACK's band storage, and a factor for it."""
        width = self._width
        top = 0 if self._is_definite else -2 * width
        j, offset = np.mgrid[: self.order, top : width + 1].reshape(2, -1)
        low, high = np.minimum(j, j + offset), np.maximum(j, j + offset)
        is_used = (low >= 0) & (high < self.order) & (offset >= -width)
        factors = is_used * (self._signs[0] if self._is_definite else 1.0)
        return np.where(is_used, self.place(high, low), 0), factors

    def _by_lapack(self, entries: Array) -> Solve | None:
        """One matrix that fails would spoil the others, so the columns then take over."""
        from scipy.linalg import lapack

        (places, factors), width, count = self._lapack_places, self._width, entries.shape[1]
        stored = np.multiply(entries.take(places, axis=0).T, factors, order="C")
        stored = stored.reshape(count * self.order, -1).T
        if self._is_definite:
            factor, failure = lapack.dpbtrf(stored, lower=1, overwrite_ab=1)
            scales = self._signs[0]
        else:
            # Pivoting compares entries, so the rows are first scaled by their diagonals.
            scales = np.abs(entries[self.diagonal].T).ravel() ** -0.5
            padded = np.pad(scales, (2 * width, width))
            stored *= np.lib.stride_tricks.sliding_window_view(padded, 3 * width + 1).T
            factor, swaps, failure = lapack.dgbtrf(stored, width, width, overwrite_ab=1)
        if failure:
            return None
        by_columns = cache(lambda: self._by_columns(entries))

        def solve(side: Array) -> None:
            scaled = side.T.ravel() * scales
            if self._is_definite:
                found = lapack.dpbtrs(factor, scaled, lower=1, overwrite_b=1)[0]
            else:
                found = lapack.dgbtrs(factor, width, width, scaled, swaps, overwrite_b=1)[0]
            if np.isfinite(found.sum()):
                side[:] = found.reshape(count, -1).T
            else:
                by_columns()(side)

        return solve
