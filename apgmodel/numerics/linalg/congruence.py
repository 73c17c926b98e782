"""The weight V → G·sym(V)·G of semidefinite blocks, whose AᵀWA can use the sparsity of A."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.base import Array, Matrix
from ..operators.blocks import BlockMatrix
from .written import Written

# The work of one pair of used cells, and of one multiply-add in a small matrix product.
PAIR_COST, PRODUCT_COST = 40.0, 0.3
CHUNK = 1 << 21


@dataclass
class Pattern:
    """The part of a map that reaches one block: its used cells a ≤ b, and its used columns."""

    a: Array
    b: Array
    columns: Array
    # For each column, the sum of its entries at (a, b) and (b, a).
    matrix: Matrix


@dataclass
class Congruence(BlockMatrix):
    G: Array  # (k, n, n)
    # G⁻¹ = root·rootᵀ.
    root: Array

    def apply(self, v: Array) -> Array:
        k, n, _ = self.G.shape
        matrices = v.swapaxes(-1, -2).reshape(*v.shape[:-2], k, n, n)
        result = self.G @ (0.5 * (matrices + matrices.mT)) @ self.G
        return result.reshape(*v.shape[:-2], k, n * n).swapaxes(-1, -2)

    def diagonal(self) -> Array:
        ends = np.einsum("kii->ki", self.G)
        entries = 0.5 * (ends[:, :, None] * ends[:, None] + self.G**2)
        return entries.reshape(len(ends), -1).T

    def gram_cost(self, size: int, entries: float) -> float:
        k, n, _ = self.G.shape
        cells = min(entries / k, n * (n + 1) / 2)
        return k * (1e5 + min(PAIR_COST * cells**2, _stack_cost(min(size, entries / k), n)))

    def gram(self, written: Written) -> Array:
        k, n, _ = self.G.shape
        if ("cells", k) not in written.memo:
            written.memo["cells", k] = _patterns(written, k, n)
        size = written.matrix.shape[1]
        total = np.zeros((size, size))
        for G, pattern in zip(self.G, written.memo["cells", k], strict=True):
            used = pattern.columns
            by_cells = PAIR_COST * len(pattern.a) ** 2 < _stack_cost(len(used), n)
            block = _by_cells(G, pattern) if by_cells else _by_products(G, pattern)
            if len(used) == size:
                total += block
            else:
                total[np.ix_(used, used)] += block
        return total


def _stack_cost(columns: float, n: int) -> float:
    return columns * n * n * (2 * n * PRODUCT_COST + 30)


def _patterns(written: Written, k: int, n: int) -> list[Pattern]:
    rows, cols, vals = written.triplets
    cell, block = np.divmod(rows, k)
    first, second = np.divmod(cell, n)
    cell = np.minimum(first, second) * n + np.maximum(first, second)
    order = np.argsort(block, kind="stable")
    patterns = []
    for mine in np.split(order, np.searchsorted(block[order], np.arange(1, k))):
        cells, place = np.unique(cell[mine], return_inverse=True)
        columns, column = np.unique(cols[mine], return_inverse=True)
        matrix = sp.csr_array((vals[mine], (column, place)), shape=(len(columns), len(cells)))
        patterns.append(Pattern(*np.divmod(cells, n), columns, Written(matrix).matrix))
    return patterns


def _by_cells(G: Array, pattern: Pattern) -> Array:
    a, b = pattern.a, pattern.b
    from_a, from_b = G[a], G[b]
    pairs = from_a.take(a, axis=1) * from_b.take(b, axis=1)
    crossed = from_a.take(b, axis=1)
    pairs += crossed * crossed.T
    return 0.5 * (pattern.matrix @ (pattern.matrix @ pairs).T)


def _by_products(G: Array, pattern: Pattern) -> Array:
    a, b, matrix, n = pattern.a, pattern.b, pattern.matrix, len(G)
    count, stride = matrix.shape[0], max(1, CHUNK // (n * n))
    result = np.empty((count, count))
    for start in range(0, count, stride):
        part = matrix[start : start + stride]
        upper = np.zeros((part.shape[0], n, n))
        upper[:, a, b] = part if isinstance(part, np.ndarray) else part.toarray()
        products = G @ (upper.reshape(-1, n) @ G).reshape(upper.shape)
        result[:, start : start + stride] = matrix @ (products[:, a, b] + products[:, b, a]).T
    return 0.5 * result
