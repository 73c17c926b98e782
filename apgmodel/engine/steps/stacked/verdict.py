"""Tests each instance's stationarity, feasibility and gap, with sizes from its own terms.

The formulas are the certificate's `yardsticks`. Only the gathering of their terms is written here,
since the certificate reads those from the oracles of one split model, which a batch does not have.
In place of the certificate's check of the curvature, the last Newton step must have been short.
"""

from __future__ import annotations

import numpy as np

from ....numerics.graph_rows import EXPONENTIAL
from ....numerics.operators.base import Array
from ...certificate import yardsticks
from ...certificate.yardsticks import FLOOR, ColumnTerms, ComponentTerms, RowTerms, Sizes
from ...scaling import DUST
from .newton import Pair


def judge(pair: Pair, tol: float) -> tuple[Array, Array]:
    """The objective and the largest relative error of each instance."""
    program, form, u, y = pair.program, pair.program.form, pair.u, pair.y
    rows, components = slice(form.paired.stop), program.analysis.components
    miss = u[rows] - pair.slack[rows]
    objective, at_origin = (program.cost * pair.x).sum(axis=0), np.zeros(program.count)
    errors = y[rows] * miss
    for section in form.sections:
        if section in form.cones:
            own = section.columns(errors)
            own[0], own[1:] = own.sum(axis=0), 0.0
        elif not section.is_constraint:
            values = program.values(section, u)
            objective += values.sum(axis=0)
            if section in form.smooth:
                at_origin += np.abs(program.values(section, program.offset).sum(axis=0))
            else:
                errors[section.span] -= values - program.values(section, pair.slack)
    at_origin[~np.isfinite(at_origin)] = 0.0
    sizes, residual = _sizes(pair, tol), program.residual(y)
    terms = objective, program.constant, at_origin
    complementarity = components.rows.total(np.abs(errors))
    found = (
        yardsticks.stationarity(np.abs(residual), sizes),
        yardsticks.feasibility(miss, form.coupling, sizes),
        yardsticks.gap(complementarity, residual, pair.x, *terms, sizes, components)[0],
        _cone_error(pair, miss, sizes),
    )
    # The last term makes the error NaN if the objective is not finite.
    return objective + program.constant, np.max(found, axis=0) + 0 * objective


def _cone_error(pair: Pair, miss: Array, sizes: Sizes) -> Array:
    """Each row of a cone is held to its own terms, so that a large row does not excuse a small."""
    program, form = pair.program, pair.program.form
    if not form.cones:
        return np.zeros(program.count)
    length = program.analysis.components.entries.spread(sizes.length)
    squares = pair.x**2 + program.column_squares * (FLOOR * length) ** 2
    terms = (np.sqrt(program.squares.apply(squares)) + np.abs(program.offset))[: len(miss)]
    errors = np.abs(miss) / np.where(terms > 0, terms, sizes.rows)
    for cone in form.cones:
        if cone.kind == EXPONENTIAL:
            # exp(x) ≤ 0 is infeasible, yet its violation vanishes as x falls. So the violation of
            # the third row must be small beside that row's own value.
            _, scale, bound = cone.columns(pair.slack)
            is_lost = (scale > 0) & ~(np.abs(cone.columns(miss)[2]) < FLOOR * bound)
            cone.columns(errors)[2, is_lost] = np.inf
    return errors[form.scalars.stop :].max(axis=0)


def _sizes(pair: Pair, tol: float) -> Sizes:
    """The certificate's sizes. Bounds count as rows here, so that the proximable term is zero."""
    program, form, squares = pair.program, pair.program.form, pair.program.squares
    rows, smooth = slice(form.paired.stop), slice(form.paired.stop, None)
    x, y, u, offset, cost = map(np.abs, (pair.x, pair.y, pair.u, program.offset, program.cost))
    scale, norms = np.sqrt(program.column_squares), program.row_squares**-0.5
    slopes, objective_slopes, curvature = np.sqrt(squares.adjoint(y * y)) + cost, cost, 0 * x
    if form.smooth:
        own = np.zeros_like(y)
        own[smooth] = pair.weights[smooth]
        curvature = squares.adjoint(own)
        own[smooth] = y[smooth] ** 2
        objective_slopes = np.sqrt(squares.adjoint(own)) + cost
    row_slopes = np.zeros_like(y[rows])
    row_slopes[form.hinges] = np.maximum(np.abs(program.low), np.abs(program.high))
    for term in form.half_lines:
        row_slopes[term.span] = y[term.span]
    components = program.analysis.components
    labels = components.entries, components.rows, components.arguments
    distances = offset / norms
    lengths = (
        np.nan_to_num(cost / (curvature * scale), posinf=0),
        distances[rows],
        distances[smooth],
    )
    pairs = list(zip(labels, lengths, strict=True))
    # A length far below both the others and the user's 1 is what rounding left of a zero.
    unit = components.entries.least(1 / scale)
    dust = DUST * np.minimum(unit, sum(by.total(each) for by, each in pairs))
    least = np.min([by.least(each * (each > by.spread(dust))) for by, each in pairs], axis=0)
    products, nothing = np.sqrt(squares.apply(x * x)[rows]), np.zeros((len(x), 1))
    return yardsticks.sizes_of(
        ColumnTerms(x, nothing, slopes, objective_slopes, curvature, nothing, nothing == 0, scale),
        RowTerms(u[rows], y[rows], products, offset[rows], row_slopes, norms[rows], form.coupling),
        ComponentTerms(
            np.where(least < np.inf, least, np.where(unit < np.inf, unit, 1.0)),
            components.arguments.total(y[smooth] * u[smooth]),
            components.arguments.total(y[smooth] * offset[smooth]),
        ),
        components,
        tol,
    )
