"""Sifts a wide linear program: fixes the variables that an iterate shows to be on their bounds.

A vertex has no more variables off their bounds than the program has other rows, and early iterates
already rank them near the top. The smaller program is a guess, which only the certificate confirms.
"""

from __future__ import annotations

import numpy as np

from ...numerics.operators.base import Array
from .presolve import fix_variables, spread, without_rows
from .program import ConeProgram, ReducedProgram

# So many variables are kept for each row that is not a bound.
KEPT_PER_ROW = 15
# Sifting pays if it keeps at most this share of at least so many variables.
LARGEST_SHARE, LEAST_SIZE = 0.25, 4000
# A variable is also kept if it makes up this share of a row's largest term, however small that is.
LEADING = 0.5


def is_wide(program: ConeProgram) -> bool:
    if program.size < LEAST_SIZE or program.smooth or program.barriers or len(program.low):
        return False
    other_rows = program.rows - len(_bound_rows(program))
    return KEPT_PER_ROW * other_rows <= LARGEST_SHARE * program.size


def _bound_rows(program: ConeProgram) -> Array:
    is_bound = program.matrix.has_one_entry()
    return program.equalities + np.flatnonzero(is_bound[program.equalities : program.rows])


def sift(program: ConeProgram, slacks: Array, multipliers: Array) -> list[ReducedProgram]:
    """Of a wide program, given the two for each inequality. Empty if too many variables stay."""
    rows, entries = _bound_rows(program), program.matrix.sparse
    columns, pairs = entries.take(rows).cols, rows - program.equalities
    looseness, tightest = slacks[pairs] / multipliers[pairs], np.full(program.size, np.inf)
    np.minimum.at(tightest, columns, looseness)
    is_nearest = looseness == tightest[columns]
    rows, columns, room = rows[is_nearest], columns[is_nearest], np.zeros(program.size)
    room[columns] = slacks[pairs[is_nearest]]

    count = KEPT_PER_ROW * (program.rows - len(looseness))
    is_kept = tightest >= np.partition(tightest, -count - 1)[-count - 1]
    others = entries.keeping((entries.counts() > 1)[entries.rows])
    terms, largest = np.abs(others.vals) * room[others.cols], np.zeros(others.height)
    np.maximum.at(largest, others.rows, terms)
    is_kept[others.cols[terms >= LEADING * largest[others.rows]]] = True
    if is_kept.mean() > 2 * LARGEST_SHARE:
        return []

    held, kept = without_rows(program, np.zeros(len(program.offset), bool), rows[~is_kept[columns]])
    bounds = ReducedProgram("sifted", held, lambda x, y, _: (x, spread(y, kept, program.rows)))
    fixed = fix_variables(held)
    return [] if fixed is None else [bounds, fixed]
