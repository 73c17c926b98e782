"""The sizes against which the certificate measures residuals: those of terms before they cancel."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._support.machine import EPSILON
from ...model.protocols import Model
from ...numerics.operators.base import Array, LinearMap
from ..points import Point
from ..scaling import Scaling, typical

# Relative rounding error of a floating-point sum, as a fraction of the size of its terms.
SUM_ROUNDING = 9 * EPSILON
# The terms may all vanish at the optimum, so a size is at least this share of the data's.
FLOOR = 1e-3
# An entry of the gradient counts as at least this share of the median entry, in balanced units.
MEDIAN_SHARE = 0.1
# Where a row's terms cancel, it need not hold more closely than this share of them.
CANCELLED = 3e-12
# Without an objective, a row's size is at most this many times the largest row's value, in
# balanced units, but at least this share of what it would be otherwise.
ROOM, LEAST_SHARE = 10.0, 1e-4
# An objective that is this many gaps away from zero is judged by its own size, however small.
CLEAR_OF_ZERO = 100.0

# Given x and F(x), a relative error found by other means.
Audit = Callable[[Array, float], float]


@dataclass(frozen=True)
class Standard:
    """What a point is held to: the tolerance, and what the data say of sizes."""

    scaling: Scaling
    # The size of f's terms at the origin.
    magnitude: float
    tol: float
    audit: Audit | None = None

    @property
    def objective_size(self) -> float:
        return max(self.magnitude, self.scaling.omega * self.scaling.small_size**2)

    @property
    def least_gradient(self) -> float:
        return FLOOR * self.scaling.small_gradient

    def objective_unit(self, total: float, varying: float, gap: float) -> float:
        """What the gap is relative to, given F with and without its constant.

        A huge constant excuses nothing. Nor do terms that cancel, since x may have drifted far.
        """
        size = min(abs(total), max(abs(varying), self.objective_size))
        floor = min(1.0, FLOOR * self.objective_size)
        return max(size, FLOOR * floor if size > CLEAR_OF_ZERO * gap else floor)


@dataclass(slots=True)
class Sizes:
    # Of each entry of r, and of each row of g.
    columns: Array
    rows: Array
    # A bound on the rounding error of each entry of r.
    column_rounding: Array
    # The step that a Newton step in each entry alone would take for a unit residual.
    inverse_curvature: Array
    # Σ|x|·(the terms of r) and Σ|y|·(the terms of g), which have the objective's units.
    column_terms: float
    row_terms: float
    # What rounding x itself may cost the objective: through its slopes, and through its curvature.
    slope_rounding: float
    curvature_rounding: float
    # The squared length and the error of the point at which these were measured.
    x_square: float
    error: float = math.inf


def sizes_at(model: Model, point: Point, standard: Standard) -> Sizes:
    scaling, size, simple = standard.scaling, np.abs(point.x), model.simple
    arguments, jacobians = model.jacobians(point.at)
    curvature = model.curvature(point.at, point.y, arguments)
    squares = model.gradient_squares(point.at, point.y, arguments)
    if model.rows:
        squares += model.column_squares(jacobians, point.y * point.y)
    slopes = np.sqrt(squares) + np.abs(model.hints.linear) + np.abs(point.subgradient)
    terms = slopes + curvature * size
    # A norm or a matrix cone mixes its entries, which then have one size.
    terms = np.maximum(terms, np.sqrt(simple.pooled(terms * terms)))
    floor = max(standard.least_gradient, MEDIAN_SHARE * typical(terms * scaling.column_scale))
    # Rows hold an entry as curvature would. Without rows this only avoids a division by zero.
    held = scaling.entry_penalty * (1.0 if model.rows else 1e-12)
    inverse = 1 / (np.maximum(curvature, simple.pooled(curvature)) + held)
    rows, row_terms = _row_sizes(model, point, standard, jacobians)
    return Sizes(
        np.maximum(terms, floor / scaling.column_scale),
        rows,
        SUM_ROUNDING * slopes,
        inverse,
        float(terms @ size),
        row_terms,
        EPSILON * float(slopes @ size),
        SUM_ROUNDING**2 * float((terms * terms) @ inverse),
        float(size @ size),
    )


def _row_sizes(
    model: Model, point: Point, standard: Standard, jacobians: list[LinearMap]
) -> tuple[Array, float]:
    g, offsets = point.at.g, np.abs(model.hints.offsets)
    if not model.rows:
        return g, 0.0
    curved_part = np.abs(g - point.image[-model.rows :])
    terms = np.sqrt(model.row_squares(jacobians, point.x * point.x)) + offsets + curved_part
    # Users read a violation in absolute terms too, of the row or of the variables in it.
    if model.curved or "row_units" not in model.memo:
        lengths = np.sqrt(model.row_squares(jacobians, np.ones(model.size)))
        model.memo["row_units"] = np.maximum(1.0, lengths)
    units, cancelling = model.memo["row_units"], min(1.0, CANCELLED / standard.tol)
    reach = standard.scaling.least_distance * standard.scaling.row_norms
    floor = np.minimum(np.maximum(np.maximum(1.0, 1e-5 * units), cancelling * reach), 1e-2 * reach)
    sizes = np.maximum(np.minimum(np.maximum(units, cancelling * terms), terms), floor)
    for block in model.blocks:
        span, (d, k) = block.span, block.shape
        if not block.is_constraint:
            sizes[span] = max(terms[span].max(), floor[span].max())
        elif d > 1:
            largest = np.maximum(sizes[span], np.abs(g[span])).reshape(d, k).max(axis=0)
            sizes[span] = np.tile(largest, d)
        else:
            sizes[span] = np.maximum(sizes[span], 0.1 * offsets[span])
    if not model.has_objective:
        # No gap weighs the violations, so they are also held against the room in the other rows.
        norms = standard.scaling.row_norms
        room = ROOM * float(np.abs(g / norms).max()) * norms
        least = np.maximum(LEAST_SHARE * sizes, cancelling * terms)
        sizes = np.minimum(sizes, np.maximum(room, least))
    return sizes, float(np.abs(point.y) @ terms)
