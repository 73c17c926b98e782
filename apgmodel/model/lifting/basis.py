"""Replaces columns that nearly depend on others by what is new in them.

A column of Unix times beside a column of ones, or the powers of a year, leave a direction so flat
that no factorization of the normal equations sees it. A QR factorization of the columns does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy  # loads its subpackages when they are first used

from ..._support.machine import ROUNDING
from ...numerics.operators.base import Array
from ...numerics.operators.entries import Entries, MixedMatrix, no_entries
from ...numerics.prices import MOST_WRITTEN
from .program import ConeProgram, ReducedProgram

# The fullest columns are compared, up to this number.
MOST_COLUMNS = 500
# A column is replaced if less than this share of it is new, unless that is only rounding.
WEAK = 1e-2


def orthogonalize(program: ConeProgram) -> ReducedProgram | None:
    if program.matrix.entry_count() > MOST_WRITTEN:
        return None
    entries, size = program.matrix.entries().merged(), program.size
    # A row of one entry would make its column look independent, however far its bound is.
    is_long = entries.counts() > 1
    counts = np.bincount(entries.cols[is_long[entries.rows]], minlength=size)
    counts[entries.take(program.domain_rows).cols] = 0
    most = min(MOST_COLUMNS, int(MOST_WRITTEN / (entries.height + 1)), int((counts > 1).sum()))
    if most < 2:
        return None
    chosen, place = np.argsort(-counts, kind="stable")[:most], np.full(size, -1)
    place[chosen] = np.arange(most)
    inside = entries.keeping(place[entries.cols] >= 0)
    rows, row_place = np.unique(inside.rows, return_inverse=True)
    panel = np.zeros((len(rows), most))
    panel[row_place, place[inside.cols]] = inside.vals
    found = _weak_columns(panel[is_long[rows]])
    if found is None:
        return None
    weak, combinations = chosen[found[0]], found[1]
    new = Entries.of(panel @ combinations)
    new = Entries(entries.height, rows[new.rows], weak[new.cols], new.vals)
    sparse = entries.keeping(~np.isin(entries.cols, weak)).plus(new).merged()
    cost = program.cost.copy()
    cost[weak] = program.cost[chosen] @ combinations
    matrix = MixedMatrix(size, sparse, no_entries(sparse.height), None)

    def restore(x: Array, y: Array, objective: float) -> tuple[Array, Array]:
        whole = x.copy()
        whole[weak] = 0.0
        whole[chosen] += combinations @ x[weak]
        return whole, y

    changed = replace(program, cost=cost, matrix=matrix)
    return ReducedProgram("nearly dependent columns orthogonalized", changed, restore)


def _weak_columns(panel: Array) -> tuple[Array, Array] | None:
    """Their numbers, and for each the combination of all columns that is its new, unit part."""
    panel = panel / np.linalg.norm(panel, axis=1, keepdims=True)
    lengths = np.linalg.norm(panel, axis=0)
    triangle, order = scipy.linalg.qr(panel / lengths, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    rank = int(np.count_nonzero(pivots > ROUNDING))
    if pivots[rank - 1] >= WEAK:
        return None
    weak = np.flatnonzero(pivots[:rank] < WEAK)
    combinations = np.zeros((len(order), len(weak)))
    units = np.eye(rank)[:, weak]
    combinations[order[:rank]] = scipy.linalg.solve_triangular(triangle[:rank, :rank], units)
    return order[weak], combinations / lengths[:, None]
