"""A linear map written out, in the forms that the direct routes ask for."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.algebra import prefers_dense
from ..operators.base import Array, LinearMap, Matrix
from ..operators.entries import Entries
from ..operators.matrices import nonzeros

T = TypeVar("T")


class ExplicitMatrix:
    """A matrix that is dense or CSR, whichever is quicker. It must not be written to."""

    def __init__(self, matrix: Matrix) -> None:
        if not isinstance(matrix, np.ndarray):
            small = prefers_dense(matrix.shape, matrix.nnz)
            matrix = matrix.toarray() if small else sp.csr_array(matrix)
        self.matrix = matrix
        self.is_dense = isinstance(matrix, np.ndarray)
        self._last_calls: dict[Callable[..., Any], tuple[tuple[Any, ...], Any]] = {}

    @classmethod
    def of(cls, operator: LinearMap) -> ExplicitMatrix:
        """A map is written out once. The result is kept on the map, as a cached property is."""
        known = vars(operator).get("_written")
        if known is None:
            known = vars(operator)["_written"] = cls(operator.explicit())
        return known

    def derived(self, function: Callable[..., T], *args: Any) -> T:
        """function(self, *args), which is computed again only if the arguments have changed."""
        last = self._last_calls.get(function)
        if last is None or len(last[0]) != len(args) or not all(map(_is_same, last[0], args)):
            last = self._last_calls[function] = args, function(self, *args)
        return last[1]

    @cached_property
    def transpose(self) -> Matrix:
        return self.matrix.T if self.is_dense else self.matrix.T.tocsr()

    @cached_property
    def triplets(self) -> tuple[Array, Array, Array]:
        """Rows, columns and values, sorted by row."""
        return nonzeros(self.matrix)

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
        """AᵀQA."""
        return self.derived(_congruent, form)

    def upper_congruent(self, form: Matrix) -> Entries:
        """The upper triangle of AᵀQA."""
        return self.derived(_upper_congruent, form)

    def combined(self, vectors: Array) -> ExplicitMatrix:
        """Row j is Σᵢ vectors[i, j]·(row i of block j), in a pattern that ignores `vectors`."""
        (d, k), width = vectors.shape, self.matrix.shape[1]
        if self.is_dense:
            matrix = np.einsum("dk,dkn->kn", vectors, self.matrix.reshape(d, k, width))
            new_rows, new_cols = self.derived(_dense_block_pattern, k)
            result, data = ExplicitMatrix(matrix), matrix[new_rows, new_cols]
        else:
            rows, _, vals = self.triplets
            place, new_rows, new_cols, starts = self.derived(_sparse_block_pattern, k)
            data = np.bincount(place, vals * vectors.ravel()[rows], len(new_rows))
            result = ExplicitMatrix(sp.csr_array((data, new_cols, starts), shape=(k, width)))
        result.triplets = new_rows, new_cols, data
        return result


def _is_same(a: object, b: object) -> bool:
    return a is b or (isinstance(a, int | np.ndarray) and np.array_equal(a, b))  # type: ignore[arg-type]


def _congruent(explicit: ExplicitMatrix, form: Matrix) -> Matrix:
    A = explicit.matrix
    A = sp.csr_array(A) if explicit.is_dense and sp.issparse(form) else A
    return A.T @ (form @ A)


def _upper_congruent(explicit: ExplicitMatrix, form: Matrix) -> Entries:
    entries = Entries.of(_congruent(explicit, form))
    return entries.keeping(entries.rows <= entries.cols)


def _dense_block_pattern(explicit: ExplicitMatrix, k: int) -> tuple[Array, ...]:
    """The pairs (block, column) in which any row of the block has an entry."""
    return np.nonzero(explicit.matrix.reshape(-1, k, explicit.matrix.shape[1]).any(axis=0))


def _sparse_block_pattern(explicit: ExplicitMatrix, k: int) -> tuple[Array, ...]:
    """Each entry's pair (block, column), the pairs' blocks and columns, and each block's start."""
    (rows, cols, _), width = explicit.triplets, explicit.matrix.shape[1]
    cells, place = np.unique(rows % k * width + cols, return_inverse=True)
    blocks, columns = np.divmod(cells, width)
    return place, blocks, columns, np.searchsorted(blocks, np.arange(k + 1))
