"""Selections, and the lazy products, sums and stacks of linear maps."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._support import lazy_sparse as sp
from ..prices import CALL, ENTRY, MOST_WRITTEN, SPARSE
from .base import Array, LinearMap, Matrix, as_slice, consecutive_slices
from .matrices import SMALL, Dense, Sparse, dense, stored


def prefers_dense(shape: tuple[int, int], entries: float) -> bool:
    cells = shape[0] * shape[1]
    return cells <= SMALL or cells <= SPARSE * entries


def from_entries(rows: Array, cols: Array, vals: Array, shape: tuple[int, int]) -> LinearMap:
    """The cheapest map with these entries, which are sorted by row and may repeat."""
    if len(rows) == shape[0] > 0 and not np.count_nonzero(rows[1:] == rows[:-1]):
        return Selection(cols, vals, shape[1])
    if prefers_dense(shape, len(rows)):
        cells = np.bincount(rows * shape[1] + cols, vals, shape[0] * shape[1])
        return Dense(cells.astype(float, copy=False).reshape(shape))
    index = np.int32 if max(len(rows), *shape) < 2**31 else np.int64
    starts = np.zeros(shape[0] + 1, index)
    np.cumsum(np.bincount(rows, minlength=shape[0]), out=starts[1:])
    matrix = sp.csr_array((vals.copy(), cols.astype(index), starts), shape=shape)
    matrix.sum_duplicates()
    return Sparse(matrix)


class Selection(LinearMap):
    """Row i is scale[i]·x[index[i]]."""

    def __init__(self, index: Array, scale: Array, width: int) -> None:
        self.index, self.scale = index, scale
        self.shape = (len(index), width)
        self.entries = len(index)
        self._scaled = bool(np.count_nonzero(scale != 1))
        self.span = span if isinstance(span := as_slice(index), slice) else None
        self.is_identity = self.span == slice(0, width) and not self._scaled

    @property
    def cost(self) -> float:
        return (2.0 if self.span else 8.0) * self.entries

    def _gather(self, x: Array) -> Array:
        return x[self.span] if self.span else x.take(self.index)

    def _scatter(self, y: Array) -> Array:
        if self.span is None:
            return np.bincount(self.index, y, self.shape[1])
        if self.shape[0] == self.shape[1]:
            return y
        x = np.zeros(self.shape[1])
        x[self.span] = y
        return x

    def apply(self, x: Array) -> Array:
        return self._gather(x) * self.scale if self._scaled else self._gather(x)

    def adjoint(self, y: Array) -> Array:
        return self._scatter(y * self.scale if self._scaled else y)

    def row_squares(self, weights: Array) -> Array:
        return self._gather(weights) * self.scale**2 if self._scaled else self._gather(weights)

    def column_squares(self, weights: Array) -> Array:
        return self._scatter(weights * self.scale**2 if self._scaled else weights)

    def pattern_product(self, counts: Array) -> Array:
        return self._gather(counts)

    def places_in(self, kept: Array) -> tuple[Array, Array]:
        """The rows that read a kept entry, and its position among the kept."""
        place = np.full(self.shape[1], -1)
        place[kept] = np.arange(len(kept))
        rows = np.flatnonzero(place[self.index] >= 0)
        return rows, place[self.index[rows]]

    def columns(self, kept: Array) -> LinearMap:
        rows, cols = self.places_in(kept)
        return from_entries(rows, cols, self.scale[rows], (self.shape[0], len(kept)))

    def explicit(self) -> Matrix:
        return self._matrix

    @cached_property
    def as_matrix(self) -> LinearMap:
        return stored(self._matrix)

    @cached_property
    def _matrix(self) -> Matrix:
        rows = self.shape[0]
        if rows * self.shape[1] > SMALL:
            return sp.csr_array((self.scale, self.index, np.arange(rows + 1)), shape=self.shape)
        matrix = np.zeros(self.shape)
        matrix[np.arange(rows), self.index] = self.scale
        return matrix


class Combination(LinearMap):
    """A map made of others. Its squares are those of its terms, before any of them cancel."""

    parts: Sequence[LinearMap]

    @cached_property
    def depth(self) -> int:
        return 1 + max(getattr(part, "depth", 0) for part in self.parts)

    @cached_property
    def calls(self) -> int:
        """The number of products with innermost maps that one product with this map takes."""
        return sum(getattr(part, "calls", 1) for part in self.parts)

    @cached_property
    def largest_part(self) -> float:
        """The most entries of any map that is nested in this one."""
        return max(max(part.entries, getattr(part, "largest_part", 0)) for part in self.parts)

    @cached_property
    def cost(self) -> float:
        return sum(part.cost for part in self.parts)

    def _operands(self) -> list[Matrix]:
        matrices = [part.explicit() for part in self.parts]
        if prefers_dense(self.shape, self.entries):
            return matrices
        return [sp.csr_array(matrix) for matrix in matrices]


class Composed(Combination):
    def __init__(self, left: LinearMap, right: LinearMap) -> None:
        self.left, self.right, self.parts = left, right, (left, right)
        self.shape = (left.shape[0], right.shape[1])

    @cached_property
    def entries(self) -> float:  # type: ignore[override]
        if self.left.entries + self.right.entries == np.inf:
            return np.inf
        return float(self.row_entries.sum())

    @cached_property
    def row_entries(self) -> Array:
        reached = min(self.shape[1], self.right.entries)
        return np.minimum(self.left.pattern_product(self.right.row_entries), reached)

    def pattern_product(self, counts: Array) -> Array:
        by_paths = self.left.pattern_product(self.right.pattern_product(counts))
        return np.minimum(by_paths, counts.sum())

    def apply(self, x: Array) -> Array:
        return self.left.apply(self.right.apply(x))

    def adjoint(self, y: Array) -> Array:
        return self.right.adjoint(self.left.adjoint(y))

    def row_squares(self, weights: Array) -> Array:
        return self.left.row_squares(self.right.row_squares(weights))

    def column_squares(self, weights: Array) -> Array:
        return self.right.column_squares(self.left.column_squares(weights))

    def columns(self, kept: Array) -> LinearMap | None:
        if not isinstance(self.right, Selection):
            right = self.right.columns(kept)
            is_cheaper = self.left.cost <= 20 * sum(self.left.shape)
            return Composed(self.left, right) if right is not None and is_cheaper else None
        rows, cols = self.right.places_in(kept)
        if not len(rows):
            return zero_map((self.shape[0], len(kept)))
        left = self.left.columns(rows)
        return left and compose(left, Selection(cols, self.right.scale[rows], len(kept)))

    def _is_best_written_by_products(self) -> bool:
        """A few rows of a long running sum, say, are far smaller than the sum's own matrix."""
        if self.largest_part <= 2 * self.shape[0] * self.shape[1]:
            return False
        work = min(self.shape) * (self.cost + CALL * self.calls)
        return self.largest_part > min(MOST_WRITTEN, work / ENTRY)

    def explicit(self) -> Matrix:
        if self._is_best_written_by_products():
            matrix = by_unit_vectors(self)
            return matrix if prefers_dense(self.shape, self.entries) else sp.csr_array(matrix)
        if isinstance(picks := self.left, Selection) and prefers_dense(self.shape, self.entries):
            rows = self.right.explicit()
            if not isinstance(rows, np.ndarray):
                return picks.explicit() @ rows
            # A combination's matrix is a new array. Overwriting it spares a tall matrix a copy.
            is_whole = picks.span == slice(0, len(rows)) and isinstance(self.right, Combination)
            rows = rows if is_whole else rows[picks.index]
            return np.multiply(rows, picks.scale[:, None], out=rows)
        left, right = self._operands()
        if isinstance(self.right, Selection) and self.right.span and isinstance(left, np.ndarray):
            matrix = np.zeros(self.shape)
            np.multiply(left, self.right.scale, out=matrix[:, self.right.span])
            return matrix
        return left @ right


class MapSum(Combination):
    def __init__(self, first: LinearMap, second: LinearMap) -> None:
        self.parts, self.shape = (first, second), first.shape
        self.entries = first.entries + second.entries
        if self.entries < np.inf:
            self.entries = min(self.entries, self.shape[0] * self.shape[1])

    @cached_property
    def row_entries(self) -> Array:
        return np.minimum(self.parts[0].row_entries + self.parts[1].row_entries, self.shape[1])

    def pattern_product(self, counts: Array) -> Array:
        return self.parts[0].pattern_product(counts) + self.parts[1].pattern_product(counts)

    def apply(self, x: Array) -> Array:
        return self.parts[0].apply(x) + self.parts[1].apply(x)

    def adjoint(self, y: Array) -> Array:
        return self.parts[0].adjoint(y) + self.parts[1].adjoint(y)

    def row_squares(self, weights: Array) -> Array:
        return self.parts[0].row_squares(weights) + self.parts[1].row_squares(weights)

    def column_squares(self, weights: Array) -> Array:
        return self.parts[0].column_squares(weights) + self.parts[1].column_squares(weights)

    def columns(self, kept: Array) -> LinearMap | None:
        first, second = (part.columns(kept) for part in self.parts)
        return first and second and MapSum(first, second)

    def explicit(self) -> Matrix:
        first, second = self._operands()
        picks, rest = self.parts
        is_new = isinstance(rest, Combination) and isinstance(second, np.ndarray)
        if is_new and isinstance(picks, Selection):
            second[np.arange(len(second)), picks.index] += picks.scale
            return second
        return np.asarray(first + second) if isinstance(first, np.ndarray) else first + second


class Stack(Combination):
    def __init__(self, parts: Sequence[LinearMap]) -> None:
        self.parts = parts
        self.spans = consecutive_slices(part.shape[0] for part in parts)
        self.shape = (self.spans[-1].stop, parts[0].shape[1])
        self.entries = sum(part.entries for part in parts)

    @cached_property
    def row_entries(self) -> Array:
        return np.concatenate([part.row_entries for part in self.parts])

    def pattern_product(self, counts: Array) -> Array:
        return np.concatenate([part.pattern_product(counts) for part in self.parts])

    def apply(self, x: Array) -> Array:
        return np.concatenate([part.apply(x) for part in self.parts])

    def adjoint(self, y: Array) -> Array:
        x = np.zeros(self.shape[1])
        for part, span in zip(self.parts, self.spans, strict=True):
            x += part.adjoint(y[span])
        return x

    def row_squares(self, weights: Array) -> Array:
        return np.concatenate([part.row_squares(weights) for part in self.parts])

    def column_squares(self, weights: Array) -> Array:
        squares = np.zeros(self.shape[1])
        for part, span in zip(self.parts, self.spans, strict=True):
            squares += part.column_squares(weights[span])
        return squares

    def columns(self, kept: Array) -> LinearMap | None:
        parts = [found for part in self.parts if (found := part.columns(kept))]
        return Stack(parts) if len(parts) == len(self.parts) else None

    def explicit(self) -> Matrix:
        matrices = self._operands()
        if prefers_dense(self.shape, self.entries):
            return np.concatenate([dense(matrix) for matrix in matrices])
        return sp.vstack(matrices, format="csr")


def by_unit_vectors(operator: LinearMap) -> Array:
    """The dense matrix, by one product for each row or each column, whichever are fewer."""
    height, width = operator.shape
    matrix = np.empty((height, width))
    product, lines = (operator.adjoint, matrix) if height <= width else (operator.apply, matrix.T)
    for number, line in enumerate(lines):
        unit = np.zeros(len(lines))
        unit[number] = 1.0
        line[:] = product(unit)
    return matrix


def zero_map(shape: tuple[int, int]) -> LinearMap:
    nothing = np.zeros(0, int)
    return from_entries(nothing, nothing, np.zeros(0), shape)


def compose(left: LinearMap, right: LinearMap) -> LinearMap:
    if isinstance(left, Selection) and left.is_identity:
        return right
    if isinstance(right, Selection) and right.is_identity:
        return left
    return Composed(left, right)


def add(first: LinearMap | None, second: LinearMap) -> LinearMap:
    return second if first is None or first.entries == 0 else MapSum(first, second)


def stack(parts: Sequence[LinearMap]) -> LinearMap:
    return parts[0] if len(parts) == 1 else Stack(parts)


def written_out(operator: LinearMap) -> LinearMap:
    """The same map as one stored matrix, dense or sparse as suits it."""
    if isinstance(operator, Dense | Selection):
        return operator
    matrix = operator.explicit()
    if not isinstance(matrix, np.ndarray) and prefers_dense(matrix.shape, matrix.nnz):
        return Dense(matrix.toarray())
    return operator if isinstance(operator, Sparse) else stored(matrix)


def block_rows(vectors: Array) -> LinearMap:
    """The map that takes (d, k) to the k inner products with the columns of `vectors`."""
    d, k = vectors.shape
    cols = np.arange(d * k).reshape(d, k).T.ravel()
    return from_entries(np.repeat(np.arange(k), d), cols, vectors.T.ravel(), (k, d * k))
