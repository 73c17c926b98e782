"""Tells a solution from a point that passes only because it has gone very far.

An infimum that is not attained, and constraints that hold only in the limit, both leave points
that pass any tolerance. They show in a direction that stays feasible and keeps helping.
"""

from __future__ import annotations

import math

import numpy as np

from ..model.protocols import Model
from ..numerics.operators.base import Array
from .certificate import Residuals
from .points import Point
from .progress import NEAR, Progress
from .scaling import Scaling

# A direction counts as staying feasible if it leaves the constraints by no more than this share.
DRIFT = 1e-3
# Iterates run off if they are this many times the data's size, and grew by the second factor
# while their error fell from near to passing.
FAR, GROWTH = 100.0, 8.0
# A violation fades if so many times further on it has fallen to this share, but not to zero.
FURTHER, FADED = 10.0, 0.2


def is_only_a_limit(progress: Progress) -> bool:
    model, scaling, point = progress.context.model, progress.context.scaling, progress.best
    if point is None or (found := point.residuals) is None or model.is_polyhedral:
        return False
    if progress.first_near is not None and scaling.reach(point.x) > FAR:
        earlier = progress.first_near.estimate().x
        has_grown = scaling.reach(point.x) > GROWTH * scaling.reach(earlier)
        ray = _level_ray(model, scaling, point.x - earlier) if has_grown else None
        if ray is not None and _does_no_harm(model, point, found, ray):
            return True
    if not model.flattens:
        return False
    starts = progress.context.cold_start().x, progress.earlier_x
    rays = (_level_ray(model, scaling, point.x - x) for x in starts)
    return any(ray is not None and _keeps_helping(model, scaling, point, ray) for ray in rays)


def _level_ray(model: Model, scaling: Scaling, direction: Array) -> Array | None:
    """A nearby direction of the same length that stays feasible and costs nothing, if any."""
    columns, linear = scaling.column_scale, model.hints.linear
    length = float(np.abs(direction / columns).max(initial=0.0))
    if not 0 < length < math.inf:
        return None
    ray, slope = model.simple.recession(direction / length, scaling.metric)
    if slope + linear @ ray > DRIFT * (abs(slope) + np.abs(linear) @ columns):
        return None
    is_feasible = all(drift <= DRIFT for _, drift in model.recession(ray, columns))
    return length * ray if is_feasible and np.abs(ray / columns).max() > 0.5 else None


def _objective_and_violations(model: Model, x: Array) -> tuple[float, Array]:
    at = model.evaluate(model.image(x), False)
    terms = sum(block.value(at.g[block.span]) for block in model.blocks)
    squares = model.pooled((at.g - model.project_domain(at.g)) ** 2)
    return at.f + model.simple.value(x) + terms + model.constant, np.sqrt(squares)


def _does_no_harm(model: Model, point: Point, found: Residuals, ray: Array) -> bool:
    """Columns that nearly cancel also give a long and nearly level direction, but it ends."""
    objective, violations = _objective_and_violations(model, point.x + ray)
    is_as_low = objective <= found.objective + NEAR * found.unit
    return is_as_low and bool((violations <= NEAR * found.sizes.rows).all())


def _keeps_helping(model: Model, scaling: Scaling, point: Point, ray: Array) -> bool:
    """Whether F falls along the ray through a term that flattens, or a violation fades."""
    objective, here = _objective_and_violations(model, point.x)
    unit = ray / np.abs(ray / scaling.column_scale).max()
    is_lower = _objective_and_violations(model, point.x + ray)[0] < objective
    if is_lower and model.moves_a_flattening_term(unit, scaling.column_scale):
        return True
    there = _objective_and_violations(model, point.x + FURTHER * ray)[1]
    return bool((model.flattening_rows & (there > 0) & (there < FADED * here)).any())
