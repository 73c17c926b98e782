"""The weight V → G·sym(V)·G of semidefinite blocks, whose AᵀWA can use the sparsity of A."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.base import Array, Matrix
from ..operators.blocks import BlockMatrix
from .explicit import ExplicitMatrix

# The work of one pair of used cells, and of one multiply-add in a small matrix product.
PAIR_COST, PRODUCT_COST = 40.0, 0.3
# The numbers that are held at once in memory, and in the processor's cache.
CHUNK, CACHED = 1 << 21, 1 << 15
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
    # The places of the columns that go by products, and the cells of the others, if there are any.
    full: Array | None = None
    rest: UsedCells | None = None


@dataclass
class PaddedBlocks:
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

    def inverse(self) -> Congruence:
        """For products only: its own `root` is not that of its inverse."""
        return Congruence(self.root @ self.root.mT, self.root)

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
        found = explicit.derived(_used_cells, *self.G.shape[:2])
        if isinstance(found, PaddedBlocks):
            products = self.G[:, None] @ found.matrices @ self.G[:, None]
            flat = found.matrices.reshape(*found.columns.shape, -1)
            yield found.columns, flat @ products.reshape(flat.shape).mT
            return
        for G, pattern in zip(self.G, found, strict=True):
            yield pattern.columns[None], _gram_block(G, pattern)[None]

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
                total.ravel()[(columns.T * size + columns).ravel()] += blocks.ravel()
        return total


def _used_cells(explicit: ExplicitMatrix, k: int, n: int) -> PaddedBlocks | list[UsedCells]:
    return _batch(explicit, k, n) or _patterns(explicit, k, n)


def _batch(explicit: ExplicitMatrix, k: int, n: int) -> PaddedBlocks | None:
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
    return PaddedBlocks(columns, 0.5 * (squares + squares.mT))


def _stack_cost(columns: Any, n: int) -> Any:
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
        patterns.append(_divided(*np.divmod(cells, n), columns, matrix, n))
    return patterns


def _divided(a: Array, b: Array, columns: Array, matrix: Matrix, n: int) -> UsedCells:
    """Sends the fullest columns by products, as many as is cheapest, and the others by cells."""
    pattern = UsedCells(a, b, columns, ExplicitMatrix(matrix).matrix)
    order = np.argsort(np.diff(matrix.indptr), kind="stable")
    ordered = matrix[order]
    is_first = np.zeros(ordered.nnz + 1)
    is_first[1 + np.unique(ordered.indices, return_index=True)[1]] = 1
    cells = np.cumsum(is_first)[ordered.indptr]
    count = int((PAIR_COST * cells**2 + _stack_cost(np.arange(len(order), -1, -1), n)).argmin())
    if count < len(order):
        pattern.full = order[count:]
    if 0 < count < len(order):
        used = np.unique(ordered[:count].indices)
        rest = ExplicitMatrix(ordered[:count][:, used]).matrix
        pattern.rest = UsedCells(a[used], b[used], order[:count], rest)
    return pattern


def _gram_block(G: Array, pattern: UsedCells) -> Array:
    if pattern.full is None:
        return _by_cells(G, pattern)
    block, products = np.empty((len(pattern.columns),) * 2), _by_products(G, pattern, pattern.full)
    block[pattern.full] = products.T
    if (rest := pattern.rest) is not None:
        block[:, pattern.full] = products
        block[np.ix_(rest.columns, rest.columns)] = _by_cells(G, rest)
    return block


def _by_cells(G: Array, pattern: UsedCells) -> Array:
    """The pairs of cells are made a few at a time, so that they stay in the cache."""
    a, b, matrix = pattern.a, pattern.b, pattern.matrix
    half, stride = np.empty((len(a), matrix.shape[0])), max(16, CACHED // len(a))
    for start in range(0, len(a), stride):
        some = slice(start, start + stride)
        to_a, to_b = G.take(a[some], axis=1), G.take(b[some], axis=1)
        pairs = to_a.take(a, axis=0) * to_b.take(b, axis=0)
        pairs += to_b.take(a, axis=0) * to_a.take(b, axis=0)
        half[some] = (matrix @ pairs).T
    return 0.5 * (matrix @ half)


def _by_products(G: Array, pattern: UsedCells, chosen: Array) -> Array:
    a, b, matrix, n = pattern.a, pattern.b, pattern.matrix, len(G)
    result, stride = np.empty((matrix.shape[0], len(chosen))), max(1, CHUNK // (n * n))
    for start in range(0, len(chosen), stride):
        part = matrix[chosen[start : start + stride]]
        upper = np.zeros((part.shape[0], n, n))
        upper[:, a, b] = part if isinstance(part, np.ndarray) else part.toarray()
        products = G @ (upper.reshape(-1, n) @ G).reshape(upper.shape)
        result[:, start : start + stride] = matrix @ (products[:, a, b] + products[:, b, a]).T
    return 0.5 * result
