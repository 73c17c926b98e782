"""The one interface to sparse factorization."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...operators.base import Array, Matrix
from .fill import banded_counts, column_counts
from .simplicial import Simplicial

# No factor stores more numbers than this.
MOST_STORED = 2.5e8
# Counting the fill exactly costs about this much for each entry of the matrix.
COUNTING = 6000.0
SURELY_AFFORDABLE = 4e9


def _fill_cost(counts: Array) -> float:
    if counts.sum() > MOST_STORED:
        return np.inf
    return float(1.2 * counts @ counts + 40 * counts.sum())


class SparseLdl:
    """`upper` is the upper triangle in canonical CSC form, with every diagonal entry stored.

    With `signs`, the matrices are quasi-definite and each pivot should have its row's sign, ±1.
    """

    def __init__(self, upper: Matrix, signs: Array | None = None) -> None:
        self._upper, self._signs = upper.copy(), signs
        self._solver: Any = None

    def cost(self, rival: float) -> float:
        """The work of one factorization and a few solves, in the units of `LinearMap.cost`.

        It is infinite if the factor would not fit in memory. `rival` is the cost of the caller's
        other way, and the estimate is made no more carefully than that comparison needs.
        """
        fill = _fill_cost(banded_counts(self._upper))
        if fill < min(rival, SURELY_AFFORDABLE):
            # A good ordering does several times better than a band.
            return fill / 4
        if 10 * min(fill, rival) > COUNTING * self._upper.nnz:
            return min(fill, _fill_cost(column_counts(self._upper)))
        return fill

    def factor(self, values: Array) -> bool:
        """Takes the values in the pattern's order. After False, `solve` must not be called."""
        if not np.isfinite(values).all():
            return False
        if self._solver is None:
            self._solver = Simplicial(self._upper)
        return self._solver.factor(values)

    def solve(self, b: Array) -> Array:
        return self._solver.solve(b)
