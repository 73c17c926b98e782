"""A linear function as a list of steps between named flat vectors, which runs both ways."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..numerics.operators.base import Array

ALL = slice(None)
# A missing vector is zero.
Vectors: TypeAlias = dict[Hashable, Array]


@dataclass(slots=True)
class Triplets:
    """A sparse matrix. Adding into its target costs its entries, however long the target is."""

    shape: tuple[int, int]
    rows: Array | slice
    cols: Array | slice
    weights: Array | float = 1.0

    @classmethod
    def of(cls, shape: tuple[int, int], rows: Any, cols: Any, weights: Any = 1.0) -> Triplets:
        """From arrays that broadcast together. A negative column marks an entry to leave out."""
        rows, cols, weights = (a.ravel() for a in np.broadcast_arrays(rows, cols, weights))
        kept = ALL if cols.min(initial=0) >= 0 else cols >= 0
        return cls(shape, rows[kept], cols[kept], weights[kept])

    def add(self, x: Array, target: Array) -> None:
        terms = x[self.cols] * self.weights
        if isinstance(self.rows, slice):
            target[self.rows] += terms
        else:
            np.add.at(target, self.rows, terms)

    def times(self, x: Array) -> Array:
        if self.rows is ALL:
            return x[self.cols] * self.weights
        result = np.zeros(self.shape[0])
        self.add(x, result)
        return result

    @property
    def T(self) -> Triplets:
        return Triplets(self.shape[::-1], self.cols, self.rows, self.weights)


@dataclass(slots=True)
class Products:
    """A matrix that is known by its products, which take flat vectors and return any shape."""

    shape: tuple[int, int]
    apply: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]

    def add(self, x: Array, target: Array) -> None:
        target += np.ravel(self.apply(x))

    def times(self, x: Array) -> Array:
        result = np.ravel(self.apply(x))
        return result.copy() if np.may_share_memory(result, x) else result

    @property
    def T(self) -> Products:
        return Products(self.shape[::-1], self.adjoint, self.apply)


# `times` gives a new array, and `add` adds the product into one.
Link: TypeAlias = Triplets | Products


class TapeEntry(NamedTuple):
    """target += link·source"""

    source: Hashable
    link: Link
    target: Hashable


def identity(size: int, weights: Array | float = 1.0) -> Triplets:
    return Triplets((size, size), ALL, ALL, weights)


def chained(outer: Link, inner: Link) -> Products:
    return Products(
        (outer.shape[0], inner.shape[1]),
        lambda x: outer.times(inner.times(x)),
        lambda y: inner.T.times(outer.T.times(y)),
    )


def accumulate(vectors: Vectors, link: Link, x: Array, target: Hashable) -> None:
    if target in vectors:
        link.add(x, vectors[target])
    else:
        vectors[target] = link.times(x)


def forward(steps: Sequence[TapeEntry], inputs: Vectors) -> Vectors:
    vectors = dict(inputs)
    for source, link, target in steps:
        if source in vectors:
            accumulate(vectors, link, vectors[source], target)
    return vectors


def backward(steps: Sequence[TapeEntry], outputs: Vectors) -> Vectors:
    """The adjoint of `forward`. No step may read one of the `outputs`."""
    vectors = dict(outputs)
    for source, link, target in reversed(steps):
        if target in vectors:
            accumulate(vectors, link.T, vectors[target], source)
    return vectors
