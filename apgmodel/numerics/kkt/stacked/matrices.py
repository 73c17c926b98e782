"""Products with one matrix for each instance, where all have one pattern and share some entries.

Vectors are arrays of shape (length, instances). The rows fall into up to three parts. Rows that all
instances share act as one matrix product, long rows that vary as a stack of dense matrices, and the
other rows entry by entry.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...._support import lazy_sparse as sp
from ...operators.base import Array, as_slice
from ...prices import BLAS, CHUNK, LOOP

# A row with more entries than this is long.
SHORT_ROW = 3


class _Compressed:
    """Makes a matrix, dense or sparse, from the values of entries in fixed and distinct places."""

    def __init__(self, rows: Array, cols: Array, shape: tuple[int, int]) -> None:
        self._shape, self._places = shape, rows * shape[1] + cols
        self._is_dense = BLAS * shape[0] * shape[1] <= LOOP * (len(rows) + 100)
        if not self._is_dense:
            self._order = np.argsort(self._places)
            starts = np.searchsorted(rows[self._order], np.arange(shape[0] + 1))
            self._structure = cols[self._order].astype(np.int32), starts.astype(np.int32)

    def __call__(self, values: Array | float) -> Any:
        if self._is_dense:
            matrix = np.zeros(self._shape)
            matrix.ravel()[self._places] = values
            return matrix
        values = np.broadcast_to(values, self._order.shape)[self._order]
        return sp.csr_array((values, *self._structure), self._shape)


def summing(targets: Array, size: int) -> Any:
    """The sparse matrix that adds row i of its argument into row targets[i], unless that is −1."""
    used = np.flatnonzero(targets >= 0)
    return sp.csr_array((np.ones(len(used)), (targets[used], used)), (size, len(targets)))


class _Part:
    """Some rows of the matrix. `entries` are the numbers of their entries, sorted by row."""

    def __init__(self, pattern: StackedPattern, entries: Array) -> None:
        self.shape, self.rows, self.cols = (
            pattern.shape,
            pattern.rows[entries],
            pattern.cols[entries],
        )
        self.sources, self.varies = pattern.sources[entries], pattern.varies[entries]

    @cached_property
    def _products(self) -> tuple[Array, Array, Array, Array]:
        """For each two entries of one row, both and their pair of columns; and those pairs."""
        first = np.searchsorted(self.rows, self.rows)
        counts = np.arange(len(first)) - first + 1
        left = np.repeat(np.arange(len(first)), counts)
        right = np.arange(len(left)) - np.repeat(np.cumsum(counts) - counts - first, counts)
        keys = self.cols[left] * self.shape[1] + self.cols[right]
        distinct, pair = np.unique(keys, return_inverse=True)
        return left, right, pair, np.array(np.divmod(distinct, self.shape[1]))

    @property
    def pairs(self) -> Array:
        """The two columns of each entry that `gram` gives. No pair comes twice, in either order."""
        return self._products[3]

    def _values(self, shared: Array, varying: Array) -> Array:
        if self.varies.all():
            return varying.take(self.sources, axis=0)
        values = np.empty((len(self.sources), varying.shape[1] if self.varies.any() else 1))
        values[~self.varies] = shared[self.sources[~self.varies], None]
        if self.varies.any():
            values[self.varies] = varying[self.sources[self.varies]]
        return values

    def numbers(self, shared: Array, varying: Array) -> Any:
        """What the other methods take, made from the values of the entries."""
        raise NotImplementedError

    def take(self, numbers: Any, instances: Array) -> Any:
        return numbers

    def apply(self, numbers: Any, x: Array, out: Array | None) -> Array:
        """Adds the product to `out`, if there is one."""
        raise NotImplementedError

    def adjoint(self, numbers: Any, y: Array, out: Array | None) -> Array:
        raise NotImplementedError

    def gram(self, numbers: Any, weights: Array) -> Array:
        """The entries of Aᵀ·diag(weights)·A at `pairs`."""
        raise NotImplementedError


def _added(product: Array, out: Array | None) -> Array:
    return product if out is None else np.add(out, product, out=out)


class _SharedNumbers:
    def __init__(self, part: _SharedRows, values: Array) -> None:
        self._part, self.values = part, values

    @cached_property
    def matrix(self) -> Any:
        return _Compressed(self._part.rows, self._part.cols, self._part.shape)(self.values)

    @cached_property
    def transpose(self) -> Any:
        return self.matrix.T.tocsr() if sp.issparse(self.matrix) else self.matrix.T

    @cached_property
    def gram_map(self) -> Any:
        left, right, _, _ = self._part._products
        return self._part.make_gram_map(self.values[left] * self.values[right])


class _SharedRows(_Part):
    _last: _SharedNumbers | None = None

    @cached_property
    def _span(self) -> slice:
        return slice(self.rows[0], self.rows[-1] + 1)

    @cached_property
    def make_gram_map(self) -> _Compressed:
        (left, _, pair, pairs), span = self._products, self._span
        shape = pairs.shape[1], span.stop - span.start
        return _Compressed(pair, self.rows[left] - span.start, shape)

    def numbers(self, shared: Array, varying: Array) -> _SharedNumbers:
        values, last = shared[self.sources], self._last
        if last is None or not np.array_equal(values, last.values):
            last = self._last = _SharedNumbers(self, values)
        return last

    def apply(self, numbers: _SharedNumbers, x: Array, out: Array | None) -> Array:
        return _added(numbers.matrix @ x, out)

    def adjoint(self, numbers: _SharedNumbers, y: Array, out: Array | None) -> Array:
        return _added(numbers.transpose @ y, out)

    def gram(self, numbers: _SharedNumbers, weights: Array) -> Array:
        return numbers.gram_map @ weights[self._span]


class _SparseRows(_Part):
    @cached_property
    def _sums(self) -> tuple[Any, Any]:
        return summing(self.rows, self.shape[0]), summing(self.cols, self.shape[1])

    @cached_property
    def _pair_sums(self) -> Any:
        return summing(self._products[2], self.pairs.shape[1])

    def numbers(self, shared: Array, varying: Array) -> Array:
        return self._values(shared, varying)

    def take(self, numbers: Array, instances: Array) -> Array:
        return numbers.take(instances, axis=1) if self.varies.any() else numbers

    def apply(self, numbers: Array, x: Array, out: Array | None) -> Array:
        return _added(self._sums[0] @ (numbers * x.take(self.cols, axis=0)), out)

    def adjoint(self, numbers: Array, y: Array, out: Array | None) -> Array:
        return _added(self._sums[1] @ (numbers * y.take(self.rows, axis=0)), out)

    def gram(self, numbers: Array, weights: Array) -> Array:
        left, right, _, _ = self._products
        products = (numbers * weights.take(self.rows, axis=0)).take(left, axis=0)
        products *= numbers.take(right, axis=0)
        return self._pair_sums @ products


class _DenseRows(_Part):
    """Its numbers have the shape (instances, rows, columns), which `matmul` needs."""

    def __init__(self, pattern: StackedPattern, entries: Array) -> None:
        super().__init__(pattern, entries)
        (rows, i), (cols, j) = (np.unique(a, return_inverse=True) for a in (self.rows, self.cols))
        self._rows, self._cols, self._columns = as_slice(rows), as_slice(cols), cols
        self._size, self._places = (len(rows), len(cols)), i * len(cols) + j

    @cached_property
    def _lower(self) -> tuple[Array, Array]:
        """The pairs of its own columns that some row holds."""
        held = np.zeros(self._size, np.float32)
        held.ravel()[self._places] = 1.0
        return np.nonzero(np.tril(held.T @ held))  # type: ignore[return-value]

    @property
    def pairs(self) -> Array:
        return self._columns[np.array(self._lower)]

    def numbers(self, shared: Array, varying: Array) -> Array:
        values = self._values(shared, varying)
        if len(values) < (size := self._size[0] * self._size[1]):
            values, stored = np.zeros((size, values.shape[1])), values
            values[self._places] = stored
        return np.ascontiguousarray(values.T).reshape(-1, *self._size)

    def take(self, numbers: Array, instances: Array) -> Array:
        return numbers[instances] if self.varies.any() else numbers

    def apply(self, numbers: Array, x: Array, out: Array | None) -> Array:
        return _scattered(numbers, x[self._cols], out, self._rows, self.shape[0])

    def adjoint(self, numbers: Array, y: Array, out: Array | None) -> Array:
        return _scattered(numbers.mT, y[self._rows], out, self._cols, self.shape[1])

    def gram(self, numbers: Array, weights: Array) -> Array:
        weights = np.ascontiguousarray(weights[self._rows].T)
        squares, (i, j) = numbers.mT @ (numbers * weights[:, :, None]), self._lower
        return squares.reshape(len(squares), -1).take(i * self._size[1] + j, axis=1).T


def _scattered(matrices: Array, x: Array, out: Array | None, places: Any, size: int) -> Array:
    if len(matrices) == 1:
        product = matrices[0] @ x
    else:
        product = (matrices @ np.ascontiguousarray(x.T)[:, :, None])[:, :, 0].T
    out = np.zeros((size, x.shape[1])) if out is None else out
    out[places] += product
    return out


class StackedPattern:
    """Entry e stands at (rows[e], cols[e]). No two share a place.

    Its value is `varying[sources[e]]`, a row with a number for each instance, if `varies[e]`, and
    otherwise `shared[sources[e]]`.
    """

    def __init__(
        self, shape: tuple[int, int], rows: Array, cols: Array, varies: Array, sources: Array
    ) -> None:
        order = np.lexsort((cols, rows))
        self.shape, self.rows, self.cols = shape, rows[order], cols[order]
        self.varies, self.sources = varies[order], sources[order]
        self.lengths = np.bincount(rows, minlength=shape[0])

    def selected(self, entries: Array) -> StackedPattern:
        fields = self.rows, self.cols, self.varies, self.sources
        return StackedPattern(self.shape, *(field[entries] for field in fields))

    @cached_property
    def parts(self) -> list[_Part]:
        lengths = self.lengths[self.rows]
        is_shared = (np.bincount(self.rows, self.varies, self.shape[0]) == 0)[self.rows]
        is_dense = lengths > SHORT_ROW
        # Shared rows keep the products of their entries, with four numbers for each pair.
        if 2 * lengths[is_shared].sum() <= CHUNK:
            is_dense &= ~is_shared
        height, width = (len(np.unique(index[is_dense])) for index in (self.rows, self.cols))
        if BLAS * height * width * width > LOOP * lengths[is_dense].sum():
            is_dense[:] = False
        kinds = (
            (_SharedRows, is_shared & ~is_dense),
            (_SparseRows, ~is_shared & ~is_dense),
            (_DenseRows, is_dense),
        )
        return [kind(self, np.flatnonzero(mask)) for kind, mask in kinds if mask.any()]

    def filled(self, shared: Array, varying: Array) -> StackedMatrix:
        return StackedMatrix(self.shape, [(p, p.numbers(shared, varying)) for p in self.parts])


class StackedMatrix:
    def __init__(self, shape: tuple[int, int], parts: list[tuple[_Part, Any]]) -> None:
        self.shape, self._parts = shape, parts

    def take(self, instances: Array) -> StackedMatrix:
        return StackedMatrix(self.shape, [(p, p.take(n, instances)) for p, n in self._parts])

    def joined(self, other: StackedMatrix) -> StackedMatrix:
        """The sum with a matrix that has entries only in other rows."""
        return StackedMatrix(self.shape, self._parts + other._parts)

    def apply(self, x: Array) -> Array:
        out = None
        for part, numbers in self._parts:
            out = part.apply(numbers, x, out)
        return np.zeros((self.shape[0], x.shape[1])) if out is None else out

    def adjoint(self, y: Array) -> Array:
        out = None
        for part, numbers in self._parts:
            out = part.adjoint(numbers, y, out)
        return np.zeros((self.shape[1], y.shape[1])) if out is None else out

    def grams(self, weights: Array) -> list[Array]:
        """For each part of the pattern, the entries of Aᵀ·diag(weights)·A at its `pairs`."""
        return [part.gram(numbers, weights) for part, numbers in self._parts]
