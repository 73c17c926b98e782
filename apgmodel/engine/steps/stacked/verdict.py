"""Holds each instance to the certificate's test, with sizes from its own terms alone."""

from __future__ import annotations

import numpy as np

from ....numerics.labels import Components
from ....numerics.operators.base import Array
from ...certificate import yardsticks
from ...certificate.yardsticks import ColumnTerms, ComponentTerms, RowTerms, Sizes
from ...scaling import DUST
from .newton import Pair
from .program import inner


def judge(pair: Pair, tol: float) -> tuple[Array, Array]:
    """The objective and the largest relative error of each instance."""
    program, form, u, y, slack = pair.program, pair.program.form, pair.u, pair.y, pair.slack
    rows, miss = slice(form.paired.stop), u - slack
    objective, at_origin = inner(program.cost, pair.x), np.zeros(program.count)
    complementarity = np.zeros(program.count)
    for section in form.sections:
        span = section.span
        if section.is_constraint:
            priced = section.columns(y) * section.columns(miss)
            complementarity += np.abs(priced.sum(axis=0)).reshape(-1, program.count).sum(axis=0)
            continue
        value = program.value(section, u)
        objective += value
        if span.stop <= rows.stop:
            complementarity += np.abs(
                value - program.value(section, slack) - inner(y[span], miss[span])
            )
        else:
            at_origin += np.abs(program.value(section, program.offset))
    sizes, residual = _sizes(pair, tol), program.residual(y)
    at_origin[~np.isfinite(at_origin)] = 0.0
    groups = [section for section in form.sections if section.span.stop <= rows.stop]
    errors = (
        yardsticks.stationarity(np.abs(residual), sizes),
        yardsticks.feasibility(miss[rows], groups, sizes),
        yardsticks.gap(
            complementarity,
            residual,
            pair.x,
            objective,
            program.constant,
            at_origin,
            sizes,
            Components(),
        )[0],
    )
    return objective + program.constant, np.max(errors, axis=0) + 0 * objective


def _sizes(pair: Pair, tol: float) -> Sizes:
    """Bounds count as rows here, so that P is zero."""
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
    distances = np.concatenate([offset / norms, cost / (curvature * scale)])
    distances[~(distances < np.inf)] = 0.0
    # A length far below both the others and the user's 1 is what rounding left of a zero.
    unit = 1 / scale.max(axis=0)
    is_length = distances > DUST * np.minimum(unit, distances.sum(axis=0))
    least = distances.min(axis=0, initial=np.inf, where=is_length)
    products = np.sqrt(squares.apply(x * x)[rows])
    groups = [section for section in form.sections if section.span.stop <= rows.stop]
    nothing = np.zeros((len(x), 1))
    return yardsticks.sizes_of(
        ColumnTerms(x, nothing, slopes, objective_slopes, curvature, nothing, nothing == 0, scale),
        RowTerms(u[rows], y[rows], products, offset[rows], row_slopes, norms[rows], groups),
        ComponentTerms(
            np.where(least < np.inf, least, unit),
            inner(y[smooth], u[smooth]),
            inner(y[smooth], offset[smooth]),
        ),
        Components(),
        tol,
    )
