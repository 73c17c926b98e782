"""The model's natural units. They make a metric for the steps; the variables are never changed.

In the coordinates x/spread every row of g, times its `row_factor`, has about unit length. There a
point has a typical size X and a gradient a typical size Y, and ω = Y/X is a curvature.
"""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from ..monitor import Array

if TYPE_CHECKING:
    from ...model.evaluation import Evaluation
    from ...model.model import Model

# Equilibration stops after this many rounds, or when no column changes by more than this factor.
MOST_ROUNDS, SETTLED = 8, 1e3
DUST, BIG_M = 1e-11, 1e6


def typical(values: Array, share: float = 0.5) -> float:
    """A quantile of the positive finite values, or zero if there are none."""
    values = values[(values > 0) & (values < np.inf)]
    if not len(values):
        return 0.0
    rank = int(share * (len(values) - 1) + 0.25)
    values.partition(rank)
    return float(values[rank])


class Scale:
    def __init__(
        self, model: Model, x: Array, at: Evaluation, y: Array, gradient: Array, size: float = 0.0
    ) -> None:
        """`gradient` is f's, and `size` the X of an earlier scale."""
        arguments, rows = model.jacobians(at)
        self.curvature = curvature = model.curvature(at, y, arguments)
        squares, row_squares = _equilibrated(model, rows, curvature)
        self.spread = spread = np.sqrt(squares)
        norms = np.sqrt(row_squares)
        pulls = model.simple.pulls(np.abs(gradient))
        # Curvature on a few entries says little about the size of the others.
        is_curved = 2 * np.count_nonzero(curvature) >= len(curvature)
        minima = np.abs(gradient) / (curvature * spread) if is_curved else spread[:0]
        distances, marks = _lengths(model, x, at.g, norms, spread, minima)
        self.size = size or _least(typical(distances), typical(marks, 0.75))
        self.size = self.size or typical(model.own_units() / spread) or 1 / typical(spread)
        self.size = max(self.size, typical(np.abs(x) / spread)) if size else self.size
        self.small_size = _least(typical(distances, 0.25), typical(marks, 0.1), self.size)
        for block in model.curved:
            # A curved row may be flat here, and steep where it binds.
            span = block.span
            norms[span] = np.maximum(norms[span], np.abs(at.g[span]) / self.size)
        self.row_norms = norms = np.where(norms > 0, norms, 1 / self.size)
        forces = np.concatenate([pulls * spread, model.row_pulls * norms])
        _drop_dust(typical(spread), 0.0, forces)
        self._force = typical(forces)
        self._bend = typical(curvature * squares) if is_curved or not self._force else 0.0
        self._conform = model.simple.conform
        self._balance()
        self.small_force = _least(typical(forces, 0.25), self.omega * self.small_size)

    def _balance(self) -> None:
        self.omega = self._force / self.size + self._bend or 1 / self.size**2
        self.penalty = self.omega / self.row_norms**2
        self.coupling = self.omega / self.spread**2
        self.stiffness = self._conform(self.curvature + self.coupling)

    def resized(self, size: float) -> Scale:
        scale = copy(self)
        scale.size = size
        scale._balance()
        return scale


def _lengths(
    model: Model, x: Array, g: Array, norms: Array, spread: Array, minima: Array
) -> tuple[Array, Array]:
    """Guesses at X: from the rows and f's minima, and from P."""
    rows, unit = np.abs(g) / norms, 1 / typical(spread)
    needed = np.abs(g - model.project_domain(g)) / norms if model.rows else rows
    marks, limits = model.simple.landmarks() / spread, model.simple.limits() / spread
    is_slack = (needed == 0) & (model.row_pulls == 0)
    evidence = np.concatenate([rows[~is_slack], minima, marks, np.abs(x) / spread])
    known = float(evidence[evidence < np.inf].max(initial=0.0))
    known *= known > DUST * unit
    if max(typical(rows, 1.0), typical(limits, 1.0)) > BIG_M * known:
        known = max(known, typical(model.own_units() / spread))
    if known:
        # A bound that is far beyond all else stands for infinity.
        rows[is_slack & (rows > BIG_M * known)] = 0.0
        limits[limits > BIG_M * known] = 0.0
    distances, marks = np.concatenate([rows, minima]), np.where(marks > 0, marks, limits)
    _drop_dust(unit, float(needed[needed < np.inf].max(initial=0.0)), distances, marks)
    return distances, marks


def _drop_dust(unit: float, certain: float, *arrays: Array) -> None:
    """Zeroes what rounding left of zeros in the data: sizes far below the `certain` one, or far
    below both the largest and the user's unit. The largest alone might stand for infinity."""
    largest = max(float(array[array < np.inf].max(initial=0.0)) for array in arrays)
    for array in arrays:
        array[array < DUST * max(certain, min(unit, largest))] = 0.0


def _least(*sizes: float) -> float:
    return min((size for size in sizes if size > 0), default=0.0)


def _equilibrated(model: Model, maps: list, curvature: Array) -> tuple[Array, Array]:
    """The squared spreads, and the rows' squared lengths in them."""
    if "equilibrium" in model.memo:
        return model.memo["equilibrium"]
    curved = curvature > 0
    own = 1 / np.where(curved, curvature, typical(curvature) or 1.0)
    squares = own = 1 / model.simple.conform(1 / own)
    if not model.rows:
        return squares, np.zeros(0)
    for _ in range(MOST_ROUNDS):
        lengths = model.row_squares(maps, squares)
        columns = model.column_squares(maps, np.where(lengths > 0, 1 / lengths, 0.0))
        change = model.simple.conform(columns) * squares
        change /= typical(change) or 1.0
        change[change == 0] = 1.0
        squares = 1 / model.simple.conform(change / squares)
        # Further rounds would chase the numbers of entries in the columns, not their units.
        if change.max() <= SETTLED and change.min() * SETTLED >= 1:
            break
    lengths = model.row_squares(maps, squares)
    if not model.is_nested:
        model.memo["equilibrium"] = squares, lengths
    return squares, lengths
