"""The numerical work of one stage: its part of the factorization, and of each solve.

A stage finds its entries with all earlier updates applied, and sends its own to later stages.
Between `forward` and `backward` a solve multiplies by `weights`, the inverse of D.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ...._support import lazy_sparse as sp
from ...operators.base import Array, Matrix
from ...operators.entries import ranges
from .indexing import offsets, renumbered
from .layout import Layout, StageLayout, rows_from
from .pivots import regularized, triangles
from .supernodes import Kind

# Pivots are eliminated this many at a time. More would slow the inverses and cost them accuracy.
PANEL = 64


class Columns:
    """Single columns that do not depend on each other."""

    def __init__(self, layout: Layout, part: StageLayout, storage: Array, x: Array) -> None:
        self.slots, self._lengths, self._storage = part.slots, part.lengths, storage
        self._diagonal = layout.diagonal[part.slots]
        self._entries = ranges(self._diagonal + 1, part.lengths)
        start = part.rows.min(initial=layout.size)
        self._x, self._later = x[part.slots], x[start:]
        self._lower = _pattern(part.rows - start, part.lengths, len(self._later))
        self._upper = self._lower.T
        # Each entry multiplies those from it to the end of its column. A sparse product does that
        # and sums by target, three times as fast as `np.subtract.at`.
        remaining = rows_from(part.lengths)
        self._partners = ranges(np.arange(len(remaining)), remaining)
        self._targets, places = renumbered(layout.targets(part))
        self._pairs, self._seen = _pattern(places, remaining, len(self._targets)), np.zeros(0)

    def factor(self, signs: Array | None) -> Array:
        """Returns the weights."""
        weights = 1 / regularized(self._storage[self._diagonal], signs)
        entries = self._storage[self._entries]
        self._upper.data = self._lower.data = entries * np.repeat(weights, self._lengths)
        # Between interior steps, often only the diagonal changes.
        if not np.array_equal(entries, self._seen):
            self._pairs.data, self._seen = entries[self._partners], entries
        self._storage[self._targets] -= self._pairs @ self._lower.data
        return weights

    def forward(self) -> None:
        self._later -= self._lower @ self._x

    def backward(self) -> None:
        self._x -= self._upper @ self._later


def _pattern(rows: Array, lengths: Array, height: int) -> Matrix:
    indices = rows.astype(np.int32, copy=False), offsets(lengths).astype(np.int32)
    return sp.csc_array((np.empty(len(rows)), *indices), shape=(height, len(lengths)))


class Fronts:
    """A stack of dense fronts, factored as VᵀJV with J = ±1. V's diagonal blocks are inverted."""

    def __init__(self, layout: Layout, part: StageLayout, storage: Array, x: Array) -> None:
        self.slots, width, height = part.slots, part.width, int(part.lengths.max())
        self._storage, self._targets = storage, layout.targets(part)
        self._lines = storage[part.storage].reshape(-1, width, width + height)
        self._whole, self._x = x, x[part.slots].reshape(-1, width, 1)
        # For the rows below the pivots, a shared stage is one front with all the pivots.
        lists = len(part.lengths)
        self._below = self._lines.reshape(lists, -1, width + height)[:, :, width:]
        self._x_by_list = self._x.reshape(lists, -1, 1)
        is_row = np.arange(height) < part.lengths[:, None]
        self._rows = np.full(is_row.shape, layout.size)
        self._rows[is_row] = part.rows
        self._is_sent = is_row[:, None] & np.tri(height, dtype=bool).T
        panels = -(-width // PANEL)
        self._panels = list(pairwise(width * number // panels for number in range(panels + 1)))
        self._steps: list[tuple[Array, Array, Array, Array]] = []

    def factor(self, signs: Array | None) -> Array:
        """Returns the weights, which are J, or NaN for a pivot that is zero or not finite."""
        lines, (count, width, _) = self._lines, self._lines.shape
        found, self._steps = np.empty((count, width, 1)), []
        for start, end in self._panels:
            panel, done = lines[:, start:end, start:], lines[:, :start, start:]
            if start:
                panel -= (found[:, :start] * done[:, :, : end - start]).mT @ done
            wanted = None if signs is None else signs.reshape(count, width)[:, start:end]
            block = triangles(panel[:, :, : end - start], wanted)
            found[:, start:end], rest = block.signs, lines[:, start:end, end:]
            if rest.size:
                np.multiply(block.signs, block.solve(rest), out=rest)
            x, coupling = self._x, lines[:, start:end, end:width]
            self._steps.append((block.inverse, x[:, start:end], coupling, x[:, end:]))
        if self._rows.size:
            self._send(found.reshape(len(self._below), -1, 1))
        return found.ravel()

    def _send(self, signs: Array) -> None:
        below = self._below
        # BLAS halves the work of a matrix times its own transpose, but is slow on a stack of them.
        if len(below) == 1 and signs.min() == signs.max():
            apply = np.subtract if signs.flat[0] > 0 else np.add
            apply.at(self._storage, self._targets, (below.mT @ below)[self._is_sent])
        else:
            updates = (signs * below).mT @ below
            np.subtract.at(self._storage, self._targets, updates[self._is_sent])

    def forward(self) -> None:
        for inverse, x, coupling, later in self._steps:
            x[...] = inverse @ x
            if later.size:
                later -= coupling.mT @ x
        if self._rows.size:
            sent = self._below.mT @ self._x_by_list
            np.subtract.at(self._whole, self._rows.ravel(), sent.ravel())

    def backward(self) -> None:
        if self._rows.size:
            self._x_by_list -= self._below @ self._whole[self._rows][:, :, None]
        for inverse, x, coupling, later in reversed(self._steps):
            if later.size:
                x -= coupling @ later
            x[...] = inverse.mT @ x


def new_stage(layout: Layout, part: StageLayout, storage: Array, x: Array) -> Columns | Fronts:
    return (Columns if part.kind is Kind.COLUMNS else Fronts)(layout, part, storage, x)
