"""The Jacobian of a node in one of its args: a linear map between entries counted row by row.

`times` pushes a change of the arg forward, and `T.times` pulls a gradient back.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.algebra import by_unit_vectors
from ..numerics.operators.base import Array, LinearMap, Matrix

ALL = slice(None)


@dataclass(slots=True)
class Triplets:
    """A sparse matrix. Adding its product into a vector costs its entries, however long that is."""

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

    def matrix(self) -> Matrix:
        rows, cols = (
            np.arange(*index.indices(length)) if isinstance(index, slice) else index
            for index, length in zip((self.rows, self.cols), self.shape, strict=True)
        )
        return sp.coo_array((np.full(len(rows), self.weights, float), (rows, cols)), self.shape)


@dataclass(slots=True)
class Products:
    """A matrix that is known by its products, which take flat vectors and return any shape."""

    shape: tuple[int, int]
    apply: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    # Writes the matrix out, if that can be done faster than by one product for each row.
    explicit: Callable[[], Matrix] | None = None

    @classmethod
    def of(cls, operator: LinearMap) -> Products:
        explicit = operator.explicit if operator.entries < np.inf else None
        return cls(operator.shape, operator.apply, operator.adjoint, explicit)

    def add(self, x: Array, target: Array) -> None:
        target += np.ravel(self.apply(x))

    def times(self, x: Array) -> Array:
        result = np.ravel(self.apply(x))
        return result.copy() if np.may_share_memory(result, x) else result

    @property
    def T(self) -> Products:
        return Products(self.shape[::-1], self.adjoint, self.apply)

    def matrix(self) -> Matrix:
        flat: Any = Products(self.shape, self.times, self.T.times)
        return sp.csr_array(self.explicit() if self.explicit else by_unit_vectors(flat))


# `times` gives a new array, `add` adds the product into an array, and `matrix` is sparse.
Jacobian: TypeAlias = Triplets | Products


class DataJacobians(NamedTuple):
    """From a change of an atom's data to that of its value, and of its (d, k) subgradient."""

    value: Jacobian
    subgradient: Jacobian
    # If the data move a kink or an edge: the shift of the argument that has the same effect.
    shift: Jacobian | None = None


def identity(size: int, weights: Array | float = 1.0) -> Triplets:
    return Triplets((size, size), ALL, ALL, weights)


def chained(outer: Jacobian, inner: Jacobian) -> Products:
    return Products(
        (outer.shape[0], inner.shape[1]),
        lambda x: outer.times(inner.times(x)),
        lambda y: inner.T.times(outer.T.times(y)),
    )


def gradient_rows(gradients: Iterable[Any]) -> list[Jacobian]:
    """The Jacobians of a scalar function, given its gradient in each arg."""
    return [Triplets.of((1, g.size), 0, np.arange(g.size), g) for g in map(np.ravel, gradients)]


def selections(sizes: Sequence[int], layout: Array) -> list[Triplets]:
    """From each arg of these sizes to an array of their `positions`, in which −1 is a zero."""
    sources = np.asarray(layout, int).ravel()
    starts = np.cumsum([0, *sizes])
    if len(sizes) == 1:
        groups = [np.flatnonzero(sources >= 0)]
    else:
        order = sources.argsort(kind="stable")
        groups = np.split(order, sources[order].searchsorted(starts))[1:-1]
    return [
        Triplets((len(sources), size), rows, sources[rows] - start)
        for size, start, rows in zip(sizes, starts, groups, strict=False)
    ]
