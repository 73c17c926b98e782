"""Judges the iterates of a method that the user wrote.

The certificate is applied to each iterate as it was yielded. No step of ours improves the point,
so a method ends `optimal` only if it reaches a solution by itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._support import statuses
from ..numerics.operators.base import Array
from . import verdict
from .context import Context
from .driver import Driver
from .monitor import LimitReached, Monitor
from .origin import LARGEST
from .outcome import Outcome
from .paper.callables import norm
from .points import Estimate, Point, proposing
from .progress import Progress
from .schedule import SCHEDULE
from .settings import Settings

# A run without `max_iter` gives up once the later half of its iterations has left the error above
# this share of what it was, but not before so many iterations or ten times as many gradients.
STALLED_SHARE, LEAST_ITERATIONS = 0.99, 2000


def follow(
    context: Context,
    monitor: Monitor,
    name: str,
    iterates_from: Callable[[Array], Iterator[Estimate]],
    start: Estimate | None,
    may_give_up: bool,
) -> Outcome:
    """`monitor` counts the method's own work, and `context.work` that of judging it."""
    # From a start that passes, such as the last solve's answer, any method would end `optimal`.
    if start is None or context.measure(_as_yielded(context, start)).error <= context.tol:
        start = context.cold_start()
    judge = Judge(Progress(context, start), monitor, name)
    try:
        outcome = judge.follow(iterates_from(_in_domain(context, start.x)), may_give_up)
    except LimitReached as limit:
        outcome = Outcome(statuses.USER_LIMIT, str(limit))
    except KeyboardInterrupt:
        outcome = Outcome(statuses.USER_LIMIT, "interrupt")
    best = judge.progress.best
    # Far from the solution the relative errors rank points poorly. Where every point is feasible,
    # the objective does it better.
    is_unconstrained = not any(block.is_constraint for block in context.model.blocks)
    if outcome.status == statuses.USER_LIMIT and is_unconstrained:
        best = judge.lowest or best
    outcome.point, outcome.metric = best or _as_yielded(context, start), context.scaling.metric
    return outcome


class Judge:
    """Measures and records each iterate, until one passes or the run must end."""

    def __init__(self, progress: Progress, monitor: Monitor, name: str) -> None:
        self.progress, self.monitor, self.name = progress, monitor, name
        # The point with the lowest objective.
        self.lowest: Point | None = None

    def follow(self, iterates: Iterator[Estimate], may_give_up: bool) -> Outcome:
        progress, monitor = self.progress, self.monitor
        while (limit := monitor.limit()) is None:
            if (estimate := next(iterates, None)) is None:
                return Outcome(statuses.USER_LIMIT, "stepper_ended")
            progress.context.work.iterations = monitor.iterations = monitor.iterations + 1
            x, y = estimate.x, estimate.y
            if not x @ x + (0 if y is None else y @ y) < LARGEST**2:
                return Outcome(statuses.USER_LIMIT, "diverged")
            if self._add(estimate) is progress.best and progress.certify_best():
                return verdict.passed(progress, _default_driver(monitor).solve_auxiliary)
            if may_give_up and _has_stalled(progress.errors, monitor.gradient_evaluations):
                return Outcome(statuses.USER_LIMIT, "stalled")
        return Outcome(statuses.USER_LIMIT, limit)

    def _add(self, estimate: Estimate) -> Point:
        context, x = self.progress.context, estimate.x
        point = _as_yielded(context, estimate)
        self.progress.add(proposing(point))
        found = context.measure(point)
        if found.objective <= (context.measure(self.lowest).objective if self.lowest else math.inf):
            self.lowest = point
        feasibility = math.hypot(norm(found.violation), norm(x - point.x))
        figures = found.objective, norm(point.residual), feasibility
        self.monitor.record(self.name, x, *figures, multipliers=estimate.y)
        return point


def _default_driver(monitor: Monitor) -> Driver:
    """For the verdict's own questions about the model, which are not the stepper's work."""
    clock = Monitor(time_limit=monitor.time_limit, started=monitor.started)
    return Driver(SCHEDULE, Settings(), clock)


def _has_stalled(errors: list[tuple[int, float]], gradients: int) -> bool:
    """`errors` has the least error so far, for each iteration."""
    is_early = len(errors) < 10 or max(len(errors), gradients / 10) < LEAST_ITERATIONS
    return not is_early and errors[-1][1] >= STALLED_SHARE * errors[len(errors) // 2][1]


def _in_domain(context: Context, x: Array) -> Array:
    return context.model.simple.project_domain(x, 1 / context.scaling.metric)


def _as_yielded(context: Context, estimate: Estimate) -> Point:
    """The measured point at x. Its subgradient of P is taken one proximal gradient step away."""
    model, scaling, metric = context.model, context.scaling, context.scaling.metric
    x = _in_domain(context, estimate.x)
    image = model.image(x)
    at = model.evaluate(image)
    y = slack = at.g
    if model.rows:
        given = np.zeros(model.rows) if estimate.y is None else estimate.y
        slack, y = model.conjugate_pair(at.g, given, scaling.penalty)
    gradient = model.pullback(model.covector(at, y))
    # A matrix prox would raise an error on a gradient that has overflowed.
    forward = x - gradient / metric if np.isfinite(gradient).all() else x
    anchor = model.simple.prox(forward, 1 / metric)
    nu = model.simple.nearest_subgradient(anchor, -gradient, metric * (forward - anchor))
    point = Point(x, image, at, y, slack, nu, gradient + nu, anchor)
    point.entry_rounding = model.simple.rounding(anchor, nu, metric)
    # An iterate outside dom P is infeasible, even if its projection happens to be the solution.
    if distance := np.abs(estimate.x - x).max():
        found = context.measure(point)
        found.feasibility = max(found.feasibility, distance / (np.abs(x).max() or scaling.size))
    context.measure(point)
    return point
