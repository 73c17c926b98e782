"""What the objective can still gain from the residual r, judged by the whole curvature.

A residual that is small in each entry says little along a flat direction. The gain is about
rᵀH⁻¹r, where H holds the Hessian and the active constraints. Between kinks and off the constraints
H is zero, so a little is added: enough that moving a row, or a bounded entry, by its own size costs
the allowed gap. The estimate thus covers every x′ whose *rows* are that near, however far x′ is.
"""

from __future__ import annotations

import numpy as np

from ...model.protocols import Model
from ...numerics.linalg.decrement import decrement
from ...numerics.linalg.terms import Term
from ...numerics.operators.base import Array
from ..points import Estimate, Point
from ..subproblem import Subproblem
from .residuals import Residuals
from .sizes import Standard

# Active constraints count as this much more curvature than is natural for the model.
FIRM = 100.0
# The first estimate lets bounded entries move by this many times their size.
FAR = 1e6
# A larger model is not searched for flat directions among entries that all have bounds or kinks.
MOST_SEARCHED = 150
# Rounding in r may account for this share of the allowed gap.
ROUNDING_SHARE = 0.1


def remaining_gain(
    model: Model, point: Point, found: Residuals, standard: Standard
) -> tuple[float, Array | None]:
    """An estimate from above, and a direction that gains. Only its size beside the allowed gap
    is reliable."""
    allowed, rounding = standard.tol * found.unit, found.sizes.column_rounding
    limit, r = allowed + found.excused, point.residual
    if point.entry_rounding is not None:
        rounding = rounding + point.entry_rounding
    squares = np.where(np.abs(r) > rounding, r * r, 0.0)
    # With r zero but for rounding the multipliers are dual feasible; a ridge term gives a bound.
    if (bound := _over(squares, 2 * model.ridge)) <= allowed:
        return bound, None
    near = allowed * entry_weights(model, point.x, standard)
    if model.size > MOST_SEARCHED and (bound := _over(squares, model.ridge + near)) <= allowed:
        return bound, None
    diagonal, terms = _hessian(model, point, standard, allowed)
    diagonal += rounding**2 * (model.size / (ROUNDING_SHARE * allowed)) + 1e-300
    # The data may understate an entry's size. It is at least the move that would double F.
    far = np.minimum(near, standard.tol / found.sizes.inverse_curvature) / FAR**2
    gain, direction = decrement(diagonal + far, terms, -r, limit)
    if not gain <= limit and near.any():
        # The bounds that were ignored may well be in the way. Going there shows whether they are.
        gain = _gain_along(model, point, standard, direction, limit, rounding)
        if gain <= limit:
            held = _blocking_bound(model, point, standard, direction)
            gain, direction = decrement(diagonal + near + held, terms, -r, limit)
    elif not gain <= limit or gain > allowed * standard.tol:
        gain = max(gain, _gain_along(model, point, standard, direction, limit, rounding))
    return max(gain - found.excused, 0.0) if np.isfinite(gain) else np.inf, direction


def _blocking_bound(model: Model, point: Point, standard: Standard, direction: Array) -> Array:
    """Firm curvature for one entry that is on a bound and would cross it, if there is such a one.

    That bound is active, though rounding hides its multiplier. Of two, one might not be.
    """
    metric, held = standard.scaling.metric, np.zeros(model.size)
    target = point.x + direction
    stays = model.simple.project_domain(target, 1 / metric) == point.x
    blocked = np.where(stays & (target != point.x), metric * direction**2, 0.0)
    if blocked.any():
        held[blocked.argmax()] = FIRM * metric[blocked.argmax()]
    return held


def _over(squares: Array, diagonal: Array) -> float:
    return float((squares / diagonal)[squares > 0].sum())


def entry_weights(model: Model, x: Array, standard: Standard) -> Array:
    """One over each entry's squared size, or zero if P does not depend on the entry."""
    scaling = standard.scaling
    sizes = np.abs(x) + scaling.size * scaling.column_scale
    return np.where(model.simple.is_involved, sizes**-2, 0.0)


def row_weights(model: Model, g: Array, standard: Standard) -> Array:
    """One over each row's squared size."""
    scaling = standard.scaling
    return 1 / (model.pooled(g * g) + (scaling.size * scaling.row_norms) ** 2)


def _hessian(
    model: Model, point: Point, standard: Standard, allowed: float
) -> tuple[Array, list[Term]]:
    scaling, simple, y, slack = standard.scaling, model.simple, point.y, point.slack
    penalty, metric = FIRM * scaling.penalty, FIRM * scaling.metric
    shifted = slack + y / penalty
    if point.anchor is not None and model.rows:
        shifted = point.at.g + y / penalty
        y, slack, _ = model.multiplier_step(shifted, penalty)
    terms = model.hessian(point.at, shifted, penalty, y, slack, allowed)
    weights = allowed * row_weights(model, point.at.g, standard)
    for block, term in zip(model.blocks[::-1], terms[::-1], strict=False):
        term.weight = term.weight.affine(weights[block.span][: block.shape[1]], 1.0)
    if simple.is_zero:
        return np.zeros(model.size), terms
    trace = simple.trace(point.x + point.subgradient / metric, 1 / metric)
    diagonal, more = simple.envelope_hessian(trace, metric)
    return diagonal, terms + more


def _gain_along(
    model: Model, point: Point, standard: Standard, direction: Array, limit: float, rounding: Array
) -> float:
    """How far the augmented Lagrangian falls, where its slope promises a few times `limit`."""
    slope, noise = -float(point.residual @ direction), float(rounding @ np.abs(direction))
    if not slope > 10 * noise:
        return 0.0
    scaling, centre = standard.scaling, Estimate(point.x, point.y, point.subgradient)
    problem = Subproblem(model, centre, FIRM * scaling.penalty, entry_penalty=FIRM * scaling.metric)
    change = model.image(direction * (4 * limit / slope), shifted=False)
    here = problem.state(point.image, False)

    def gain_at(length: float) -> float:
        there = problem.state(point.image + length * change, False)
        gain = here.value - there.value - 1e-14 * (here.magnitude + there.magnitude)
        return gain if gain > 0 else 0.0

    # The error in r can overstate the slope, and then the first gain shows the true one.
    gain = gain_at(1.0)
    return max(gain, gain_at(2 * limit / gain)) if 0 < gain < limit else gain
