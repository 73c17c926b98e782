"""Checks whether a direction proves that there is no feasible point, or no lower bound."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..model.protocols import Evaluation, Model
from ..numerics.linalg.decrement import decrement
from ..numerics.linalg.terms import Term
from ..numerics.operators.base import Array
from ..numerics.operators.blocks import Diagonal
from .certificate import Standard
from .certificate.curvature import entry_weights, row_weights
from .certificate.sizes import SUM_ROUNDING
from .scaling import Scaling

# A Farkas ray must exclude all points up to this many times the size of the data and the iterate.
# The smaller its radius, the better each entry of its residual must cancel: to this share of its
# terms for each unit of radius.
LEAST_RADIUS, CANCELLED = 1e3, 1e-14
# An entry need not cancel if it would by itself leave this radius.
UNCANCELLED_RADIUS = 1e10
# However far a point is, it is excluded if its rows are within this many times their size.
ROW_RADIUS = 1e4
# Its margin must be this share of the margin's terms.
LEAST_MARGIN = 1e-9
# A ray of descent may leave the domain by this share of its length, or this share of its slope.
DRIFT, DRIFT_OF_SLOPE = 1e-10, 1e-3
# Its slope must be this share of the slope's terms.
LEAST_SLOPE = 1e-13
# Each row or column of a ray must also hold to this share of its own terms. Under x₁ ≥ 10·x₀,
# x₂ ≥ 10·x₁, … the entries span many decades, and a miss in the smallest is no rounding error.
OWN_TERMS = 1e-3
# An entry below this share of the largest is likely to be on its way to zero.
DUST = 1e-9
# Within these figures a ray is worth a solve of its own.
SUSPICIOUS_RADIUS, SUSPICIOUS_DRIFT = 30.0, 3e-3
# Projecting from this many times the model's size away gives a normal along the direction. Bounds
# have no rounding, so a step that much longer takes even a faint gradient to its bound.
LEVER = 1e6
# A set that is no cone may go on bending far beyond that, as a logarithm's does.
ASYMPTOTE = 1e90


class NoRay(Enum):
    FAR = "the direction is nothing like a ray"
    NEAR = "it nearly is one"


@dataclass
class Farkas:
    """y·(g(x) − slack) + ν·(x − corner) ≥ 1 for every x, though it is ≤ 0 for a feasible one."""

    # y is a normal of dom h at `slack`, and ν one of dom P at `corner` in the metric 1/steps.
    y: Array
    slack: Array
    normal: Array
    corner: Array
    steps: Array
    # The sizes of their entries in balanced units, over the largest of y's.
    row_shares: Array
    entry_shares: Array


def without_dust(direction: Array, units: Array) -> Array:
    sizes = np.abs(direction * units)
    return direction * (sizes > DUST * sizes.max(initial=0.0))


def farkas_ray(
    model: Model, standard: Standard, x: Array, at: Evaluation, direction: Array
) -> Farkas | NoRay:
    """Curved rows are linearized at x, which by convexity only weakens them."""
    scaling = standard.scaling
    columns, size = scaling.column_scale, scaling.size * max(1.0, scaling.reach(x))
    if model.is_in_curved_set.any():
        # Such a set has a unit of its own, however small the data are.
        size = max(size, float((1 / scaling.row_norms[model.is_in_curved_set]).max()))
    length = float(np.abs(direction * scaling.row_norms).max())
    if not 0 < length < math.inf:
        return NoRay.FAR
    stretch = LEVER * size / length * scaling.row_norms**2
    stretch[model.is_in_curved_set] *= ASYMPTOTE
    push = stretch * direction
    # From a cone's apex, or from where a first push ends, the normal is the push itself.
    far = model.project_domain(model.project_domain(0 * push) + push) + push
    anchor = model.project_domain(far)
    y, near = (far - anchor) / stretch, model.project_domain(at.g)
    # A projection from that far may fail. Then y is no normal, as another point of the set shows.
    if not y @ (near - anchor) <= LEAST_MARGIN * (np.abs(y) @ (np.abs(near) + np.abs(anchor))):
        return NoRay.FAR
    gradient = model.pullback(model.covector(at, y, 0.0))
    steps, constraints = (
        size / length / model.simple.conform(columns**-2),
        model.without_objective(),
    )
    steps *= LEVER if constraints.simple.is_separable else 1.0
    corner, nu = constraints.simple.conjugate_pair(x, -gradient, 1 / steps)
    margin = float(y @ (at.g - anchor) - nu @ (corner - x))
    terms = np.abs(y) @ (np.abs(at.g) + np.abs(model.hints.offsets) + np.abs(anchor))
    terms += np.abs(nu) @ (np.abs(corner) + np.abs(x))
    if not margin > LEAST_MARGIN * terms:
        return NoRay.FAR
    residual = gradient + nu
    radius = margin / (size * float(np.abs(residual) @ columns) + 1e-300)
    if radius < LEAST_RADIUS:
        return NoRay.NEAR if radius > SUSPICIOUS_RADIUS else NoRay.FAR
    # A residual must be small beside its own column's terms, not only beside other columns.
    arguments, rows = model.jacobians(at)
    sizes = np.sqrt(model.column_squares(rows, y * y))
    curvature = constraints.curvature(at, y, arguments) if model.curved else 0 * x
    share = min(OWN_TERMS, CANCELLED * radius)
    allowed = share * (sizes + curvature * size * columns)
    allowed += margin / (UNCANCELLED_RADIUS * size * columns)
    if (np.abs(residual) > allowed).any():
        return NoRay.NEAR
    # Columns that nearly cancel can carry a point very far while its rows hardly move.
    weights, limit = row_weights(model, at.g, standard), (margin / ROW_RADIUS) ** 2
    diagonal = entry_weights(model, x, standard) / ROW_RADIUS**2 + curvature / margin
    diagonal += (SUM_ROUNDING * sizes) ** 2 * (10 * model.size / limit) + 1e-300
    parts = [
        Term(jacobian, Diagonal(weights[None, block.span]), (1, jacobian.shape[0]))
        for block, jacobian in zip(model.blocks, rows, strict=True)
    ]
    if not decrement(diagonal, parts, residual, limit)[0] <= limit:
        return NoRay.NEAR
    shares = np.abs(y * scaling.row_norms) / length, np.abs(nu * columns) / length
    return Farkas(y / margin, anchor, nu / margin, corner, steps * margin, *shares)


def descent_ray(model: Model, scaling: Scaling, direction: Array) -> Array | NoRay:
    """A direction near this one along which F falls at a linear rate from any feasible point."""
    columns, linear = scaling.column_scale, model.hints.linear
    length = float(np.abs(direction / columns).max(initial=0.0))
    if not 0 < length < math.inf:
        return NoRay.FAR
    unit = without_dust(direction / length, 1 / columns)
    ray, slope = model.simple.recession(unit, scaling.metric)
    terms, worst = abs(slope) + float(np.abs(linear) @ np.abs(ray)), 0.0
    slope += float(linear @ ray)
    for rate, drift in model.recession(ray, columns):
        if not drift <= SUSPICIOUS_DRIFT:
            return NoRay.FAR
        slope, terms, worst = slope + rate, terms + abs(rate), max(worst, drift)
    if not slope < -LEAST_SLOPE * terms:
        return NoRay.FAR
    if worst > min(DRIFT, DRIFT_OF_SLOPE * -slope / max(terms, scaling.omega * scaling.size)):
        return NoRay.NEAR
    # A drift must be small beside its own row's terms, not only beside the ray's length.
    own_sizes = np.abs(ray) + 1e-12 * columns
    is_sound = all(drift <= OWN_TERMS for _, drift in model.recession(ray, own_sizes))
    return ray if is_sound else NoRay.NEAR
