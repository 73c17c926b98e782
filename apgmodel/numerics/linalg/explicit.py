"""A linear map written out, in the forms that the direct routes ask for."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.algebra import prefers_dense
from ..operators.base import Array, LinearMap, Matrix
from ..operators.entries import Entries


class ExplicitMatrix:
    def __init__(self, matrix: Matrix) -> None:
        if not isinstance(matrix, np.ndarray):
            small = prefers_dense(matrix.shape, matrix.nnz)
            matrix = matrix.toarray() if small else sp.csr_array(matrix)
        self.matrix = matrix
        self.is_dense = isinstance(matrix, np.ndarray)
        self.memo: dict[Any, Any] = {}

    @classmethod
    def of(cls, operator: LinearMap) -> ExplicitMatrix:
        """A map is written out once. The result is kept on the map, as a cached property is."""
        known = vars(operator).get("_written")
        if known is None:
            known = vars(operator)["_written"] = cls(operator.explicit())
        return known

    @cached_property
    def transpose(self) -> Matrix:
        return self.matrix.T if self.is_dense else self.matrix.T.tocsr()

    @cached_property
    def triplets(self) -> tuple[Array, Array, Array]:
        """Rows, columns and values, sorted by row."""
        matrix = self.matrix
        if self.is_dense:
            rows, cols = np.nonzero(matrix)
            return rows, cols, matrix[rows, cols]
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return rows, matrix.indices, matrix.data

    def scaled_rows(self, factors: Array, kept: Array | None = None) -> Matrix:
        """diag(factors)·matrix, or its `kept` rows."""
        matrix = self.matrix
        if kept is not None:
            matrix, factors = matrix[kept], factors[kept]
        if self.is_dense:
            return np.multiply(matrix, factors[:, None], out=None if kept is None else matrix)
        data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
        return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)

    def congruent(self, form: Matrix) -> Matrix:
        """AᵀQA, kept for as long as Q is the same."""
        key = ("form", id(form))
        if key not in self.memo:
            A = sp.csr_array(self.matrix) if self.is_dense and sp.issparse(form) else self.matrix
            self.memo[key] = form, A.T @ (form @ A)
        return self.memo[key][1]

    def upper_congruent(self, form: Matrix) -> Entries:
        """The upper triangle of AᵀQA."""
        key = ("upper", id(form))
        if key not in self.memo:
            entries = Entries.of(self.congruent(form))
            self.memo[key] = entries.keeping(entries.rows <= entries.cols)
        return self.memo[key]

    def combined(self, vectors: Array) -> ExplicitMatrix:
        """Row j is Σᵢ vectors[i, j]·(row i of block j), in a pattern that ignores `vectors`."""
        d, k = vectors.shape
        width = self.matrix.shape[1]
        if self.is_dense:
            result = ExplicitMatrix(
                np.einsum("dk,dkn->kn", vectors, self.matrix.reshape(d, k, width))
            )
            if ("pattern", k) not in self.memo:
                used = self.matrix.reshape(d, k, width).any(axis=0)
                self.memo["pattern", k] = np.nonzero(used)
            rows, cols = self.memo["pattern", k]
            result.triplets = rows, cols, result.matrix[rows, cols]
            return result
        rows, cols, vals = self.triplets
        if ("pattern", k) not in self.memo:
            cells, place = np.unique(rows % k * width + cols, return_inverse=True)
            new_rows, new_cols = np.divmod(cells, width)
            starts = np.searchsorted(new_rows, np.arange(k + 1))
            self.memo["pattern", k] = place, new_rows, new_cols, starts
        place, new_rows, new_cols, starts = self.memo["pattern", k]
        data = np.bincount(place, vals * vectors.ravel()[rows], len(new_rows))
        result = ExplicitMatrix(sp.csr_array((data, new_cols, starts), shape=(k, width)))
        result.triplets = new_rows, new_cols, data
        return result
