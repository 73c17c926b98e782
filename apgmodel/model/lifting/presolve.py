"""Removes the rows and variables of a ConeProgram that say nothing new, with the way back.

They would make its linear systems singular, or leave it without an interior. A row that
contradicts others is kept, so that the steps find the ray that proves it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.kernels.base import INSIDE
from ...numerics.operators.algebra import compose
from ...numerics.operators.base import Array
from ...numerics.operators.entries import CANCELLED, Entries, MixedMatrix
from .program import ConeProgram, ReducedProgram

# Fixing a variable may leave another alone in its row. Longer chains are left to the steps.
MOST_ROUNDS = 6
NO_ROWS = np.zeros(0, int)


def _plain_rows(program: ConeProgram) -> tuple[Array, Array]:
    """Masks of the equalities and of the inequalities that are linear and sparse."""
    number, is_plain = np.arange(len(program.offset)), program.matrix.is_sparse_row()
    is_plain[program.reads.rows] = False
    is_inequality = (number >= program.linear - program.inequalities) & (number < program.linear)
    return is_plain & (number < program.equalities), is_plain & is_inequality


def _without_rows(
    program: ConeProgram, is_dropped: Array, made_equal: Array = NO_ROWS
) -> tuple[ConeProgram, Array]:
    """Also gives the rows that were kept. The inequalities `made_equal` become equalities."""
    kept, first = ~is_dropped, program.linear - program.inequalities
    equalities = np.append(np.flatnonzero(kept[: program.equalities]), made_equal)
    kept[made_equal] = False
    return program.with_linear_rows(
        equalities, first + np.flatnonzero(kept[first : program.linear])
    )


def _spread(y: Array, rows: Array, height: int) -> Array:
    whole = np.zeros(height)
    whole[rows] = y
    return whole


def merge_parallel_rows(program: ConeProgram) -> ReducedProgram | None:
    """Of rows that are multiples of one another, bounds among them, keeps the tightest.

    Two inequalities that leave a single value become an equality.
    """
    entries, (is_equality, is_inequality) = program.matrix.sparse, _plain_rows(program)
    counts = entries.counts()
    rows = np.flatnonzero((is_equality | is_inequality) & (counts > 0))
    lead = entries.vals[(np.cumsum(counts) - counts)[rows]]
    # Rows are parallel if their products with two fixed, irregular vectors are in proportion.
    column = np.arange(1.0, program.size + 1)
    keys = np.array([entries.apply(2 + np.sin(c * column))[rows] / lead for c in (1.0, 1e3)])
    order = np.argsort(keys[0])
    rows, lead, keys = rows[order], lead[order], keys[:, order]
    is_new = (np.abs(np.diff(keys)) > 0.01 * CANCELLED * np.abs(keys[:, 1:])).any(axis=0)
    if is_new.all():
        return None
    group = np.append(0, np.cumsum(is_new))
    # Each row bounds the group's common form by `end`: from below, from above, or both.
    end, is_equal = -program.offset[rows] / lead, is_equality[rows]
    is_domain = np.isin(rows, program.domain_rows)
    tightest = []
    for sign in (1.0, -1.0):
        level = np.where(is_equal | (sign * lead > 0), sign * end, -np.inf)
        level += np.where(is_equal, CANCELLED * np.abs(end), 0.0)
        ranked = np.lexsort((is_domain, is_equal, level, group))
        best = ranked[np.append(is_new, True)]
        tightest.append(np.where(level[best] > -np.inf, best, -1))
    lower, upper = tightest
    is_kept = is_domain.copy()
    is_kept[lower[lower >= 0]] = is_kept[upper[upper >= 0]] = True
    meets = (lower >= 0) & (upper >= 0) & (lower != upper) & ~is_domain[lower] & ~is_domain[upper]
    meets &= np.abs(end[lower] - end[upper]) <= CANCELLED * np.abs(end[lower])
    lower, upper = lower[meets], upper[meets]
    is_kept[upper] = False
    if is_kept.all():
        return None
    is_dropped = np.zeros(len(program.offset), bool)
    is_dropped[rows[~is_kept]] = True
    lower, upper = lower[~is_equal[lower]], upper[~is_equal[lower]]
    smaller, kept = _without_rows(program, is_dropped, rows[lower])

    def restore(x: Array, y: Array, objective: float) -> tuple[Array, Array]:
        y = _spread(y, kept, program.rows)
        # An inequality's multiplier is not positive, so the other side takes any that is.
        excess = np.maximum(y[rows[lower]], 0.0)
        y[rows[lower]] -= excess
        y[rows[upper]] = excess * lead[lower] / lead[upper]
        return x, y

    return ReducedProgram("parallel rows merged", smaller, restore)


def fix_variables(program: ConeProgram) -> ReducedProgram | None:
    """Removes each variable that an equality fixes, and the rows that then hold with none left."""
    matrix, (is_equality, is_inequality) = program.matrix, _plain_rows(program)
    live, values, is_fixed = matrix.sparse, np.zeros(program.size), np.zeros(program.size, bool)
    is_protected, rounds = np.zeros(program.size, bool), []
    is_scalar = program.domain_rows < program.linear
    is_protected[live.take(program.domain_rows[~is_scalar]).cols] = True
    edges = live.take(program.domain_rows[is_scalar])
    edge_offsets = program.offset[program.domain_rows[is_scalar]]
    for barrier, span in zip(program.barriers, program.cone_spans, strict=True):
        # The block of a whole matrix variable has a known inverse, which one less entry would lose.
        block = live.take(np.arange(span.start, span.stop))
        if not barrier.has_sparse_scaling and (block.counts() == 1).all():
            is_protected[block.cols] = True
    for _ in range(MOST_ROUNDS):
        alone = live.keeping(((live.counts() == 1) & is_equality)[live.rows])
        alone = alone.keeping(np.unique(alone.cols, return_index=True)[1])
        if not len(alone):
            break
        trial = values.copy()
        trial[alone.cols] = -(program.offset + matrix.sparse.apply(values))[alone.rows] / alone.vals
        is_outside = np.zeros(program.size, bool)
        is_outside[edges.cols] = edges.apply(trial) + edge_offsets < -CANCELLED * np.abs(
            edge_offsets
        )
        alone = alone.keeping(~(is_protected | is_outside)[alone.cols])
        if not 0 < len(alone) < np.count_nonzero(~is_fixed):
            break
        values[alone.cols] = trial[alone.cols]
        is_fixed[alone.cols] = True
        live = live.keeping(~is_fixed[live.cols])
        rounds.append(alone)
    is_empty = (live.counts() == 0) & (is_equality | is_inequality)
    if not is_empty.any():
        return None
    program = _off_the_edges(program, values, edges.cols[is_fixed[edges.cols]])
    offset = program.offset + program.map.apply(values)
    sizes = np.abs(program.offset) + replace(matrix.sparse, vals=np.abs(matrix.sparse.vals)).apply(
        np.abs(values)
    )
    holds = np.where(is_equality, np.abs(offset), -offset) <= CANCELLED * sizes
    free, place = np.flatnonzero(~is_fixed), np.cumsum(~is_fixed) - 1
    dense = matrix.dense
    if dense is not None and rounds:
        dense = compose(
            dense, Entries(program.size, free, place[free], np.ones(len(free))).as_map(len(free))
        )
    narrower = replace(
        program,
        cost=program.cost[free],
        constant=program.constant + float(program.cost @ values),
        matrix=MixedMatrix(len(free), replace(live, cols=place[live.cols]), matrix.picks, dense),
        offset=offset,
    )
    smaller, kept = _without_rows(narrower, is_empty & holds)

    def restore(x: Array, y: Array, objective: float) -> tuple[Array, Array]:
        whole, y = values.copy(), _spread(y, kept, program.rows)
        whole[free] = x
        # The row that fixed a variable takes up what the other rows leave of its gradient.
        residual = program.linearize(whole, y, objective).residual
        for alone in reversed(rounds):
            y[alone.rows] = shares = -residual[alone.cols] / alone.vals
            residual += matrix.sparse.take(alone.rows).adjoint(shares, program.size)
        return whole, y

    return ReducedProgram("fixed variables and empty rows removed", smaller, restore)


def _off_the_edges(program: ConeProgram, values: Array, columns: Array) -> ConeProgram:
    """Moves the smooth terms' arguments in these fixed columns just inside their domains."""
    if not len(columns):
        return program
    entries, offset = program.matrix.sparse, program.offset.copy()
    rows = entries.rows[np.isin(entries.cols, columns)]
    rows = rows[np.isin(rows, _restricted_arguments(program))]
    inside = INSIDE * np.maximum(1.0, np.abs(offset[rows]))
    offset[rows] += np.maximum(inside - (entries.apply(values) + offset)[rows], 0.0)
    return replace(program, offset=offset)


def _restricted_arguments(program: ConeProgram) -> Array:
    """The rows that a smooth term's domain keeps nonnegative."""
    parts = [
        np.arange(span.start, span.stop).reshape(term.shape)[term.kernel.nonnegative]
        for term, span in zip(program.smooth, program.smooth_spans, strict=True)
        if term.kernel.nonnegative
    ]
    return np.concatenate([NO_ROWS, *parts], axis=None)
