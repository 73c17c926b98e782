"""Turns the output of a primal-dual step into a point that the certificate can judge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....numerics.operators.base import Array
from ...context import Context
from ...points import Point, kkt_point

# An entry of the residual keeps this share of the tolerance when a bound's price takes the rest.
# To cancel all of it would often open the gap again.
KEPT_RESIDUAL = 0.5


def proposal(context: Context, x: Array, y: Array, slack: Array, nu: Array, weight: float) -> Point:
    """From y ∈ ∂h(slack) and ν ∈ ∂P(x), found by steps with this primal weight."""
    model, scaling, image = context.model, context.scaling, context.model.image(x)
    at = model.evaluate(image)
    context.work.gradient_evaluations += 1
    rows, entries = (y, slack, weight * scaling.penalty), (nu, weight * scaling.metric)
    return kkt_point(model, image, at, rows, entries, model.pullback(model.covector(at, y)))


def with_bounds_priced(context: Context, point: Point) -> Point:
    """The point, or one that passes because P's multiplier takes up the largest entries of r.

    A few entries of the residual r lag far behind the rest. The price of a bound that x has not
    reached can cancel such an entry, and adds only that price times the distance to the gap.
    """
    simple, found, r = context.model.simple, context.measure(point), point.residual
    if simple.is_zero or not max(found.gap, found.feasibility) < context.tol < found.stationarity:
        return point
    allowed = KEPT_RESIDUAL * context.tol * found.sizes.columns
    wanted = point.subgradient - (r - np.clip(r, -allowed, allowed))
    anchor, nu = simple.conjugate_pair(point.x, wanted, context.scaling.metric)
    residual = r + (nu - point.subgradient)
    priced = replace(point, subgradient=nu, residual=residual, anchor=anchor, residuals=None)
    return priced if context.measure(priced).error <= context.tol else point
