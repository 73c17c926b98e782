"""The certificate's test as functions of arrays: from the terms at a point to its relative errors.

The first axis of an array runs over the entries of x, or over the rows of g. A further axis, over
instances that are each one component, broadcasts. docs/certificate.md explains the formulas.

In *balanced units*, x/scale and g/norms, all columns and rows of a component are about as long, so
that the component has one typical `length` and one typical `slope`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._support.machine import EPSILON, TINY
from ...numerics.labels import Components
from ...numerics.operators.base import Array
from ..scaling import DUST

# The rounding that is forgiven in a sum, as a share of its terms: the usual error, not the worst.
ROUNDOFF = 9 * EPSILON
# Where terms vanish, a size is this share of what is typical of the component.
FLOOR = 1e-2
# An objective of zero is judged by this share of the size of its terms.
ZERO_SHARE = 1e-3
# Rounding is subtracted from the gap only up to this share of the objective.
MAX_ROUNDING_SHARE = 1e-4


class RowGroup(Protocol):
    """The rows `span` of g, as k cones or terms of d rows each, in the shape (d, k)."""

    span: slice
    shape: tuple[int, int]
    is_constraint: bool


@dataclass(slots=True)
class ColumnTerms:
    """For each entry of x. All are magnitudes."""

    x: Array
    subgradient: Array
    # The terms of the residual r = ∇f + ν + ∇g·y before they cancel, and the objective's alone.
    slopes: Array
    objective_slopes: Array
    # The diagonal of the Lagrangian's Hessian.
    curvature: Array
    # The distance to the kinks of P, and to those bounds that are no farther away than the origin.
    room: Array
    is_off_bounds: Array
    scale: Array


@dataclass(slots=True)
class RowTerms:
    """For each row of g = A·x + b. All are magnitudes."""

    g: Array
    y: Array
    # The terms of A·x before they cancel, and b.
    products: Array
    offsets: Array
    # The slope of the row's term in h; zero for a constraint.
    objective_slopes: Array
    # The length of the row in x/scale.
    norms: Array
    groups: Sequence[RowGroup]


@dataclass(slots=True)
class ComponentTerms:
    """For each component."""

    # The least distance, in x/scale, from the origin to a row, a bound or a smooth term's centre.
    least_length: Array
    # Σ|∇φ·u| and Σ|∇φ·b|, over the arguments u = A·x + b of the smooth terms φ.
    smooth_worth: Array | float
    smooth_offsets: Array | float
    # A size for the objective where its terms have vanished, or are far below other components'.
    least_worth: Array | float = 0.0


@dataclass(slots=True)
class Sizes:
    """What the residuals at a point are measured against."""

    # Of each entry of r, of each row of g, and of each component's share of the gap.
    columns: Array
    rows: Array
    worth: Array
    # For each component, the size of the terms that cancel in an objective of zero.
    cancelled: Array
    # Each component's typical length and slope.
    length: Array
    slope: Array
    norms: Array
    # The step that a Newton step in each entry alone would take for a unit residual.
    inverse_curvature: Array
    # Bounds on the rounding error: of each entry of r, of each component's gap, of r·x, and of F.
    column_rounding: Array
    gap_rounding: Array
    product_rounding: Array
    objective_rounding: Array
    # The lengths of x and y and the error of the point, for a caller that reuses the sizes.
    lengths: tuple[float, float] = (np.nan, np.nan)
    error: float = np.inf


def sizes_of(
    columns: ColumnTerms, rows: RowTerms, parts: ComponentTerms, components: Components, tol: float
) -> Sizes:
    by_entry, by_row = components.entries, components.rows
    x, scale, slopes = columns.x, columns.scale, columns.slopes
    cancelling = min(1.0, DUST / tol)

    # The length is the mean size of the rows, weighted by their multipliers.
    row_terms = rows.products + rows.offsets
    priced_rows = by_row.total(rows.y * row_terms)
    length = priced_rows / (by_row.total(rows.y * rows.norms) + TINY)
    length = np.maximum(length, parts.least_length)

    # Dependent rows can have huge multipliers that cancel. Those would hide the objective, so a
    # column's terms count only up to a multiple of all the objective's slopes in its component.
    pull = by_entry.total(columns.objective_slopes * scale)
    pull += by_row.total(rows.objective_slopes * rows.norms)
    counted = np.minimum(slopes, by_entry.spread(np.where(pull > 0, pull / FLOOR, np.inf)) / scale)

    # The slope is the mean size of the columns, weighted by x. A large penalty on an entry that is
    # zero therefore does not raise it.
    least_x = FLOOR * by_entry.spread(length) * scale
    terms = counted + columns.curvature * (x + least_x)
    moved = x * columns.is_off_bounds
    balanced_x = x / scale
    weight = by_entry.total(balanced_x * columns.is_off_bounds) + TINY
    least_slope = np.minimum(
        by_entry.least(columns.objective_slopes * scale),
        by_row.least(rows.objective_slopes * rows.norms),
    )
    has_objective = least_slope < np.inf
    least_slope = np.where(has_objective, least_slope, 1 / length)
    least_slope = np.maximum(least_slope, parts.least_worth / length)
    price = np.maximum(by_entry.total(counted * moved) / weight, least_slope)
    slope = np.maximum(by_entry.total(terms * moved) / weight, least_slope)

    # The worth is the size against which a component's gap is measured. It sums slopes times the
    # distances to kinks, bounds and constraints, so it depends neither on a constant nor on where
    # the origin lies. A row much farther away than the origin may mean infinity, and is left out.
    slack = np.where(rows.g <= 2 * rows.products, rows.g / (rows.norms + TINY), 0.0)
    room = by_row.total(slack) + by_entry.total(columns.room / scale)
    # An answer of x = 0 has no room, and takes the length of the data.
    shortfall = FLOOR * np.maximum(parts.least_length - by_entry.total(balanced_x), 0.0)
    worth = parts.smooth_worth + by_row.total(rows.y * rows.g) + price * room + slope * shortfall
    worth += by_entry.total(columns.subgradient * (columns.room + cancelling * x))
    worth += parts.least_worth
    worth += cancelling * (parts.smooth_offsets + by_row.total(rows.y * rows.offsets))

    row_sizes = _row_sizes(rows, row_terms, by_row.spread(length) * rows.norms, cancelling)
    if not has_objective.all():
        # No gap weighs the violations, so they are also held against the room in the other rows.
        most = by_row.spread(np.where(has_objective, np.inf, room)) * rows.norms
        row_sizes = np.fmin(
            row_sizes, np.maximum(most, np.maximum(FLOOR * row_sizes, cancelling * row_terms))
        )

    # Rows limit how far an entry can move, so slope/length is added to its curvature. Without rows
    # this only avoids a division by zero.
    held = by_entry.spread(slope / length) / (scale * scale) * (1.0 if len(rows.g) else 1e-12)
    inverse = 1 / (columns.curvature + held)
    return Sizes(
        np.maximum(terms, FLOOR * by_entry.spread(slope) / scale),
        row_sizes + TINY,
        worth + TINY,
        priced_rows
        + parts.smooth_worth
        + by_entry.total(slopes * x)
        + least_slope * parts.least_length / ZERO_SHARE,
        length,
        slope,
        rows.norms,
        inverse,
        ROUNDOFF * slopes,
        ROUNDOFF * (priced_rows + ROUNDOFF * by_entry.total(terms * terms * inverse)),
        ROUNDOFF * np.add.reduce((slopes + columns.curvature * x) * x),
        EPSILON * np.add.reduce(slopes * x),
    )


def _row_sizes(rows: RowTerms, terms: Array, typical: Array, cancelling: float) -> Array:
    """A row's own terms, or the floor. Users also read a violation in their own units, so the size
    is no more than 1 or a tenth of the constant, as far as rounding allows."""
    # A row that has a constant has a size of its own, which large neighbours do not raise.
    own = np.maximum(terms, FLOOR * np.where(rows.offsets > 0, np.minimum(typical, 1.0), typical))
    sizes = np.maximum(np.minimum(own, np.maximum(1.0, 0.1 * rows.offsets)), cancelling * terms)
    for group in rows.groups:
        span, (height, count) = group.span, group.shape
        if not group.is_constraint:
            # The gap judges a term. Its rows only tell the steps how far they have come.
            sizes[span] = terms[span] + typical[span]
        if height > 1:
            each = np.maximum(sizes[span], rows.g[span]).reshape(height, count, *terms.shape[1:])
            each[...] = np.maximum.reduce(each)
            sizes[span] = each.reshape(sizes[span].shape)
    return sizes


def stationarity(residual: Array, sizes: Sizes) -> Array:
    """Given |r|, with any rounding in ν added."""
    return np.maximum.reduce(residual / sizes.columns, initial=0.0)


def feasibility(violation: Array, groups: Sequence[RowGroup], sizes: Sizes) -> Array:
    """The largest relative miss of a row, or of a cone in the 2-norm."""
    squares = (violation / sizes.rows) ** 2
    worst = np.maximum.reduce(squares, initial=0.0)
    for group in groups:
        if group.is_constraint and group.shape[0] > 1:
            cones = np.add.reduce(squares[group.span].reshape(*group.shape, *squares.shape[1:]))
            worst = np.maximum(worst, np.maximum.reduce(cones))
    return np.sqrt(worst)


def gap(
    complementarity: Array,
    residual: Array,
    x: Array,
    objective: Array | float,
    constant: Array | float,
    at_origin: Array | float,
    sizes: Sizes,
    components: Components,
) -> tuple[Array, Array, Array]:
    """The relative gap, what the objective's error is relative to, and the rounding taken off it.

    `complementarity` is each component's error in it, `objective` is F without its `constant`, and
    `at_origin` is the size of f's terms at x = 0.
    """
    by_entry = components.entries

    def whole(values: Array) -> Array:
        return values if by_entry.labels is None else np.add.reduce(values)

    value, terms = np.minimum(np.abs(objective), np.abs(objective + constant)), whole(sizes.worth)
    most = MAX_ROUNDING_SHARE * np.maximum(value, MAX_ROUNDING_SHARE * (at_origin + terms))
    rounding = np.minimum(sizes.gap_rounding, most)
    gaps = complementarity + by_entry.total(residual * residual * sizes.inverse_curvature)
    gaps = np.maximum(gaps - rounding, 0.0)
    worst = gaps / sizes.worth
    # The terms of r·x may cancel by chance, so |r·x| counts as at least 3% of their 2-norm.
    products = residual * x
    least = 0.03 * np.sqrt(np.add.reduce(products * products))
    duality = np.maximum(abs(np.add.reduce(products)), least) - sizes.product_rounding
    error = (
        whole(gaps) + np.maximum(duality, 0.0) + np.maximum(sizes.objective_rounding - most, 0.0)
    )
    unit = objective_unit(value, error, at_origin + np.minimum(terms, whole(sizes.cancelled)))
    worst = worst if by_entry.labels is None else np.maximum.reduce(worst)
    return np.maximum(worst, error / unit), unit, whole(rounding)


def objective_unit(value: Array | float, error: Array | float, terms: Array | float) -> Array:
    """What the error of the objective is relative to: its `value`, unless that may be zero."""
    floor = np.minimum(1.0, ZERO_SHARE * terms)
    return np.maximum(value, np.where(value > 4 * error, ZERO_SHARE * floor, floor))
