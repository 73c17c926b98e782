"""Algorithm 5's outer loop around accelerated steps; without rows, just those steps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...numerics.operators.base import Array
from ..context import Context
from ..points import Drift, Estimate, Step, proposing
from ..progress import PROGRESS
from ..scaling import LEAST_CURVATURE, Scaling
from ..settings import Settings
from ..subproblem import (
    INEXACTNESS,
    MOST_BOOST,
    PATIENCE,
    PROXIMAL_WEIGHT,
    STALLED,
    Subproblem,
)
from .accelerated import CHECK_EVERY, Accelerated, CheckedStep
from .inward_shift import InwardShift


def augmented_lagrangian_steps(
    context: Context, start: Estimate, scaling: Scaling, settings: Settings
) -> Iterator[Step]:
    model, work, shift = context.model, context.work, InwardShift(context)
    inner = Accelerated(work, settings.gamma0 or 1.0)
    at_origin = np.array_equal(start.x, context.origin[: model.size])
    image = context.origin if at_origin else model.image(start.x)
    gradient = context.gradient_at_origin if at_origin and not model.rows else None
    y, boost = np.zeros(model.rows) if start.y is None else start.y, settings.rho0 or 1.0
    first, rescale_at, last_movement = work.iterations, 0, math.inf
    stall, row_metric = _Stall(first), _row_metric(context, image, scaling)
    least = PROXIMAL_WEIGHT if model.has_quadratic_kernels else LEAST_CURVATURE
    while True:
        last_x = image[: model.size]
        tau = PROXIMAL_WEIGHT / boost * scaling.entry_penalty if model.rows else None
        metric = scaling.curvature + boost * row_metric + least / boost * scaling.entry_penalty
        penalty = boost * scaling.penalty
        problem = Subproblem(model, Estimate(last_x, y), penalty, tau, inward_shift=shift.rows)
        for check in inner.checks(problem, model.simple.conform(metric), image, gradient):
            if not isinstance(check, CheckedStep):
                yield Step(partial(Estimate, check, y))
                continue
            point, found = check.point, context.measure(check.point)
            drift = None
            if stall.is_suspect(work.iterations, found.error, inner.mapping == 0):
                drift = Drift(point.x, point.x - last_x, (point.y - y, point.y))
            yield proposing(point, inner.gamma, boost if model.rows else math.nan, drift)
            shift.update(point)
            last_x = point.x
            if stall.idle > PATIENCE or not math.isfinite(point.at.f):
                return
            if not model.rows:
                # The metric is renewed each time that the iterations have doubled.
                is_due = work.iterations > max(first + CHECK_EVERY, rescale_at)
                if is_due and not model.is_quadratic:
                    break
                continue
            residual = math.sqrt(float(check.residual @ (check.residual / scaling.metric)))
            enough = INEXACTNESS * math.sqrt(check.movement)
            if residual <= enough:
                break
            inner.wanted = inner.mapping * enough / residual
        else:
            return
        image, y, gradient = point.image, point.y, None
        if work.iterations > rescale_at and not model.is_quadratic:
            rescale_at, scaling = 2 * work.iterations - first, context.scaling_at(point)
            row_metric = _row_metric(context, image, scaling)
        if model.rows:
            # A larger penalty needs fewer subproblems, but their iterations grow as its square
            # root. So it is doubled only while the multipliers settle slowly.
            change = 2.0 if check.movement > PROGRESS**2 * last_movement > 0 else 1.0
            boost, last_movement = min(MOST_BOOST, boost * change), check.movement * change


class _Stall:
    """Tells whether the error has stopped falling, each time that the iterations have doubled."""

    def __init__(self, first: int) -> None:
        self._first, self._look_at = first, first
        self._best = self._best_then = self._last = math.inf
        # The number of checks in a row at which nothing moved.
        self.idle = 0

    def is_suspect(self, iterations: int, error: float, is_still: bool) -> bool:
        self._best, is_suspect = min(self._best, error), False
        if iterations >= self._look_at or self.idle:
            is_suspect = not self._best < STALLED * self._best_then
            self._look_at = iterations + max(CHECK_EVERY, iterations - self._first)
            self._best_then = self._best
        self.idle = self.idle + 1 if is_still and error >= self._last else 0
        self._last = error
        return is_suspect


def _row_metric(context: Context, image: Array, scaling: Scaling) -> Array | float:
    """The diagonal of the natural penalties' Hessian."""
    model = context.model
    if not model.rows:
        return 0.0
    return model.column_squares(model.jacobians(model.evaluate(image))[1], scaling.penalty)
