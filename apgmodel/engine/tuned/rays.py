"""Checks whether a direction proves that there is no feasible point, or no lower bound."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..monitor import Array
from .certificate import Point
from .scale import Scale

if TYPE_CHECKING:
    from ...model.evaluation import Evaluation
    from ...model.model import Model

# A Farkas ray must exclude all points up to this many times the size of the data and the iterate,
# or up to the second figure if each entry of its residual also cancels that well.
RADIUS, CANCELLED_RADIUS = 1e10, 1e7
# A ray of descent may leave the domain by this share of its length.
DRIFT = 1e-10
# Each row or column of a ray must also hold to this share of its own terms, once the ray's
# entries below the second figure are dropped.
CHAIN, DUST = 1e-3, 1e-9
# Within these figures a ray is worth a solve of its own.
SUSPICIOUS_RADIUS, SUSPICIOUS_DRIFT = 30.0, 3e-3
# Projecting from this many times the model's size away gives a normal along the direction.
LEVER = 1e6
# A set that is no cone may go on bending far beyond that, as a logarithm's does.
ASYMPTOTE = 1e90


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


def _without_dust(direction: Array, units: Array) -> Array:
    return direction * (np.abs(direction * units) > DUST)


def farkas_ray(model: Model, scale: Scale, point: Point, direction: Array) -> Farkas | bool:
    """The ray if it holds; otherwise whether it nearly does."""
    at, x = point.at, point.x
    size = max(scale.size, float(np.abs(x / scale.spread).max(initial=0.0)))
    if model.is_in_curved_set.any():
        # Such a set has a unit of its own, however small the data are.
        size = max(size, float((1 / scale.row_norms[model.is_in_curved_set]).max()))
    length = float(np.abs(direction * scale.row_norms).max())
    if not 0 < length < math.inf:
        return False
    direction = _without_dust(direction, scale.row_norms / length)
    stretch = LEVER * size / length * scale.row_norms**2
    stretch[model.is_in_curved_set] *= ASYMPTOTE
    far = point.slack + stretch * direction
    anchor = model.project_domain(far)
    y = (far - anchor) / stretch
    pull = model.pullback(model.covector(at, y, 0.0))
    steps = LEVER * size / length / model.simple.conform(scale.spread**-2)
    source = x - steps * pull
    corner = model.simple.trace(source, steps, domain_only=True).x
    nu = (source - corner) / steps
    margin = float(y @ (at.g - anchor) - nu @ (corner - x))
    terms = np.abs(y) @ (np.abs(at.g) + np.abs(model.offsets) + np.abs(anchor))
    terms += np.abs(nu) @ (np.abs(corner) + np.abs(x))
    if not margin > 1e-9 * terms:
        return False
    residual = np.abs(pull + nu)
    radius = margin / (size * float(residual @ scale.spread) + 1e-300)
    if radius < CANCELLED_RADIUS:
        return radius > SUSPICIOUS_RADIUS
    # A residual that is small only beside other columns may be the end of a long chain.
    arguments, rows = model.jacobians(at)
    sizes = np.sqrt(model.column_squares(rows, y * y))
    if model.curved:
        sizes += model.without_objective().curvature(at, y, arguments) * size * scale.spread
    share = CHAIN if radius >= RADIUS else 1 / CANCELLED_RADIUS
    if (residual > share * sizes + 1e-14 * length / scale.spread).any():
        return True
    shares = np.abs(y * scale.row_norms) / length, np.abs(nu * scale.spread) / length
    return Farkas(y / margin, anchor, nu / margin, corner, steps * (margin / LEVER), *shares)


def descent_ray(model: Model, scale: Scale, direction: Array) -> Array | bool:
    """A direction near this one along which F falls at a linear rate from any feasible point.

    Failing that, whether there nearly is one.
    """
    length = float(np.abs(direction / scale.spread).max(initial=0.0))
    if not 0 < length < math.inf:
        return False
    direction = _without_dust(direction / length, 1 / scale.spread)
    ray, slope = model.simple.recession(direction, scale.stiffness)
    terms, worst = abs(slope) + float(np.abs(model.linear) @ np.abs(ray)), 0.0
    slope += float(model.linear @ ray)
    for rate, drift in model.recession(ray, scale.spread):
        if not drift <= SUSPICIOUS_DRIFT:
            return False
        slope, terms, worst = slope + rate, terms + abs(rate), max(worst, drift)
    if not slope < -1e-7 * max(terms, float((np.abs(model.linear) * scale.spread).max())):
        return False
    if worst > DRIFT:
        return True
    # A drift that is small only beside other entries may be the end of a long chain.
    own_sizes = np.abs(ray) + 1e-12 * scale.spread
    return ray if all(drift <= CHAIN for _, drift in model.recession(ray, own_sizes)) else True


def keeps_falling(model: Model, scale: Scale, point: Point, direction: Array) -> bool:
    """Whether F falls along a feasible ray from an optimal point, which is then not the limit."""
    length = float(np.abs(direction / scale.spread).max(initial=0.0))
    if not 0 < length < math.inf:
        return False
    ray, slope = model.simple.recession(direction / length, scale.stiffness)
    if slope + model.linear @ ray > 1e-3 * (abs(slope) + np.abs(model.linear) @ scale.spread):
        return False

    def objective(x: Array, at: Evaluation) -> float:
        terms = sum(block.value(at.g[block.span]) for block in model.blocks)
        return at.f + model.simple.value(x) + terms

    further = point.x + length * ray
    if not objective(further, model.evaluate(model.image(further), False)) < objective(
        point.x, point.at
    ):
        return False
    stays_inside = all(drift <= 1e-3 for _, drift in model.recession(ray, scale.spread))
    return stays_inside and model.moves_a_flattening_term(ray, scale.spread)
