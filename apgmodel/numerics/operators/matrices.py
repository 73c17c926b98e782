"""Linear maps that are stored as a matrix."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ..prices import SPARSE
from .base import Array, LinearMap, Matrix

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
        return SPARSE * (self.entries + self.shape[0])

    def apply(self, x: Array) -> Array:
        return self._product(self.matrix.data, x, False)

    def adjoint(self, y: Array) -> Array:
        return self._product(self.matrix.data, y, True)

    def explicit(self) -> Matrix:
        return self.matrix

    def pattern_product(self, counts: Array) -> Array:
        return self._product(np.ones(len(self.matrix.data)), counts, False)

    @cached_property
    def row_entries(self) -> Array:
        return np.diff(self.matrix.indptr).astype(float)

    def row_squares(self, weights: Array) -> Array:
        return self._product(self.matrix.data**2, weights, False)

    def column_squares(self, weights: Array) -> Array:
        return self._product(self.matrix.data**2, weights, True)

    def columns(self, kept: Array) -> LinearMap:
        return Sparse(self.matrix[:, kept])

    def _product(self, data: Array, x: Array, adjoint: bool) -> Array:
        """A x or Aᵀ x, where A has this matrix's pattern and the given entries."""
        indices, starts, loops = self.matrix.indices, self.matrix.indptr, _compiled_loops()
        m, n = self.shape[::-1] if adjoint else self.shape
        # The loops check no bounds.
        if loops is None or x.shape != (n,) or x.dtype != data.dtype or data.dtype.char != "d":
            matrix = sp.csr_array((data, indices, starts), shape=self.shape)
            return (matrix.T if adjoint else matrix) @ x
        result = np.zeros(m)
        loops[adjoint](m, n, starts, indices, data, x, result)
        return result


@cache
def _compiled_loops() -> tuple[Any, Any] | None:
    """SciPy's own loops, which are private to it. On a small matrix its checks cost more."""
    try:
        from scipy.sparse._sparsetools import csc_matvec, csr_matvec
    except ImportError:
        return None
    return csr_matvec, csc_matvec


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
