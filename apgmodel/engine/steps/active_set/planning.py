"""Whether active-set steps are expected to beat interior ones."""

from __future__ import annotations

import numpy as np

from ....model.protocols import Model
from ....numerics.kkt.costs import BLAS, lu_cost
from ...context import Context
from ...points import Estimate
from .pivots import pivot_cost
from .range_space import LARGEST_DENSE

# The pivots of a warm start. It needs more for a share of the active rows, which change.
WARM_PIVOTS, CHANGING_SHARE = 8, 0.05
# The further pivots of a cold start, for each active row and for each hinge.
PER_ACTIVE_ROW, PER_HINGE = 1.5, 0.5
# The most rows that are not equalities, since the Schur complement has a number for each pair.
MOST_ROWS = 3000
# A model too large to be dense has at most this size, and this many entries in a row or column.
LARGEST_SPARSE, SPARSE_ENTRIES = 10_000, 20


def suits_active_set(context: Context, start: Estimate | None, rival: float) -> bool:
    """For a linear or quadratic program whose pivots should take less work than `rival`."""
    model, is_warm = context.model, start is not None and start.y is not None
    order = model.size + model.rows
    if not model.is_quadratic or order > LARGEST_SPARSE:
        return False
    # A sparse factorization and its Schur complement repay their work only over many solves.
    if model.size > LARGEST_DENSE and not (is_warm and model.nonzeros <= SPARSE_ENTRIES * order):
        return False
    if context.lifted is None or (form := context.lifted.program).barriers:
        return False
    rows, order = form.rows - form.equalities, form.size + form.equalities
    if not form.is_quadratic or rows > MOST_ROWS or (order > LARGEST_DENSE and not is_warm):
        return False
    if rival == np.inf:
        return True
    active, pivots = max(0, min(rows, form.size - form.equalities)), float(WARM_PIVOTS)
    if start is not None and is_warm:
        active = min(active, _held_rows(model, start))
        pivots += CHANGING_SHARE * active
    else:
        pivots += PER_ACTIVE_ROW * active + PER_HINGE * len(form.low)
        # Where no curvature holds x, the way leads to a vertex, and each equality has its rows
        # exchanged too.
        flat_share = 1 - np.count_nonzero(context.scaling.curvature) / model.size
        pivots += PER_ACTIVE_ROW * flat_share * min(rows, form.equalities)
    work = pivots * pivot_cost(rows, active)
    if order <= LARGEST_DENSE:
        work += lu_cost(order) + gram_cost(model) + 30 * form.rows * form.size
    return work <= rival


def gram_cost(model: Model) -> float:
    """The work of writing the maps out densely, and multiplying each with its transpose."""
    return model.entries * (40 + BLAS * model.size)


def _held_rows(model: Model, start: Estimate) -> int:
    """About how many rows that are not equalities have a multiplier."""
    if start.y is None or start.subgradient is None:
        return model.size
    rows = (np.count_nonzero(start.y[b.span] * b.has_interior()) for b in model.blocks)
    return int(np.count_nonzero(start.subgradient) + sum(rows))
