"""Sums and minima over the components of a model, which share no variable with each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .operators.base import Array


@dataclass(frozen=True)
class Labels:
    """The component of each item along the first axis, or None if there is only one component.

    The arrays may have a further axis, of instances that all have these components.
    """

    labels: Array | None = None
    count: int = 1

    def total(self, values: Array) -> Array:
        if self.labels is None:
            return np.add.reduce(values)
        if values.ndim > 1:
            return self._each(np.add, values, 0.0)
        return np.bincount(self.labels, values, self.count)

    def least(self, values: Array) -> Array:
        """Of the positive values; infinite for a component that has none."""
        if self.labels is None:
            return np.minimum.reduce(values, initial=np.inf, where=values > 0)
        if values.ndim > 1:
            return self._each(np.minimum, np.where(values > 0, values, np.inf), np.inf)
        least = np.full(self.count, np.inf)
        np.minimum.at(least, self.labels, np.where(values > 0, values, np.inf))
        return least

    def _each(self, operation: np.ufunc, values: Array, empty: float) -> Array:
        assert self.labels is not None
        order, found = np.argsort(self.labels), np.full((self.count, values.shape[1]), empty)
        used, starts = np.unique(self.labels[order], return_index=True)
        found[used] = operation.reduceat(values[order], starts)
        return found

    def spread(self, values: Array) -> Array:
        """For each item, the value of its component."""
        return values if self.labels is None else values[self.labels]


@dataclass(frozen=True)
class Components:
    """Of the entries of x, of the smooth terms' arguments in the image, and of the rows of g."""

    entries: Labels = Labels()
    arguments: Labels = Labels()
    rows: Labels = Labels()
    # The maps, indices and shapes from which they were found.
    sources: tuple[Any, ...] = ()
