"""The interface of data that are cut into chunks of rows, which stay where they are stored."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from ..._support import lazy_sparse as sp
from .base import Array, LinearMap, Matrix
from .matrices import dense

# One pass over the data: it calls a function on each chunk's pieces, and lists the results.
Pass: TypeAlias = Callable[[Callable[..., Any]], list[Any]]


class ChunkedArray(LinearMap):
    """A finite vector or matrix, cut along `axis` alone. Its *rows* are counted along that axis."""

    # The user's array.
    source: Any
    axis: int
    # The number of rows in each chunk.
    lengths: tuple[int, ...]
    low: float
    high: float
    # For each chunk, the sum of the squares in each column.
    squares: Array

    @property
    def is_vector(self) -> bool:
        return len(self.shape) == 1

    def along(self, axis: int) -> ChunkedArray | None:
        """The same data with their rows along this axis, or None if chunks cut those rows."""
        raise NotImplementedError

    def bind(self, others: Sequence[ChunkedArray | Matrix] = ()) -> Pass:
        """The pass whose pieces are a chunk of this array and the same rows of the others."""
        raise NotImplementedError

    def refusal(self) -> TypeError:
        return TypeError(
            f"this use of the Dask matrix of shape {self.shape} would gather it. It can stand left "
            "of @ in a smooth loss that is summed over its rows; if it fits in memory, pass "
            "its .compute() instead."
        )

    @cached_property
    def vector(self) -> Array:
        """The entries of a vector, for the uses that need them in one place."""
        entries = np.concatenate([dense(piece)[:, 0] for piece in self.bind()(as_matrix)])
        entries.setflags(write=False)
        return entries

    def apply(self, x: Array) -> Array:
        return self._product(x, 0)

    def adjoint(self, y: Array) -> Array:
        return self._product(y, 1)

    def explicit(self) -> Matrix:
        raise self.refusal()

    def _product(self, x: Array, axis: int) -> Array:
        """Serves an expression's `value`. No solve uses it, since it moves a number per row."""
        if axis == self.axis:
            return np.concatenate(self.bind()(partial(_times, x)))
        return np.sum(self.bind([x[:, None]])(_weighted_sum), axis=0)


def as_matrix(piece: Any) -> Matrix:
    """A chunk as a float64 matrix, dense or compressed. A vector becomes a column."""
    if hasattr(piece, "to_scipy_sparse"):
        piece = piece.to_scipy_sparse() if piece.ndim == 2 else piece.todense()
    if sp.issparse(piece) and piece.ndim == 2:
        kind = sp.csc_array if piece.format == "csc" else sp.csr_array
        return kind(piece.astype(float, copy=False))
    array = np.asarray(piece.toarray() if sp.issparse(piece) else piece, dtype=float)
    return array[:, None] if array.ndim == 1 else array


def _times(x: Array, piece: Any) -> Array:
    return as_matrix(piece) @ x


def _weighted_sum(piece: Any, weights: Array) -> Array:
    return as_matrix(piece).T @ weights[:, 0]
