"""Algorithm 5's outer loop around tuned first-order steps; without rows, just those steps."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..monitor import Array
from ..settings import Settings
from .accelerated import Accelerated
from .certificate import Point, Verdict
from .search import Search, Start
from .subproblem import Subproblem

# A subproblem ends when its residual is this share of the distance from its centre.
INEXACTNESS = 0.5
PROXIMAL_WEIGHT = 1e-8
# The run is given up after this many checks in a row at which nothing moved.
MOST_IDLE = 10
# The penalty stops rising when feasibility is this far ahead of stationarity.
LEAD = 30.0


def run_first_order(
    search: Search,
    start: Start,
    settings: Settings,
    should_leave: Callable[[Verdict], bool],
    margin: float = 1.0,
) -> Point | None:
    """Returns the last point when `should_leave` says so or when progress ends."""
    model, monitor = search.model, search.monitor
    stepper = Accelerated(monitor, settings.gamma0 or 1.0, max(settings.delta, 0.7))
    at_origin = np.array_equal(start.x, search.origin[: model.size])
    image = search.origin if at_origin else model.image(start.x)
    gradient = search.gradient_at_origin if at_origin and not model.rows else None
    y = np.zeros(model.rows) if start.y is None else start.y
    boost, idle, point, rescale_at = settings.rho0 or 1.0, 0, None, 0
    first = monitor.iterations
    look_at, looked_error = first + 5, math.inf
    last_error, last_movement, metric_key = math.inf, math.inf, None
    while True:
        scale, centre, began = search.scale, image[: model.size], monitor.iterations
        penalty = boost * scale.penalty
        if metric_key is not scale:
            metric_key, rows = scale, _row_stiffness(search, image, scale.penalty)
        tau = PROXIMAL_WEIGHT / boost * scale.coupling if model.rows else None
        # Curvature may appear where there is none yet, unless f is quadratic.
        least = PROXIMAL_WEIGHT if model.has_quadratic_kernels else 1e-4
        metric = scale.curvature + boost * rows + least / boost * scale.coupling
        problem = Subproblem(model, centre, y, penalty, tau, search.margin)
        last_x = centre
        for check in stepper.checks(problem, model.simple.conform(metric), image, gradient):
            point = check.point
            verdict = search.consider(
                point, "apg", stepper.gamma, boost if model.rows else math.nan, margin
            )
            if monitor.iterations >= look_at or idle:
                if not search.best_error < 0.2 * looked_error:
                    search.look_for_rays(verdict, point.x - last_x, point.y - y)
                look_at = monitor.iterations + 10 + (monitor.iterations - first) // 4
                looked_error = search.best_error
            idle = idle + 1 if stepper.mapping == 0 and verdict.error >= last_error else 0
            last_error, last_x = verdict.error, point.x
            if should_leave(verdict) or idle > MOST_IDLE or not math.isfinite(point.at.f):
                return point
            if not model.rows:
                if not model.is_quadratic and monitor.iterations > max(first + 30, rescale_at):
                    break
                continue
            residual = math.sqrt(float(check.residual @ (check.residual / scale.stiffness)))
            enough = INEXACTNESS * math.sqrt(check.movement)
            if residual <= enough:
                break
            stepper.wanted = stepper.mapping * enough / residual
        else:
            return point
        image, y, gradient, stepper.wanted = point.image, point.y, None, 0.0
        if not model.rows:
            stepper.momentum = None
        if monitor.iterations > rescale_at:
            rescale_at = 2 * monitor.iterations - first
            search.rescale(point)
        if model.rows:
            progress = math.sqrt(check.movement / last_movement) if last_movement else 0.0
            change = _penalty_change(progress, monitor.iterations - began, verdict)
            boost, last_movement = min(1e8, max(1e-4, boost * change)), check.movement * change


def _row_stiffness(search: Search, image: Array, penalty: Array) -> Array | float:
    model = search.model
    if not model.rows:
        return 0.0
    return model.column_squares(model.jacobians(model.evaluate(image))[1], penalty)


def _penalty_change(progress: float, iterations: int, verdict: Verdict) -> float:
    """A larger penalty buys outer progress with inner iterations, which grow as its root."""
    lead = verdict.stationarity / max(verdict.feasibility, 1e-300)
    if lead > LEAD and iterations > 10:
        return 0.7 if lead > 3 * LEAD else 1.0
    if progress > 0.7:
        return 2.0
    return 0.7 if progress < 0.2 and iterations > 20 else 1.0
