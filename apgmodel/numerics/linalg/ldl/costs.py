"""What each kind of work costs, in multiply-adds of a dense matrix-vector product.

A cost covers one factorization and six solves. Formulas take numbers or arrays.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...operators.base import Array

# No factor, with its indices, takes more than this many words of 8 bytes.
MOST_STORED = 2.5e8
# One analysis serves about this many factorizations.
REUSES = 20

# qdldl: a multiply-add, an entry of the factor, a row, and the calls.
SPARSE_PRODUCT, SPARSE_ENTRY, SPARSE_ROW, SPARSE_CALLS = 2.5, 35.0, 200.0, 4e4
# AMD scans a hub's list again whenever it eliminates a neighbor. This is for one entry.
HUB_SCAN = 20.0

# Dense fronts: a multiply-add in a matrix product, a stored entry, and an update sent by index.
PRODUCT, ENTRY, SCATTER = 0.22, 38.0, 18.0
# An update from a single column, which a sparse product sends.
PAIR = 7.0
# The NumPy calls of a stage, and LAPACK's overhead for a front and for each of its pivots.
STAGE, FRONT, PIVOT = 5e5, 4e3, 9e3
# Ordering a matrix and counting its fill, for each of its entries.
ANALYSIS = 1200.0


def simplicial_cost(counts: Array) -> float:
    """`counts` are the entries below the diagonal in each column of the factor."""
    counts = counts.astype(float)
    if 2 * counts.sum() > MOST_STORED:
        return np.inf
    entries = SPARSE_PRODUCT / 2 * (counts @ counts) + SPARSE_ENTRY * counts.sum()
    return float(entries + SPARSE_ROW * len(counts) + SPARSE_CALLS)


def panel_cost(pivots: Any, rows: Any) -> Any:
    """The dense work of a front with these pivots and these rows below them."""
    products = pivots * (pivots * pivots / 6 + rows * (pivots + rows) / 2)
    overhead = (pivots > 1) * (FRONT + PIVOT * pivots)
    return PRODUCT * products + ENTRY * pivots * (pivots / 2 + rows) + overhead


def scatter_cost(pivots: Any, rows: Any) -> Any:
    return (PAIR + (pivots > 1) * (SCATTER - PAIR)) / 2 * rows * (rows + 1)


def least_supernodal_cost(size: int, entries: int, fill: int) -> float:
    """Dense fronts take several stages, and store about three zeros for each entry of fill."""
    return 8 * STAGE + SPARSE_ROW * size + ENTRY * (entries + 4 * fill)


def dense_cost(size: int) -> float:
    return np.inf if size**2 > MOST_STORED else float(panel_cost(size, 0))
