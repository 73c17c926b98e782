"""The interface of a linear map between flat float64 vectors."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
# A dense array or a SciPy sparse array.
Matrix: TypeAlias = Any

# With this many random vectors, an estimated sum of squares is mostly within a factor of 3.
PROBES = 8


class LinearMap:
    """A map that need never be written out. Subclasses define `apply` and `adjoint`."""

    shape: tuple[int, int]
    # The entries of the matrix, counted from above: what cancels still counts. Zeros that
    # `explicit` stores to make it dense may not. Infinite if `explicit` must not be called.
    entries: float = np.inf

    @property
    def cost(self) -> float:
        """The work of one product, in the units of `prices`."""
        return 50.0 * sum(self.shape)

    def apply(self, x: Array) -> Array:
        """A x. The result may share memory with `x`."""
        raise NotImplementedError

    def adjoint(self, y: Array) -> Array:
        """Aᵀ y. The result may share memory with `y`."""
        raise NotImplementedError

    def explicit(self) -> Matrix:
        """The matrix, dense or CSR. It may be the map's own storage: do not write to it."""
        raise NotImplementedError

    def columns(self, kept: Array) -> LinearMap | None:
        """The map of the kept entries alone, which rise; None if that would be no cheaper."""
        return None

    def pattern_product(self, counts: Array) -> Array:
        """For each row, the sum of counts[j] over the columns j where it may have an entry."""
        return np.full(self.shape[0], counts.sum())

    @cached_property
    def row_entries(self) -> Array:
        """How many entries each row may have."""
        return self.pattern_product(np.ones(self.shape[1]))

    @cached_property
    def squared_column_lengths(self) -> Array:
        return self.column_squares(np.ones(self.shape[0]))

    def row_squares(self, weights: Array) -> Array:
        """Σⱼ Aᵢⱼ² weightsⱼ. By default it is estimated from products with random signs."""
        return _probe(self.apply, weights)

    def column_squares(self, weights: Array) -> Array:
        """Σᵢ Aᵢⱼ² weightsᵢ, exact or estimated as in `row_squares`."""
        return _probe(self.adjoint, weights)


def consecutive_slices(lengths: Iterable[int]) -> list[slice]:
    """Slices of the given lengths, end to end from zero."""
    return [slice(a, b) for a, b in pairwise(accumulate(map(int, lengths), initial=0))]


def as_slice(index: Array) -> Array | slice:
    """The same positions as a slice if they are consecutive, which is several times as quick."""
    is_run = len(index) and index[-1] - index[0] == len(index) - 1
    if is_run and not np.count_nonzero(index[1:] <= index[:-1]):
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def _probe(product: Any, weights: Array) -> Array:
    rng, root = np.random.default_rng(0), np.sqrt(weights)
    squares = sum(product(root * rng.choice((-1.0, 1.0), root.size)) ** 2 for _ in range(PROBES))
    estimate = np.asarray(squares) / PROBES
    if not estimate.size:
        return estimate
    # Entries that differ by no more than the sampling noise are better taken as equal.
    mean = estimate.mean()
    return np.where((estimate > mean / 30) & (estimate < 8 * mean), mean, estimate)
