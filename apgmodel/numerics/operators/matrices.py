"""Linear maps that are stored as a matrix."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._support import lazy_sparse as sp
from .base import Array, LinearMap, Matrix

# A stored entry of a sparse matrix costs about this many dense ones in a product.
SPARSE_COST = 6.0
# Squares of a matrix are formed this many entries at a time, to bound the memory.
CHUNK = 1 << 17
KEPT_SQUARES = 30_000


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
        if self.entries <= KEPT_SQUARES:
            return self._squares @ weights
        return np.einsum("ij,ij,j->i", self.matrix, self.matrix, weights)

    def column_squares(self, weights: Array) -> Array:
        if self.entries <= KEPT_SQUARES:
            return weights @ self._squares
        if weights.min() == weights.max():
            return weights[0] * np.einsum("ij,ij->j", self.matrix, self.matrix)
        return np.einsum("ij,ij,i->j", self.matrix, self.matrix, weights)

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

    @cached_property
    def _transpose(self) -> Matrix:
        return self.matrix.T

    def apply(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, y: Array) -> Array:
        return self._transpose @ y

    def explicit(self) -> Matrix:
        return self.matrix

    def _squared_rows(self, start: int, stop: int) -> Sparse:
        A = self.matrix
        starts = A.indptr[start : stop + 1]
        span = slice(starts[0], starts[-1])
        parts = (A.data[span] ** 2, A.indices[span], starts - starts[0])
        return Sparse(sp.csr_array(parts, shape=(len(starts) - 1, A.shape[1])))

    @cached_property
    def _kept_squares(self) -> Sparse:
        return self._squared_rows(0, self.shape[0])

    def _chunks(self) -> Iterator[tuple[slice, Sparse]]:
        if self.entries <= 2 * CHUNK:
            yield slice(None), self._kept_squares
            return
        stride = int(max(2 * CHUNK, self.shape[1]) * self.shape[0] / self.entries) + 1
        for start in range(0, self.shape[0], stride):
            yield slice(start, start + stride), self._squared_rows(start, start + stride)

    def row_squares(self, weights: Array) -> Array:
        return np.concatenate([squares.apply(weights) for _, squares in self._chunks()])

    def column_squares(self, weights: Array) -> Array:
        total = np.zeros(self.shape[1])
        for span, squares in self._chunks():
            total += squares.adjoint(weights[span])
        return total

    def columns(self, kept: Array) -> LinearMap:
        return Sparse(self.matrix[:, kept])


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def stored(matrix: Matrix) -> LinearMap:
    return Dense(matrix) if isinstance(matrix, np.ndarray) else Sparse(matrix)
