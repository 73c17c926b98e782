"""Dask arrays as constants. Dask itself is imported only once a model meets one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakValueDictionary
from zlib import crc32

import numpy as np

from .._support import lazy_sparse as sp
from ..expressions import register_matrix_type
from ..numerics.operators.base import Array, Matrix
from ..numerics.operators.chunked import ChunkedArray, as_matrix

if TYPE_CHECKING:
    from .dask_passes import DaskPass


class Summary(NamedTuple):
    """What one look at a chunk finds. A flaw is what is wrong, with its row and its column."""

    low: float = np.inf
    high: float = -np.inf
    squares: Array | None = None
    checksum: int | None = None
    flaw: tuple[str, int, int] | None = None


class DaskArray(ChunkedArray):
    def __init__(self, source: Any, axis: int) -> None:
        self.source, self.axis, self.shape = source, axis, source.shape
        self.rows = source.T if axis else source
        self.lengths = self.rows.chunks[0]
        # The cluster that holds the chunks, the array that is persisted there, and its futures.
        self.held: tuple[Any, Any, list[Any]] | None = None
        self.checksums: list[int | None] | None = None
        summaries: list[Summary] = self.bind()(_summary)
        for start, summary in zip(np.cumsum((0, *self.lengths)), summaries, strict=False):
            if summary.flaw is not None:
                what, row, column = summary.flaw
                position = [int(start + row), column][: source.ndim][:: -1 if axis else 1]
                raise ValueError(
                    f"the Dask array of shape {self.shape} has {what} at {position}: fill or "
                    "drop it."
                )
        self.low = min(summary.low for summary in summaries)
        self.high = max(summary.high for summary in summaries)
        self.squares = np.array([summary.squares for summary in summaries])
        self.checksums = [summary.checksum for summary in summaries]

    def is_same(self, run: Callable[..., list[Summary]]) -> bool:
        """Whether this pass finds the rows that were there when the array entered its model."""
        return self.checksums is None or self.checksums == [s.checksum for s in run(_summary)]

    def along(self, axis: int) -> ChunkedArray | None:
        if axis == self.axis:
            return self
        return self._turned if len(self.lengths) == 1 else None

    @cached_property
    def _turned(self) -> DaskArray:
        return DaskArray(self.source, 1 - self.axis)

    def bind(self, others: Sequence[ChunkedArray | Matrix] = ()) -> DaskPass:
        from .dask_passes import DaskPass

        return DaskPass(self, others)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"held": None}


def _summary(piece: Any) -> Summary:
    if np.ma.is_masked(piece):
        row, column = np.argwhere(piece.mask.reshape(len(piece), -1))[0]
        return Summary(flaw=("a masked entry", int(row), int(column)))
    matrix = as_matrix(piece)
    with np.errstate(all="ignore"):
        if sp.issparse(matrix):
            entries = np.append(matrix.data, 0.0)
            squares = matrix.multiply(matrix).sum(axis=0)
        else:
            entries, squares = matrix, np.einsum("ij,ij->j", matrix, matrix)
        low, high = entries.min(initial=np.inf), entries.max(initial=-np.inf)
    if low > -np.inf and high < np.inf:
        return Summary(float(low), float(high), squares, _checksum(matrix))
    if sp.issparse(matrix):
        listed = matrix.tocoo()
        first = np.isfinite(listed.data).argmin()
        number, row, column = listed.data[first], listed.row[first], listed.col[first]
    else:
        row, column = np.unravel_index(np.isfinite(matrix).argmin(), matrix.shape)
        number = matrix[row, column]
    return Summary(flaw=(f"{number:g}".replace("nan", "NaN"), int(row), int(column)))


def _checksum(matrix: Any) -> int:
    parts = (matrix.indptr, matrix.indices, matrix.data) if sp.issparse(matrix) else (matrix,)
    checksum = 0
    for part in parts:
        # Dask may ship a chunk in another memory order than it had.
        checksum = crc32(part.ravel("C").data, checksum)
    return checksum


# Two uses of an array share their chunks and their products, if it still reads the same rows.
_converted: WeakValueDictionary[tuple[int, str], DaskArray] = WeakValueDictionary()


def convert(array: Any) -> DaskArray | Array:
    if hasattr(array, "to_dask_array"):
        array = array.to_dask_array(lengths=True)
    if not hasattr(array, "chunks"):
        raise TypeError(f"of Dask's collections, only arrays and frames are data, not {array!r}.")
    if np.isnan(array.size):
        raise ValueError(
            f"the Dask array of shape {array.shape} has chunks of unknown size: call its "
            ".compute_chunk_sizes() first."
        )
    if not array.ndim or not array.size:
        return np.asarray(array)
    what = f"the Dask array of shape {array.shape}"
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, not values of type {array.dtype}.")
    if array.ndim > 2:
        raise TypeError(f"{what} is not a vector or a matrix: reshape it, or pass its .compute().")
    if array.ndim == 2 and min(array.numblocks) > 1:
        raise TypeError(
            f"{what} has column chunks, so no worker holds a whole row and a product would gather "
            "partial rows. Chunk it by rows alone: A.rechunk({0: 'auto', 1: -1})."
        )
    from .dask_passes import is_lazy

    key = (id(array.__dask_graph__()), array.name)
    known = _converted.get(key)
    if known is None or (is_lazy(array) and not known.is_same(known.bind().from_source)):
        # Assigning to entries of the user's array replaces its graph, and leaves this one alone.
        known = _converted[key] = DaskArray(array.copy(), int(array.numblocks[1:] > (1,)))
    return known


register_matrix_type("dask", convert)
# Before Dask 2025, its DataFrames came from a package of their own.
register_matrix_type("dask_expr", convert)
