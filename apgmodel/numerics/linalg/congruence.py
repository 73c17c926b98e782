"""The weight V → G·sym(V)·G of semidefinite blocks, whose AᵀWA can use the sparsity of A."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.base import Array, Matrix
from ..operators.blocks import BlockMatrix
from .explicit import ExplicitMatrix

# The work of one pair of used cells, and of one multiply-add in a small matrix product.
PAIR_COST, PRODUCT_COST = 40.0, 0.3
CHUNK = 1 << 21
# The calls that one block takes in a loop over the blocks.
LOOP_COST = 1e5


@dataclass
class UsedCells:
    """The part of a map that reaches one block: its used cells a ≤ b, and its used columns."""

    a: Array
    b: Array
    columns: Array
    # For each column, the sum of its entries at (a, b) and (b, a).
    matrix: Matrix


@dataclass
class Batch:
    """For each block, its used columns (k, c) and their symmetric matrices, padded with zeros."""

    columns: Array
    matrices: Array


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
        cells, columns = min(entries / k, n * (n + 1) / 2), min(size, entries / k)
        return k * (LOOP_COST * (n > 8) + min(PAIR_COST * cells**2, _stack_cost(columns, n)))

    def gram_blocks(self, explicit: ExplicitMatrix) -> Iterator[tuple[Array, Array]]:
        """AᵀWA as a sum of dense blocks: stacks of their columns (j, c) and of them (j, c, c)."""
        k, n, _ = self.G.shape
        if ("cells", k) not in explicit.memo:
            explicit.memo["cells", k] = _batch(explicit, k, n) or _patterns(explicit, k, n)
        found = explicit.memo["cells", k]
        if isinstance(found, Batch):
            products = self.G[:, None] @ found.matrices @ self.G[:, None]
            flat = found.matrices.reshape(*found.columns.shape, -1)
            yield found.columns, flat @ products.reshape(flat.shape).mT
            return
        for G, pattern in zip(self.G, found, strict=True):
            by_cells = PAIR_COST * len(pattern.a) ** 2 < _stack_cost(len(pattern.columns), n)
            yield pattern.columns[None], (_by_cells if by_cells else _by_products)(G, pattern)[None]

    def gram(self, explicit: ExplicitMatrix) -> Array:
        size = explicit.matrix.shape[1]
        total = np.zeros((size, size))
        for columns, blocks in self.gram_blocks(explicit):
            if len(blocks) > 1:
                cells = columns[:, :, None] * size + columns[:, None]
                total += np.bincount(cells.ravel(), blocks.ravel(), size**2).reshape(size, size)
            elif columns.size == size:
                total += blocks[0]
            else:
                total[np.ix_(columns[0], columns[0])] += blocks[0]
        return total


def _batch(explicit: ExplicitMatrix, k: int, n: int) -> Batch | None:
    """None unless the blocks are so small that a loop over them would cost more than padding."""
    rows, cols, vals = explicit.triplets
    (cell, block), size = np.divmod(rows, k), explicit.matrix.shape[1]
    pairs, pair = np.unique(block * size + cols, return_inverse=True)
    owner = pairs // size
    rank = np.arange(len(pairs)) - np.searchsorted(owner, owner)
    most = int(rank.max(initial=0)) + 1
    if _stack_cost(most, n) > 2 * LOOP_COST:
        return None
    columns, matrices = np.zeros((k, most), int), np.zeros((k, most, n * n))
    columns[owner, rank] = pairs % size
    matrices[block, rank[pair], cell] = vals
    squares = matrices.reshape(k, most, n, n)
    return Batch(columns, 0.5 * (squares + squares.mT))


def _stack_cost(columns: float, n: int) -> float:
    return columns * n * n * (2 * n * PRODUCT_COST + 30)


def _patterns(explicit: ExplicitMatrix, k: int, n: int) -> list[UsedCells]:
    rows, cols, vals = explicit.triplets
    cell, block = np.divmod(rows, k)
    first, second = np.divmod(cell, n)
    cell = np.minimum(first, second) * n + np.maximum(first, second)
    order = np.argsort(block, kind="stable")
    patterns = []
    for mine in np.split(order, np.searchsorted(block[order], np.arange(1, k))):
        cells, place = np.unique(cell[mine], return_inverse=True)
        columns, column = np.unique(cols[mine], return_inverse=True)
        matrix = sp.csr_array((vals[mine], (column, place)), shape=(len(columns), len(cells)))
        patterns.append(UsedCells(*np.divmod(cells, n), columns, ExplicitMatrix(matrix).matrix))
    return patterns


def _by_cells(G: Array, pattern: UsedCells) -> Array:
    a, b = pattern.a, pattern.b
    from_a, from_b = G[a], G[b]
    pairs = from_a.take(a, axis=1) * from_b.take(b, axis=1)
    crossed = from_a.take(b, axis=1)
    pairs += crossed * crossed.T
    return 0.5 * (pattern.matrix @ (pattern.matrix @ pairs).T)


def _by_products(G: Array, pattern: UsedCells) -> Array:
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
