"""The three relative errors of a point: stationarity, feasibility and the gap."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...model.protocols import Model
from ...numerics.operators.base import Array
from ..points import Point
from .sizes import SUM_ROUNDING, Sizes, Standard, sizes_at

# Sizes from an earlier point serve while the error is over this many tolerances, and over this
# share of what it was there, unless the length of x has changed by this factor.
FAR, FRESH, RESIZED = 20.0, 1e-3, 3.0
# Rounding in the objective is excused up to this share of it, or this share of the data's size.
EXCUSED, EXCUSED_OF_DATA = 1e-4, 1e-8
# The terms of r·x may cancel by luck, but they count for this share of their length.
LUCK = 0.03


@dataclass(slots=True)
class Residuals:
    objective: float
    # Relative errors.
    stationarity: float
    feasibility: float
    gap: float
    # g less the nearest point at which h accepts it.
    violation: Array
    # The part of the gap that the rows and P leave, and what the gap is relative to.
    complementarity: float
    unit: float
    # The most rounding that the gap was excused, in the objective's units.
    excused: float
    sizes: Sizes
    failed_audit: bool = False
    # Whether the check of the whole curvature was passed; or the direction on which it failed.
    is_certified: bool = False
    flat_direction: Array | None = None

    @property
    def error(self) -> float:
        errors = (self.stationarity, self.feasibility, self.gap)
        return max(errors) if math.isfinite(sum(errors) + self.objective) else math.inf


def measure(
    model: Model, point: Point, standard: Standard, earlier: Sizes | None = None
) -> Residuals:
    """`earlier` sizes save work on a point that is far from passing. They never let one pass."""
    parts = _objective_and_rows(model, point)
    square = float(point.x @ point.x)
    if earlier and max(square, earlier.x_square) <= RESIZED**2 * min(square, earlier.x_square):
        found = _relative(model, point, standard, earlier, *parts)
        if earlier.error < math.inf and found.error > max(
            FAR * standard.tol, FRESH * earlier.error
        ):
            return found
    found = _relative(model, point, standard, sizes_at(model, point, standard), *parts)
    found.sizes.error = found.error
    if standard.audit and found.error <= standard.tol:
        error = standard.audit(point.x, found.objective)
        found.failed_audit = error > standard.tol
        # A point just outside a domain is still nearly optimal.
        error = 10 * standard.tol if error == math.inf else error
        found.feasibility = max(found.feasibility, error)
    return found


def _objective_and_rows(model: Model, point: Point) -> tuple[float, Array, float]:
    """F without its constant, the rows' violation, and the complementarity error."""
    g, anchor, simple_value = point.at.g, point.anchor, model.simple.value(point.x)
    objective, error, violation = point.at.f + simple_value, 0.0, np.empty(model.rows)
    if anchor is not None:
        lost = simple_value - model.simple.value(anchor) - point.subgradient @ (point.x - anchor)
        error = abs(float(lost))
    for block in model.blocks:
        rows, y, slack = g[block.span], point.y[block.span], point.slack[block.span]
        slack = block.nearest(rows, y, slack) if anchor is None else slack
        miss = np.subtract(rows, slack, out=violation[block.span])
        if block.is_constraint:
            error += float(np.abs((y * miss).reshape(block.shape).sum(axis=0)).sum())
        else:
            value = block.value(rows)
            objective += value
            error += abs(value - block.value(slack) - float(y @ miss))
    return objective, violation if anchor is None else g - model.project_domain(g), error


def _relative(
    model: Model,
    point: Point,
    standard: Standard,
    sizes: Sizes,
    objective: float,
    violation: Array,
    complementarity: float,
) -> Residuals:
    r, total, row_norms = point.residual, objective + model.constant, standard.scaling.row_norms
    errors, products = np.abs(r), r * point.x
    duality = max(abs(float(products.sum())), LUCK * math.sqrt(products @ products))
    if point.entry_rounding is not None:
        errors += point.entry_rounding
        duality += float(point.entry_rounding @ np.abs(point.x))
    stationarity = float((errors / sizes.columns).max(initial=0.0))
    if point.row_rounding is not None:
        largest = max(standard.least_gradient, float(np.abs(point.y * row_norms).max()))
        stationarity += float((point.row_rounding * row_norms).max()) / largest
        complementarity += float(point.row_rounding @ np.abs(point.slack))
    most = max(EXCUSED_OF_DATA * standard.objective_size, EXCUSED * abs(total))
    excuses = min(SUM_ROUNDING * sizes.row_terms, most), min(sizes.curvature_rounding, most)
    parts = (
        complementarity - excuses[0],
        float((r * r) @ sizes.inverse_curvature) - excuses[1],
        # With r·x lost in rounding, the check of the whole curvature stands alone.
        duality - SUM_ROUNDING * sizes.column_terms,
        sizes.slope_rounding - most,
    )
    # Written so that a NaN is passed on.
    gap = sum(max(part, 0.0 * part) for part in parts)
    if not math.isfinite(total):
        # g is outside the domain of a term, for which the slack's value gives the size.
        objective = point.at.f + model.simple.value(point.x)
        objective += sum(block.value(point.slack[block.span]) for block in model.blocks)
    unit = standard.objective_unit(objective + model.constant, objective, gap)
    return Residuals(
        total,
        stationarity,
        _feasibility(model, violation / sizes.rows),
        gap / unit if math.isfinite(total) else math.inf,
        violation,
        complementarity,
        unit,
        max(excuses),
        sizes,
    )


def _feasibility(model: Model, shares: Array) -> float:
    """The largest relative miss of a row, or of a cone in the 2-norm."""
    worst, squares = 0.0, shares * shares
    for block in model.blocks:
        each = squares[block.span]
        if block.is_constraint and block.shape[0] > 1:
            each = each.reshape(block.shape).sum(axis=0)
        worst = float(np.maximum(worst, each.max()))
    return math.sqrt(worst)
