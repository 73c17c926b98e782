"""The model's natural units. They make a metric for the steps; the variables are never changed.

In the coordinates x/column_scale, each row of g has the length `row_norms`. There a point has a
typical size X and a gradient a typical size Y, and ω = Y/X is a curvature.
"""

from __future__ import annotations

import numpy as np

from ..model.protocols import Evaluation, Model
from ..numerics.operators.base import Array, LinearMap

# Equilibration stops after this many rounds, or when no column changes by more than this factor.
# One round is not enough where both the rows and the columns come in very different units.
MOST_ROUNDS, SETTLED = 8, 1e3
# A number below this share of the other data is taken for a zero with a rounding error.
DUST = 1e-11
# A bound that is this many times all other data stands for infinity.
BIG_M = 1e6
# The floor of a metric for f, as a share of the natural curvature ω.
LEAST_CURVATURE = 1e-4


def max_norm(vector: Array) -> float:
    return float(np.maximum.reduce(np.abs(vector), initial=0.0))


def typical(values: Array, share: float = 0.5) -> float:
    """A quantile of the positive finite values, or zero if there are none."""
    values = values[(values > 0) & (values < np.inf)]
    if not len(values):
        return 0.0
    rank = int(share * (len(values) - 1) + 0.25)
    values.partition(rank)
    return float(values[rank])


class Scaling:
    def __init__(
        self, model: Model, x: Array, at: Evaluation, y: Array, gradient: Array, size: float = 0.0
    ) -> None:
        """`gradient` is ∇f(x). A nonzero `size` is the X of an earlier scaling, which is kept."""
        arguments, rows = model.jacobians(at)
        # About the diagonal of the Lagrangian's Hessian.
        self.curvature = curvature = model.curvature(at, y, arguments)
        squares, row_squares = equilibrated(model, rows, curvature)
        self.column_scale = columns = np.sqrt(squares)
        norms, hints, column = np.sqrt(row_squares), model.hints, typical(columns)
        # Curvature on a few entries says little about the size of the others.
        is_curved = 2 * np.count_nonzero(curvature) >= len(curvature)
        minima = np.abs(gradient) / (curvature * columns) if is_curved else columns[:0]
        distances, marks = _lengths(model, x, at.g, norms, columns, minima, 1 / column)
        # X comes from the data; failing that from the units of terms such as log; and last from 1.
        self.size = size or _least(typical(distances), typical(marks, 0.75))
        self.size = self.size or typical(model.own_units() / columns) or 1 / column
        self.size = max(self.size, typical(np.abs(x) / columns)) if size else self.size
        # A low guess at X, which is safe where a size that is too large would hide an error.
        self.small_size = _least(typical(distances, 0.25), typical(marks, 0.1), self.size)
        for block in model.curved:
            # A curved row may be flat here, and steep where it binds.
            span = block.span
            norms[span] = np.maximum(norms[span], np.abs(at.g[span]) / self.size)
        self.row_norms = norms = np.where(norms > 0, norms, 1 / self.size)
        entry_slopes = (np.abs(gradient) + hints.entry_slopes) * columns
        slopes = np.concatenate([entry_slopes, hints.row_slopes * norms])
        _drop_dust(column, slopes)
        slope = typical(slopes)
        bend = typical(curvature * squares) if is_curved or not slope else 0.0
        self.omega = slope / self.size + bend or 1 / self.size**2
        self.small_gradient = _least(typical(slopes, 0.25), self.omega * self.small_size)
        # The natural ratio of each multiplier to its row, and of each gradient entry to its x.
        self.penalty, self.entry_penalty = self.omega / norms**2, self.omega / squares
        # A diagonal metric that P's prox can take.
        self.metric = model.simple.conform(curvature + self.entry_penalty)

    @property
    def smooth_metric(self) -> Array:
        """The diagonal of ∇²f, with a floor, since curvature may appear where there is none yet."""
        return self.curvature + LEAST_CURVATURE * self.entry_penalty

    def reach(self, x: Array) -> float:
        """How many times the data's size x is."""
        return float(np.abs(x / self.column_scale).max(initial=0.0)) / self.size


def _lengths(
    model: Model, x: Array, g: Array, norms: Array, columns: Array, minima: Array, unit: float
) -> tuple[Array, Array]:
    """Two samples of the size X, with zeros in place of the lengths that say nothing about it.

    The first has the distances from x to the rows' zeros and to f's minima along each entry. The
    second has the distances from zero to P's kinks and bounds.
    All are in the coordinates x/columns, in which the user's number 1 has the length `unit`.
    """
    rows, hints = np.abs(g) / norms, model.hints
    is_met = g == (model.project_domain(g) if model.rows else g)
    marks, limits = hints.landmarks / columns, hints.limits / columns
    is_slack = is_met & (hints.row_slopes == 0)
    # A slack row or a bound may stand for infinity. The other lengths show whether one does.
    evidence = np.concatenate([rows[~is_slack], minima, marks, np.abs(x) / columns])
    known = _largest(evidence)
    known *= known > DUST * unit
    if _largest(np.concatenate([rows, limits])) > BIG_M * known:
        known = max(known, typical(model.own_units() / columns))
    if known:
        rows[is_slack & (rows > BIG_M * known)] = 0.0
        limits[limits > BIG_M * known] = 0.0
    distances, marks = np.concatenate([rows, minima]), np.where(marks > 0, marks, limits)
    _drop_dust(unit, distances, marks)
    return distances, marks


def _drop_dust(unit: float, *arrays: Array) -> None:
    """Zeroes the lengths that are far below both the largest one and `unit`.

    The largest alone might stand for infinity.
    """
    largest = max(map(_largest, arrays))
    for array in arrays:
        array[array < DUST * min(unit, largest)] = 0.0


def _largest(values: Array) -> float:
    """The largest finite value, or zero."""
    largest = float(np.maximum.reduce(values, initial=0.0))
    return largest if largest < np.inf else float(values[values < np.inf].max(initial=0.0))


def _least(*sizes: float) -> float:
    return min((size for size in sizes if size > 0), default=0.0)


def equilibrated(model: Model, rows: list[LinearMap], curvature: Array) -> tuple[Array, Array]:
    """The squared column scales, and the rows' squared lengths in them."""
    conform = model.simple.conform
    squares = 1 / conform(np.where(curvature > 0, curvature, typical(curvature) or 1.0))
    if not model.rows:
        return squares, np.zeros(0)
    for _ in range(MOST_ROUNDS):
        lengths = model.row_squares(rows, squares)
        columns = model.column_squares(rows, np.where(lengths > 0, 1 / lengths, 0.0))
        change = conform(columns) * squares
        change /= typical(change) or 1.0
        change[change == 0] = 1.0
        squares = 1 / conform(change / squares)
        # Further rounds would chase the numbers of entries in the columns, not their units.
        if change.max() <= SETTLED and change.min() * SETTLED >= 1:
            break
    return squares, model.row_squares(rows, squares)
