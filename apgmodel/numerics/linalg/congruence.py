"""The weight W: V → G·sym(V)·G of semidefinite blocks, and the Gram matrix AᵀWA.

Column i of A is a symmetric matrix Mᵢ in each block, and entry (i, j) of AᵀWA is trace(MᵢG·MⱼG).
That is computed in the cheapest of three ways:

    stacked      small blocks are padded to one shape, and share two matrix products
    by cells     a sum over the pairs of cells in which a sparse Mᵢ and Mⱼ have entries
    by products  G·Mᵢ·G is formed, for a full Mᵢ
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.base import Array, Matrix
from ..operators.blocks import BlockMatrix
from ..prices import BLAS, CACHED, CHUNK, ENTRY, ROUTINE
from .cholesky import DIAGONAL_MARGIN
from .explicit import ExplicitMatrix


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
    """Some blocks, each with its used columns (k, c) and their symmetric matrices (k, c, n, n).

    A block with fewer columns repeats its first one, with a matrix of zeros.
    """

    blocks: Array
    columns: Array
    matrices: Array

    def gram(self, G: Array) -> Array:
        k, c, n, _ = self.matrices.shape
        halves = (self.matrices.reshape(k, c * n, n) @ G[self.blocks]).reshape(k, c, n * n)
        return halves @ halves.take(np.arange(n * n).reshape(n, n).T.ravel(), axis=2).mT


@dataclass
class Congruence(BlockMatrix):
    G: Array  # (k, n, n)
    # G⁻¹ = root·rootᵀ.
    root: Array

    def apply(self, v: Array) -> Array:
        k, n, _ = self.G.shape
        result = self.G @ symmetric_matrices(v, n) @ self.G
        return result.reshape(*v.shape[:-2], k, n * n).swapaxes(-1, -2)

    def inverse(self) -> Congruence:
        """W⁻¹, for products only. The result's `root` is not valid."""
        return Congruence(self.root @ self.root.mT, self.root)

    def gram_cost(self, size: int, entries: float) -> float:
        k, n, _ = self.G.shape
        cells, columns = min(entries / k, n * (n + 1) / 2), min(size, entries / k)
        return k * float(min(_single_cost(cells, columns, n), _stacked_cost(columns, n)))

    def gram_blocks(self, explicit: ExplicitMatrix) -> Iterator[tuple[Array, Array]]:
        """AᵀWA as a sum of dense blocks, in stacks of column numbers (j, c) and values (j, c, c).

        The diagonals are raised by `DIAGONAL_MARGIN`, for a factorization that does not pivot.
        """
        for columns, blocks in self._exact_blocks(explicit):
            np.einsum("kii->ki", blocks)[...] *= 1 + DIAGONAL_MARGIN
            yield columns, blocks

    def _exact_blocks(self, explicit: ExplicitMatrix) -> Iterator[tuple[Array, Array]]:
        stacks, others = explicit.derived(_divided_blocks, *self.G.shape[:2])
        for stack in stacks:
            yield stack.columns, stack.gram(self.G)
        for block, pattern in others.items():
            yield pattern.columns[None], _gram_block(self.G[block], pattern)[None]

    def gram(self, explicit: ExplicitMatrix) -> Array:
        size = explicit.matrix.shape[1]
        total = np.zeros((size, size))
        for columns, blocks in self._exact_blocks(explicit):
            if len(blocks) > 1:
                cells = columns[:, :, None] * size + columns[:, None]
                total += np.bincount(cells.ravel(), blocks.ravel(), size**2).reshape(size, size)
            elif columns.size == size:
                total += blocks[0]
            else:
                total.ravel()[(columns.T * size + columns).ravel()] += blocks.ravel()
        return total


def symmetric_matrices(columns: Array, n: int) -> Array:
    """The symmetric parts of the matrices in the columns: (…, n·n, k) → (…, k, n, n)."""
    squares = columns.reshape(*columns.shape[:-2], n, n, -1)
    # The sum runs along the k blocks, since NumPy is slow on rows as short as n.
    doubled = squares + squares.swapaxes(-2, -3)
    return np.multiply(doubled.swapaxes(-1, -3), 0.5, order="C")


def _divided_blocks(
    explicit: ExplicitMatrix, k: int, n: int
) -> tuple[list[PaddedBlocks], dict[int, UsedCells]]:
    """Stacks of the blocks with few columns, and the cells of each other block by its number."""
    rows, cols, vals = explicit.triplets
    (cell, block), size = np.divmod(rows, k), explicit.matrix.shape[1]
    # The used columns of each block, end to end, and for each entry its column's place there.
    pairs, pair = np.unique(block * size + cols, return_inverse=True)
    counts = np.bincount(pairs // size, minlength=k)
    firsts = counts.cumsum() - counts
    cells = np.minimum(np.bincount(block, minlength=k), n * (n + 1) / 2)
    # A large block may do better still, by cells for some columns and by products for the others.
    is_stacked = _stacked_cost(counts, n) < np.minimum(_single_cost(cells, counts, n), 6 * ROUTINE)
    stacks = []
    for blocks in _similar_blocks(np.flatnonzero(is_stacked & (counts > 0)), counts, n):
        ranks, place = np.arange(counts[blocks[0]]), np.full(k, -1)
        columns = pairs[firsts[blocks, None] + ranks * (ranks < counts[blocks, None])] % size
        place[blocks] = np.arange(len(blocks))
        own, matrices = place[block] >= 0, np.zeros((*columns.shape, n * n))
        matrices[place[block[own]], (pair - firsts[block])[own], cell[own]] = vals[own]
        squares = matrices.reshape(*columns.shape, n, n)
        stacks.append(PaddedBlocks(blocks, columns, 0.5 * (squares + squares.mT)))
    others = {}
    for number in np.flatnonzero(~is_stacked).tolist():
        own = block == number
        others[number] = _used_cells(cell[own], cols[own], vals[own], n)
    return stacks, others


def _similar_blocks(blocks: Array, counts: Array, n: int) -> Iterator[Array]:
    """Groups blocks by their number of columns. A group ends where padding costs too much."""
    blocks = blocks[np.argsort(-counts[blocks], kind="stable")]
    while len(blocks):
        # The sparse factorization also pays for each entry of a padded block.
        costs = _stacked_cost(counts[blocks], n) + ENTRY * counts[blocks] ** 2.0
        count = int((costs[0] - costs).cumsum().searchsorted(2 * ROUTINE))
        yield blocks[:count]
        blocks = blocks[count:]


def _product_cost(columns: Any, n: int) -> Any:
    """The work of forming G·M·G for each column's matrix M."""
    return columns * n * n * (3 * n * BLAS + ENTRY)


def _single_cost(cells: Any, columns: Any, n: int) -> Any:
    """The work of a block that is taken alone, by pairs of its used cells or by products."""
    return ROUTINE + np.minimum(ENTRY * cells**2, _product_cost(columns, n))


def _stacked_cost(columns: Any, n: int) -> Any:
    return columns * n * n * ((n + columns) * BLAS + ENTRY / 3)


def _used_cells(cell: Array, cols: Array, vals: Array, n: int) -> UsedCells:
    first, second = np.divmod(cell, n)
    upper = np.minimum(first, second) * n + np.maximum(first, second)
    cells, place = np.unique(upper, return_inverse=True)
    columns, column = np.unique(cols, return_inverse=True)
    matrix = sp.csr_array((vals, (column, place)), shape=(len(columns), len(cells)))
    return _divided(*np.divmod(cells, n), columns, matrix, n)


def _divided(a: Array, b: Array, columns: Array, matrix: Matrix, n: int) -> UsedCells:
    """Sends the fullest columns by products, as many as is cheapest, and the others by cells."""
    pattern = UsedCells(a, b, columns, ExplicitMatrix(matrix).matrix)
    order = np.argsort(np.diff(matrix.indptr), kind="stable")
    ordered = matrix[order]
    is_first = np.zeros(ordered.nnz + 1)
    is_first[1 + np.unique(ordered.indices, return_index=True)[1]] = 1
    cells = np.cumsum(is_first)[ordered.indptr]
    count = int((ENTRY * cells**2 + _product_cost(np.arange(len(order), -1, -1), n)).argmin())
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
    half, stride = np.empty((len(a), matrix.shape[0])), max(16, CACHED // (4 * len(a)))
    for start in range(0, len(a), stride):
        some = slice(start, start + stride)
        to_a, to_b = G.take(a[some], axis=1), G.take(b[some], axis=1)
        pairs = to_a.take(a, axis=0) * to_b.take(b, axis=0)
        pairs += to_b.take(a, axis=0) * to_a.take(b, axis=0)
        half[some] = (matrix @ pairs).T
    return 0.5 * (matrix @ half)


def _by_products(G: Array, pattern: UsedCells, chosen: Array) -> Array:
    a, b, matrix, n = pattern.a, pattern.b, pattern.matrix, len(G)
    result, stride = np.empty((matrix.shape[0], len(chosen))), max(1, CHUNK // (3 * n * n))
    for start in range(0, len(chosen), stride):
        part = matrix[chosen[start : start + stride]]
        upper = np.zeros((part.shape[0], n, n))
        upper[:, a, b] = part if isinstance(part, np.ndarray) else part.toarray()
        products = G @ (upper.reshape(-1, n) @ G).reshape(upper.shape)
        result[:, start : start + stride] = matrix @ (products[:, a, b] + products[:, b, a]).T
    return 0.5 * result
