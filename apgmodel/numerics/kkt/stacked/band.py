"""Factors a stack of symmetric quasi-definite matrices that have one envelope.

Many small or narrow matrices are factored as LDLᵀ column by column, each column for all instances
in a few array calls. Few or large ones go to LAPACK one at a time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...operators.base import Array

# Overwrites a right side of shape (order, instances) with the solution.
Solve: TypeAlias = Callable[[Array], None]

# In nanoseconds, for one factorization and two solves: the calls for one column, and for one
# instance in LAPACK; and a multiplication in an array call, and in LAPACK.
COLUMN_COST, LAPACK_COST = 20_000.0, 7_000.0
ARRAY_PRODUCT_COST, LAPACK_PRODUCT_COST = 0.6, 0.1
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


def _costs(first: Array, count: int) -> tuple[float, float]:
    """For each instance: by columns, and by LAPACK."""
    order, line = len(first), np.arange(len(first))
    products = float((_ends(first) - line + 8) @ (line - first + 1))
    by_lapack = LAPACK_COST + LAPACK_PRODUCT_COST * order**2 * (order / 6 + 40)
    return COLUMN_COST * order / count + ARRAY_PRODUCT_COST * products, by_lapack


def band_cost(first: Array) -> float:
    return min(_costs(first, USUAL_COUNT))


class Band:
    """Entry (i, j) of the lower triangle is row `place(i, j)` of an array of `size` rows.

    The rows of a matrix overlap in that array where both are outside the band.
    """

    def __init__(self, first: Array, signs: Array) -> None:
        """`first` is the envelope, and `signs` are those of the pivots."""
        self.order, self._first, self._signs = len(first), first, signs
        line = np.arange(self.order)
        self._columns = list(zip(line.tolist(), first.tolist(), _ends(first).tolist(), strict=True))
        self._stride = min(self.order, 2 * int((line - first).max(initial=0)))
        self.size = self.place(self.order - 1, self.order - 1) + 1 if self.order else 0
        self.diagonal = slice(0, self.size, self._stride + 1)

    def place(self, i: Any, j: Any) -> Any:
        return i * self._stride + j

    def factor(self, entries: Array) -> Solve:
        """Overwrites the entries. A matrix that cannot be factored gives NaN or infinity."""
        by_columns, by_lapack = _costs(self._first, entries.shape[1])
        return (self._by_columns if by_columns <= by_lapack else self._by_lapack)(entries)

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

    def _by_lapack(self, entries: Array) -> Solve:
        from scipy.linalg import lapack

        order, count, signs = self.order, entries.shape[1], self._signs
        # Pivoting compares entries, so they are first brought to a unit diagonal.
        scales = np.abs(entries[self.diagonal].T, order="C") ** -0.5
        i, j = np.nonzero(np.tri(order, dtype=bool) & (np.arange(order) >= self._first[:, None]))
        places = np.full((order, order), self.size)
        places[i, j] = places[j, i] = self.place(i, j)
        padded = np.zeros((count, self.size + 1))
        padded[:, :-1] = entries.T
        is_definite, factors = (signs == signs[0]).all(), []
        for own, scale in zip(padded, scales, strict=True):
            matrix = own.take(places).T
            if is_definite:
                root, failure = lapack.dpotrf(signs[0] * matrix, lower=1, clean=0, overwrite_a=1)
                if not failure:
                    factors.append((root, None))
                    continue
            factors.append(lapack.dgetrf(matrix * scale * scale[:, None], overwrite_a=1)[:2])

        def solve(side: Array) -> None:
            rows = np.ascontiguousarray(side.T)
            for row, scale, (factor, swaps) in zip(rows, scales, factors, strict=True):
                if swaps is None:
                    row[:] = signs[0] * lapack.dpotrs(factor, row, lower=1)[0]
                else:
                    row[:] = scale * lapack.dgetrs(factor, swaps, scale * row)[0]
            side[:] = rows.T

        return solve
