"""Tells a solution from a point that passes only because it has gone very far.

An infimum that is not attained, and constraints that hold only in the limit, both leave points
that pass any tolerance. They show in a direction that stays feasible and keeps helping.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.protocols import Model
from ..numerics.operators.base import Array
from .certificate import Residuals
from .certificate.yardsticks import FLOOR
from .context import Context
from .points import Point
from .progress import NEAR, Progress
from .rays.exactness import without_small_entries
from .scaling import Scaling

# Iterates have run off if they are this many times the data's size, and grew by as much while
# their error fell from near to passing.
RUN_OFF = 100.0
# A ray is probed at its end, and again this many times as far out.
FURTHER = 10.0


def has_levelled_off(context: Context, point: Point | None) -> bool:
    """Whether the residuals are small beside the data, though perhaps not beside their own terms.

    Along exp(−s) the terms fade as fast as the residuals, so the certificate never passes a point.
    """
    if point is None or not context.model.flattens:
        return False
    found, scaling, tol = context.measure(point), context.scaling, context.tol
    columns = np.maximum(found.sizes.columns, NEAR * scaling.small_gradient / scaling.column_scale)
    if not (np.abs(point.residual) <= tol * columns).all():
        return False
    gap = found.complementarity + abs(float(point.residual @ point.x))
    is_feasible = (np.abs(found.violation) <= tol * _row_sizes(context, found)).all()
    return gap <= tol * _unit(context, found) and bool(is_feasible)


def _unit(context: Context, found: Residuals) -> float:
    """The size of the objective, which is that of the data if its terms have faded."""
    varying = max(abs(found.objective - context.model.constant), context.standard.data_size)
    return context.standard.objective_unit(found.objective, varying, math.inf)


def _row_sizes(context: Context, found: Residuals) -> Array:
    return np.maximum(found.sizes.rows, FLOOR * context.scaling.size * context.scaling.row_norms)


def why_not_attained(progress: Progress, point: Point | None) -> str | None:
    """None for a solution; "unattained" if the objective levels off; else "still_falling"."""
    model = progress.context.model
    if point is None or (found := point.residuals) is None or model.is_polyhedral:
        return None
    if model.flattens and model.simple.is_bounded:
        return None
    for ray in _suspect_rays(progress, point):
        if _does_no_harm(progress.context, point, found, ray):
            return "still_falling" if _is_falling(progress, point, found, ray) else "unattained"
    return None


def _is_falling(progress: Progress, point: Point, found: Residuals, ray: Array) -> bool:
    """Further along the ray; or on the way here, since iterates can follow a curve."""
    model, doubt = progress.context.model, NEAR * _unit(progress.context, found)
    here = _probe(model, point, 0.0).objective
    if _probe(model, point, FURTHER**3 * ray).objective < here - doubt:
        return True
    earlier = _before_running_off(progress, point.x)
    if earlier is None:
        return False
    return here < _probe_at(model, earlier, point.y).objective - FURTHER * doubt


def _before_running_off(progress: Progress, x: Array) -> Array | None:
    """The first near iterate, if the iterates have run off from there to x."""
    scaling = progress.context.scaling
    if progress.first_near is None or scaling.reach(x) <= RUN_OFF:
        return None
    earlier = progress.first_near.estimate().x
    return earlier if scaling.reach(x) > RUN_OFF * scaling.reach(earlier) else None


def _suspect_rays(progress: Progress, point: Point) -> Iterator[Array]:
    """Level directions along which the iterates ran off, or a term that flattens keeps helping."""
    model, scaling, x = progress.context.model, progress.context.scaling, point.x
    if (earlier := _before_running_off(progress, x)) is not None:
        ray = _level_ray(model, scaling, x - earlier)
        if ray is not None and _changes_the_model(model, scaling, point, ray):
            yield ray
    may_level_off = model.flattens or scaling.reach(x) > RUN_OFF
    for start in (progress.context.cold_start().x, progress.earlier_x) if may_level_off else ():
        ray = _level_ray(model, scaling, _as_long_as(x, x - start, scaling))
        if ray is not None and _keeps_helping(model, scaling, point, ray):
            yield ray


def _as_long_as(x: Array, move: Array, scaling: Scaling) -> Array:
    """A short move may help only because x is not exactly optimal."""
    reach = scaling.reach(move)
    return move * max(1.0, scaling.reach(x) / reach) if reach else move


def _level_ray(model: Model, scaling: Scaling, direction: Array) -> Array | None:
    """A nearby direction of the same length that stays feasible and costs nothing, if any."""
    columns, linear = scaling.column_scale, model.hints.linear
    length = float(np.abs(direction / columns).max(initial=0.0))
    if not 0 < length < math.inf:
        return None
    direction = without_small_entries(direction, 1 / columns, NEAR**2)
    ray, slope = model.simple.recession(direction / length, scaling.metric)
    if slope + linear @ ray > NEAR * (abs(slope) + np.abs(linear) @ columns):
        return None
    is_feasible = all(drift <= NEAR for _, drift, _ in model.at_infinity(ray, columns))
    return length * ray if is_feasible and np.abs(ray / columns).max() > 0.5 else None


class _Probe(NamedTuple):
    """The model at a point along a ray."""

    # With each violation priced at the size of its multiplier.
    objective: float
    g: Array
    violations: Array


def _probe(model: Model, point: Point, move: Array | float) -> _Probe:
    return _probe_at(model, point.x + move, point.y)


def _probe_at(model: Model, x: Array, y: Array) -> _Probe:
    at = model.evaluate(model.image(x), False)
    terms = sum(block.value(at.g[block.span]) for block in model.blocks)
    misses = at.g - model.project_domain(at.g)
    objective = at.f + model.simple.value(x) + terms + float(np.abs(y) @ np.abs(misses))
    return _Probe(objective, at.g, np.sqrt(model.pooled(misses**2)))


def _changes_the_model(model: Model, scaling: Scaling, point: Point, ray: Array) -> bool:
    """Iterates may also wander in a direction that changes nothing, as repeated columns leave."""
    rows = np.abs(_probe(model, point, ray).g - point.at.g) / scaling.row_norms
    felt = max(rows.max(initial=0.0) / scaling.size, scaling.reach(ray * model.simple.is_involved))
    return felt > NEAR * scaling.reach(ray)


def _does_no_harm(context: Context, point: Point, found: Residuals, ray: Array) -> bool:
    """Columns that nearly cancel also give a long and nearly level direction, but it ends."""
    here, there = (_probe(context.model, point, move) for move in (0.0, ray))
    is_as_low = there.objective <= here.objective + NEAR * _unit(context, found)
    return is_as_low and bool((there.violations <= NEAR * _row_sizes(context, found)).all())


def _keeps_helping(model: Model, scaling: Scaling, point: Point, ray: Array) -> bool:
    """Whether F falls along the ray through a term that flattens, or a flattening row eases."""
    here, near, far = (_probe(model, point, length * ray) for length in (0.0, 1.0, FURTHER))
    unit = ray / np.abs(ray / scaling.column_scale).max()
    keeps_falling = far.objective <= near.objective < here.objective
    if keeps_falling and model.moves_a_flattening_term(unit, scaling.column_scale):
        return True
    # Far from the data, any term may level off, as a norm does along its asymptote.
    is_slowing = near.objective - far.objective < 2 * (here.objective - near.objective)
    if keeps_falling and is_slowing and scaling.reach(point.x) > RUN_OFF:
        return True
    # What fades as 1/t falls by the factor FURTHER. Half of that fall counts as fading.
    faded = 2 / FURTHER
    fades = (far.violations > 0) & (far.violations < faded * here.violations)
    # At a solution, no level direction could give room to a row that has a multiplier.
    binds = np.abs(point.y) * scaling.row_norms > NEAR * scaling.omega * scaling.size
    eases = point.y * (near.g - here.g) < 0
    levels_off = np.abs(far.g - near.g) < faded * np.abs(near.g - here.g)
    return bool((model.flattening_rows & (fades | (binds & eases & levels_off))).any())
