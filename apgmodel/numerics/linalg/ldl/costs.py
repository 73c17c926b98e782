"""The work of a sparse factorization, in the units of `prices`.

A cost covers one factorization and six solves. Formulas take numbers or arrays.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...operators.base import Array
from ...prices import BLAS, CALL, ENTRY, INDEXED, LOOP, MOST_STORED, ROUTINE, ROW, SPARSE


def simplicial_cost(counts: Array) -> float:
    """`counts` are the entries below the diagonal in each column of the factor."""
    counts = counts.astype(float)
    if 2 * counts.sum() > MOST_STORED:
        return np.inf
    return float(LOOP / 2 * (counts @ counts) + ENTRY * counts.sum() + ROW * len(counts))


def panel_cost(pivots: Any, rows: Any) -> Any:
    """The dense work of a front with these pivots and these rows below them."""
    products = pivots * (pivots * pivots / 6 + rows * (pivots + rows) / 2)
    # LAPACK's overhead is about one call for a front, and two for each of its pivots.
    overhead = (pivots > 1) * CALL * (1 + 2 * pivots)
    return BLAS * products + ENTRY * pivots * (pivots / 2 + rows) + overhead


def scatter_cost(pivots: Any, rows: Any) -> Any:
    """A front sends its updates by index, and a single column by a sparse product."""
    return (SPARSE + (pivots > 1) * (INDEXED - SPARSE)) / 2 * rows * (rows + 1)


def least_supernodal_cost(size: int, entries: int, fill: int) -> float:
    """Dense fronts take several stages, and store about three zeros for each entry of fill."""
    return 8 * ROUTINE + ROW * size + ENTRY * (entries + 4 * fill)


def dense_cost(size: int) -> float:
    return np.inf if size**2 > MOST_STORED else float(panel_cost(size, 0))
