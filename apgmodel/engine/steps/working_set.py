"""Solves for a few entries at a time, where most of the answer lies at a kink or a bound.

A working set holds the *support*, which is the entries off their kinks and bounds, and the
*violators*, whose gradient would move them off.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...model.protocols import Model
from ...numerics.operators.base import Array
from ...numerics.prices import CHUNK
from ..context import Context
from ..points import Drift, Estimate, Step, proposing
from ..subproblem import Subproblem
from .accelerated import SMALL_COST, Accelerated, CheckedStep

# A working set begins with so many entries, since fewer are no cheaper. Beyond this share of them
# all, it gains too little to pay for the steps that an ill-conditioned model wastes on it.
FIRST_SIZE, LARGEST_SHARE = 100, 0.4
# The copy of the chosen columns may take the memory of this many images, or else one CHUNK.
MOST_IMAGES = 22
# A round whose set cannot hold all the violators is solved only to this share of the error.
ROUGH = 0.01
# A round takes at most this many accelerated steps. A set that needs more is ill-conditioned.
PLAIN_STEPS = 100


def largest_working_set(model: Model) -> int:
    """Zero if working sets do not suit the model."""
    if model.cost < SMALL_COST:
        return 0
    images = max(MOST_IMAGES, CHUNK // len(model.offsets))
    largest = min(int(LARGEST_SHARE * model.size), model.largest_working_set(images))
    return largest if largest >= FIRST_SIZE else 0


def working_set_steps(context: Context, start: Estimate) -> Iterator[Step]:
    """Ends if too many entries turn out to move."""
    model, work, size, drift = context.model, context.work, 0, None
    point, largest = context.at_entries(start.x), largest_working_set(model)
    inner, first = Accelerated(work, 1.0), work.iterations
    # A set that doubles needs log₂ n rounds. Many more mean that the sets cycle.
    for _ in range(2 * largest.bit_length()):
        yield proposing(point, drift=drift)
        found = context.measure(point)
        error, room = found.error, model.slack_in_subgradient(point.x, point.subgradient)
        is_free = np.isnan(room)
        violators, support = int(np.count_nonzero(point.residual[~is_free])), int(is_free.sum())
        # Most violators of an early round are not in the answer, so the set at most doubles.
        needed = support + min(support, 2 * violators)
        size = min(max(size, needed, FIRST_SIZE), largest)
        if 2 * support > largest or not math.isfinite(error):
            return
        # Entries that are nearly violators come next, so that few rounds are needed.
        scores = (np.abs(point.residual) - room) / np.sqrt(context.scaling.metric)
        entries = np.sort(np.argpartition(-np.where(is_free, np.inf, scores), size)[:size])
        is_complete = violators <= size - support
        tol = max(context.tol, 0.0 if is_complete else ROUGH * min(1.0, error))
        part, x = model.restricted(entries, point.image), point.x.copy()
        allowed = tol * found.stationarity / error * found.sizes.columns[entries]
        metric = context.scaling.smooth_metric[entries]
        x[entries], is_solved = _plain_steps(inner, part, x[entries], metric, allowed)
        if not is_solved:
            if size > model.largest_working_set(MOST_IMAGES):
                # The whole model is small enough to factor once, and not a set in every round.
                return
            # A factorization may cost as much as the steps so far.
            answer = context.factor_part(part, tol, work.iterations - first)
            x[entries] = x[entries] if answer is None else answer.x
        drift = None if is_solved else Drift(x, x - point.x)
        point = context.at_entries(x)


def _plain_steps(
    inner: Accelerated, part: Model, x: Array, metric: Array, allowed: Array
) -> tuple[Array, bool]:
    """The last x, and whether its residual is within `allowed`.

    Nothing is scaled, priced or certified for these steps, which would cost more than they do.
    """
    problem = Subproblem(part, Estimate(x), np.zeros(0))
    for check in islice(inner.checks(problem, metric, part.image(x)), PLAIN_STEPS):
        x = check.point.x if isinstance(check, CheckedStep) else check
        if isinstance(check, CheckedStep):
            if (excess := float(np.max(np.abs(check.residual) / allowed))) <= 1:
                return x, True
            inner.wanted = inner.mapping / excess
        if inner.work.limit():
            break
    return x, False
