"""Linear maps that are stored as a matrix."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from .base import Array, LinearMap, Matrix

# A stored entry of a sparse matrix costs about this many dense ones in a product.
SPARSE_COST = 6.0
# Squares of a matrix are formed this many entries at a time, to bound the memory.
CHUNK = 1 << 17
# Up to this many cells a dense matrix beats a sparse one, and its squares are worth keeping.
SMALL = 30_000


class Dense(LinearMap):
    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self.shape = (matrix.shape[0], matrix.shape[1])
        self.entries = matrix.size

    @property
    def cost(self) -> float:
        return self.entries

    def apply(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, y: Array) -> Array:
        return y @ self.matrix

    def explicit(self) -> Array:
        return self.matrix

    @cached_property
    def _squares(self) -> Array:
        return self.matrix * self.matrix

    def row_squares(self, weights: Array) -> Array:
        if self.entries <= SMALL:
            return self._squares @ weights
        return np.einsum("ij,ij,j->i", self.matrix, self.matrix, weights)

    def column_squares(self, weights: Array) -> Array:
        if self.entries <= SMALL:
            return weights @ self._squares
        if weights.min() == weights.max():
            return weights[0] * np.einsum("ij,ij->j", self.matrix, self.matrix)
        return np.einsum("ij,ij,i->j", self.matrix, self.matrix, weights)

    def pattern_product(self, counts: Array) -> Array:
        if self.entries > SMALL:
            return super().pattern_product(counts)
        # A small matrix is stored dense however few entries it has.
        return (self.matrix != 0) @ counts

    def columns(self, kept: Array) -> LinearMap:
        return Dense(self.matrix.take(kept, axis=1))


class Sparse(LinearMap):
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix if matrix.format == "csr" else sp.csr_array(matrix)
        self.shape = matrix.shape
        self.entries = self.matrix.nnz

    @property
    def cost(self) -> float:
        return SPARSE_COST * (self.entries + self.shape[0])

    def apply(self, x: Array) -> Array:
        A = self.matrix
        return _product(A.data, A.indices, A.indptr, self.shape[1], x, adjoint=False)

    def adjoint(self, y: Array) -> Array:
        A = self.matrix
        return _product(A.data, A.indices, A.indptr, self.shape[1], y, adjoint=True)

    def explicit(self) -> Matrix:
        return self.matrix

    def pattern_product(self, counts: Array) -> Array:
        A = self.matrix
        return _product(np.ones(len(A.data)), A.indices, A.indptr, self.shape[1], counts, False)

    @cached_property
    def row_entries(self) -> Array:
        return np.diff(self.matrix.indptr).astype(float)

    @cached_property
    def _kept_squares(self) -> tuple[Array, Array, Array, int]:
        A = self.matrix
        return A.data**2, A.indices, A.indptr, self.shape[1]

    def _squared_chunks(self) -> Iterator[tuple[slice, tuple[Array, Array, Array, int]]]:
        A, (height, width) = self.matrix, self.shape
        stride = int(max(2 * CHUNK, width) * height / self.entries) + 1
        for start in range(0, height, stride):
            starts = A.indptr[start : start + stride + 1]
            span = slice(starts[0], starts[-1])
            chunk = (A.data[span] ** 2, A.indices[span], starts - starts[0], width)
            yield slice(start, start + stride), chunk

    def row_squares(self, weights: Array) -> Array:
        if self.entries <= 2 * CHUNK:
            return _product(*self._kept_squares, weights, False)
        return np.concatenate([_product(*c, weights, False) for _, c in self._squared_chunks()])

    def column_squares(self, weights: Array) -> Array:
        if self.entries <= 2 * CHUNK:
            return _product(*self._kept_squares, weights, True)
        total = np.zeros(self.shape[1])
        for span, chunk in self._squared_chunks():
            total += _product(*chunk, weights[span], True)
        return total

    def columns(self, kept: Array) -> LinearMap:
        return Sparse(self.matrix[:, kept])


@cache
def _compiled_loops() -> tuple[Any, Any] | None:
    """SciPy's own loops, which are private to it. On a small matrix its checks cost more."""
    try:
        from scipy.sparse._sparsetools import csc_matvec, csr_matvec
    except ImportError:
        return None
    return csr_matvec, csc_matvec


def _product(
    data: Array, indices: Array, starts: Array, width: int, x: Array, adjoint: bool
) -> Array:
    """A x or Aᵀ x, for the matrix with these CSR arrays."""
    height, loops = len(starts) - 1, _compiled_loops()
    m, n = (width, height) if adjoint else (height, width)
    # The loops check no bounds.
    if loops is None or x.shape != (n,) or x.dtype != data.dtype or data.dtype.char != "d":
        matrix = sp.csr_array((data, indices, starts), shape=(height, width))
        return (matrix.T if adjoint else matrix) @ x
    result = np.zeros(m)
    loops[adjoint](m, n, starts, indices, data, x, result)
    return result


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def nonzeros(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The rows, columns and values of its entries, in the order in which they are stored."""
    if isinstance(matrix, np.ndarray):
        rows, cols = matrix.nonzero()
        return rows, cols, matrix[rows, cols]
    if matrix.format not in ("csr", "csc"):
        matrix = matrix.tocsr()
    starts, others = matrix.indptr, matrix.indices.astype(int)
    lines = np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])
    return (lines, others, matrix.data) if matrix.format == "csr" else (others, lines, matrix.data)


def stored(matrix: Matrix) -> LinearMap:
    return Dense(matrix) if isinstance(matrix, np.ndarray) else Sparse(matrix)
