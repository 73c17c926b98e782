"""Collects the terms of a model at a point, from which `yardsticks` makes the sizes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...model.protocols import Model
from ...numerics.labels import Components
from ...numerics.operators.base import Array, LinearMap
from ..points import Point
from ..scaling import DUST, Scaling, equilibrated
from .vanishing import worth_at_zero
from .yardsticks import (
    FLOOR,
    ZERO_SHARE,
    ColumnTerms,
    ComponentTerms,
    RowTerms,
    Sizes,
    objective_unit,
    sizes_of,
)

# Given x and F(x), a relative error found by other means.
Audit = Callable[[Array, float], float]


@dataclass
class Standard:
    """What the points of one solve are held to."""

    # It may be that of earlier values of the Parameters, so verdicts use `column_scale` instead.
    scaling: Scaling
    # The size of f's terms at the origin.
    at_origin: float
    tol: float
    audit: Audit | None
    components: Components
    # Set when the first point is measured.
    column_scale: Array = field(init=False, repr=False)
    # The rows' lengths and the components' least lengths, unless they change with the point.
    _lengths: tuple[Array, Array] | None = field(default=None, repr=False)

    @property
    def least_gradient(self) -> float:
        return 1e-3 * self.scaling.small_gradient

    @property
    def data_size(self) -> float:
        """About how large the objective is where x has the size of the data."""
        return self.at_origin + self.scaling.omega * self.scaling.small_size**2

    def objective_unit(self, total: float, varying: float, gap: float) -> float:
        """About what the gap is relative to, given F with and without its constant."""
        return float(objective_unit(min(abs(total), abs(varying)), gap, self.data_size))


def sizes_at(model: Model, point: Point, standard: Standard) -> Sizes:
    at, y, hints, simple = point.at, point.y, model.hints, model.simple
    components = standard.components
    arguments, jacobians = model.jacobians(at)
    curvature = model.curvature(at, y, arguments)
    if standard._lengths is None:
        standard.column_scale = _column_scale(model, standard.scaling, jacobians, curvature)
    scale = standard.column_scale
    x, subgradient, linear = np.abs(point.x), np.abs(point.subgradient), np.abs(hints.linear)
    squares = own = model.gradient_squares(at, y, arguments)
    if model.curved:
        own = model.gradient_squares(at, 0 * y, arguments)
    products = offsets = at.g
    if model.rows:
        squares = squares + model.column_squares(jacobians, y * y)
        products, offsets = np.sqrt(model.row_squares(jacobians, x * x)), np.abs(hints.offsets)
        if model.curved:
            products += np.abs(at.g - point.image[-model.rows :])
    slopes = np.sqrt(squares) + linear + subgradient
    if not simple.is_separable:
        curvature = np.maximum(curvature, simple.pooled(curvature))
    if standard._lengths is None or model.curved:
        norms = np.sqrt(model.row_squares(jacobians, scale * scale))
        standard._lengths = norms, _least_lengths(model, components, scale, norms, curvature)
    norms, least_length = standard._lengths
    objective_slopes = np.sqrt(own) + linear + simple.term_slopes(subgradient)
    parts = ComponentTerms(least_length, 0.0, 0.0)
    if at.arguments:
        span = slice(model.size, len(point.image) - model.rows)
        gradients, total = np.abs(model.covector(at, y)[span]), components.arguments.total
        parts.smooth_worth = total(gradients * np.abs(point.image[span]))
        parts.smooth_offsets = total(gradients * np.abs(model.offsets[span]))
    room, is_off_bounds = simple.room_at(point.x)
    columns = ColumnTerms(
        x, subgradient, slopes, objective_slopes, curvature, room, is_off_bounds, scale
    )
    rows = RowTerms(
        np.abs(at.g), np.abs(y), products, offsets, hints.row_slopes, norms, model.blocks
    )
    sizes = sizes_of(columns, rows, parts, components, standard.tol)
    # The search for vanished terms is skipped if the worth is plainly far from zero.
    uncancelled = 1 + components.rows.total(hints.row_slopes * (products + offsets))
    if (sizes.worth <= ZERO_SHARE**2 * uncancelled).any():
        least_x = components.entries.spread(least_length) * scale
        parts.least_worth = worth_at_zero(model, point, least_x, components)
    if components.entries.count > 2:
        costs = components.entries.total(objective_slopes) + components.rows.total(hints.row_slopes)
        floor = _floor_of_components(sizes.worth * (costs > 0))
        parts.least_worth = np.maximum(parts.least_worth, floor * (sizes.worth < floor))
    if np.count_nonzero(parts.least_worth):
        sizes = sizes_of(columns, rows, parts, components, standard.tol)
    if not simple.is_separable:
        # A norm or a matrix cone in P mixes its entries, which then have one size.
        sizes.columns = np.maximum(sizes.columns, np.sqrt(simple.pooled(sizes.columns**2)))
    for block, jacobian in zip(model.blocks, jacobians, strict=True):
        if block.shape[0] > 1 and (hessian := block.own_hessian(point.slack[block.span])):
            # The rows of a term such as geo_mean share one length, but its Hessian knows the unit
            # of each.
            more = jacobian.column_squares(hessian.diagonal().ravel())
            sizes.inverse_curvature /= 1 + sizes.inverse_curvature * more
    return sizes


def _floor_of_components(sizes: Array) -> float:
    """The least size, in the user's units, to which one of many components is held.

    They may span more decades than steps that serve them all can resolve, as discounted periods or
    the tails of a density do. The largest does not count, so that no one block hides another.
    """
    return FLOOR * min(1.0, float(np.partition(sizes, -2)[-2]))


def _column_scale(
    model: Model, scaling: Scaling, jacobians: list[LinearMap], curvature: Array
) -> Array:
    """The scale of the columns, for the present values of the Parameters.

    Derivatives that depend on x may vanish at the optimum, so the kept scale stands in for them.
    """
    if model.curved:
        return scaling.column_scale
    start = curvature if model.is_quadratic else scaling.column_scale**-2
    return np.sqrt(equilibrated(model, jacobians, start)[0])


def _least_lengths(
    model: Model, components: Components, scale: Array, norms: Array, curvature: Array
) -> Array:
    """For each component, the least length that its data imply, or else the user's 1."""
    hints, by_entry, by_row = model.hints, components.entries, components.rows
    marks = np.array([*model.simple.marks(), np.abs(hints.linear) / curvature]) / scale
    distances = np.maximum(np.abs(hints.offsets), model.has_own_unit) / norms
    for lengths in (marks, distances):
        lengths[~(lengths < math.inf)] = 0.0
    # A length far below both the others and the user's 1 is what rounding left of a zero.
    unit, total = by_entry.least(1 / scale), by_entry.total(marks.sum(0)) + by_row.total(distances)
    dust = DUST * np.minimum(unit, total)
    marks = np.where(marks > by_entry.spread(dust), marks, math.inf).min(axis=0)
    least = np.minimum(
        by_entry.least(marks), by_row.least(distances * (distances > by_row.spread(dust)))
    )
    for lengths in model.smooth_lengths(scale, components):
        least = np.where((lengths > 0) & (lengths < least), lengths, least)
    if by_entry.count > 2:
        has_data = (least < math.inf) & (unit < math.inf)
        floor = _floor_of_components(np.where(has_data, least / unit, 0.0))
        least = np.where(has_data, np.maximum(least, floor * unit), least)
    return np.where(least < math.inf, least, np.where(unit < math.inf, unit, 1.0))
