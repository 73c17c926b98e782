"""What active-set steps keep from the last solve, and what they would cost on the next."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import ReferenceType

import numpy as np

from ....model.protocols import Model, RowForm
from ....numerics.linalg.box_qp import pivot_cost
from ....numerics.linalg.costs import BLAS, CALL
from ....numerics.linalg.range_space import dense_factor_cost, is_best_dense
from ....numerics.operators.base import Array
from ...points import Estimate
from .quadratic import is_equality

# The NumPy calls that make and use one quadratic model, and the models that a nonlinear one needs.
MODEL_CALLS, COLD_MODELS, WARM_MODELS = 500, 8, 3
# The pivots of a warm start. A cold one needs more for each active row and for each hinge.
WARM_PIVOTS, PER_ACTIVE_ROW, PER_HINGE = 8, 1.5, 0.5
# The most rows that are not equalities, since their products with one another are stored.
MOST_ROWS = 3000
# A model too large to be dense has at most this size, and this many entries in a row or column.
LARGEST_SPARSE, SPARSE_ENTRIES = 10_000, 20
# With more norms in the objective, some are likely to be zero.
MOST_APEXES = 2


@dataclass(slots=True)
class LastSolution:
    model: ReferenceType[Model]
    # The x of the point that was proposed, by which the next solve knows that it starts there.
    x: Array
    z: Array
    multipliers: Array

    def fits(self, form: RowForm) -> bool:
        return (len(self.z), len(self.multipliers)) == (form.size, len(form.low))


def last_solution(model: Model, start: Estimate | None) -> LastSolution | None:
    last = model.past.get("active set")
    return last if last and start and last.x is start.x else None


def follows_a_change(model: Model, start: Estimate | None) -> bool:
    """Whether the start is these steps' answer to other values of the Parameters."""
    last = last_solution(model, start)
    return last is not None and last.model() is not model


def affordable_form(model: Model, start: Estimate | None, rival: float) -> RowForm | None:
    """None unless the steps suit the model, and are expected to take less work than `rival`."""
    is_warm = start is not None and start.y is not None
    if model.on_trust or model.size + model.rows > LARGEST_SPARSE or model.entries == np.inf:
        return None
    if not (is_best_dense(model.size) or (is_warm and _is_sparse(model))):
        return None
    if (form := model.row_form()) is None or form.apexes > MOST_APEXES:
        return None
    last = last_solution(model, start)
    if last is not None and last.fits(form):
        # They finished the last solve within their budget.
        return form
    equalities = int(np.count_nonzero(is_equality(form)))
    rows, order = len(form.low) - equalities, form.size + equalities
    is_dense = not takes_sparse_route(model, form, is_warm)
    if rows > MOST_ROWS or (is_dense and not is_best_dense(order)):
        return None
    active, pivots = max(0, min(rows, form.size - equalities)), float(WARM_PIVOTS)
    if is_warm:
        active = min(active, _held_rows(model, start))
    else:
        hinges = np.count_nonzero(np.isfinite(form.high - form.low))
        pivots += PER_ACTIVE_ROW * active + PER_HINGE * hinges
        # On the way to a vertex, each equality also has its rows exchanged.
        pivots += 0 if model.has_curvature else PER_ACTIVE_ROW * min(rows, equalities)
    work = MODEL_CALLS * CALL
    if is_dense:
        work += dense_factor_cost(order) + gram_cost(model) + 30 * len(form.low) * form.size
    work *= 1 if form.is_quadratic else WARM_MODELS if is_warm else COLD_MODELS
    return form if work + pivots * pivot_cost(rows, active) <= rival else None


def takes_sparse_route(model: Model, form: RowForm, is_warm: bool) -> bool:
    """A sparse factorization repays its planning only over many solves."""
    order = form.size + int(np.count_nonzero(is_equality(form)))
    return is_warm and form.is_quadratic and not is_best_dense(order, True) and _is_sparse(model)


def _is_sparse(model: Model) -> bool:
    return model.is_quadratic and model.nonzeros <= SPARSE_ENTRIES * (model.size + model.rows)


def gram_cost(model: Model) -> float:
    """Of writing the maps out densely, and multiplying each with its transpose."""
    return model.entries * (40 + BLAS * model.size)


def _held_rows(model: Model, start: Estimate | None) -> int:
    """About how many rows that are not equalities have a multiplier."""
    if start is None or start.y is None or start.subgradient is None:
        return model.size
    rows = (np.count_nonzero(start.y[b.span] * b.has_interior()) for b in model.blocks)
    return int(np.count_nonzero(start.subgradient) + sum(rows))
