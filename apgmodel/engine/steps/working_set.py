"""Solves for a few entries at a time, where most of the answer lies at a kink or a bound."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...model.protocols import Model
from ..context import Context, SolvePart
from ..points import Drift, Estimate, Step, proposing

# Smaller models gain less than each round's set-up costs.
LEAST_SIZE, LEAST_COST = 400, 1e6
# A working set begins with so many entries, and gains nothing beyond this share of them all.
FIRST_SIZE, LARGEST_SHARE = 100, 0.4
# A large model's first set has one in this many entries, since its answer will have more too.
FIRST_ONE_IN = 100
# Growth by half reaches any size in fewer rounds than this, so more mean that the sets cycle.
MOST_ROUNDS = 30
# The copy of the chosen columns may take the memory of this many images.
MOST_IMAGES = 22
# The set grows by this factor unless the error fell to this share.
GROWTH, PROGRESS = 1.5, 0.3
# It holds the violators and so many spare entries, up to this multiple of the support. Most
# violators of an early round are not in the answer.
SPARE, MOST_OVER_SUPPORT = 20, 2
# A set needs this multiple of the support and so many more entries, or rounds gain too little.
LEAST_OVER_SUPPORT, LEAST_SPARE = 1.2, 5
# The next round is likely the last if the violators are at most this share of the support, plus
# so many. It is solved to this share of the tolerance, since the whole model's sizes differ.
FEW_VIOLATORS, STRAY_VIOLATORS, LAST_ROUND = 0.2, 10, 0.5
# A set that is known to miss some entries is solved only to this share of the error.
ROUGH = 0.01


def largest_working_set(model: Model) -> int:
    """Zero if working sets do not suit the model."""
    if model.size < LEAST_SIZE or model.cost < LEAST_COST:
        return 0
    largest = min(int(LARGEST_SHARE * model.size), model.largest_working_set(MOST_IMAGES))
    return largest if largest >= FIRST_SIZE else 0


def working_set_steps(context: Context, start: Estimate, solve: SolvePart) -> Iterator[Step]:
    """Ends if too many entries turn out to move."""
    model, size, last_error, drift = context.model, 0, math.inf, None
    point, largest = context.at_entries(start.x), largest_working_set(model)
    for _ in range(MOST_ROUNDS):
        yield proposing(point, drift=drift)
        error, room = (
            context.measure(point).error,
            model.slack_in_subgradient(point.x, point.subgradient),
        )
        is_free = np.isnan(room)
        violators, support = int(np.count_nonzero(point.residual[~is_free])), int(is_free.sum())
        size = size if error < PROGRESS * last_error else int(GROWTH * size)
        needed = min(MOST_OVER_SUPPORT * support, support + violators + SPARE)
        size = min(max(size, needed, FIRST_SIZE, model.size // FIRST_ONE_IN), largest)
        if LEAST_OVER_SUPPORT * support + LEAST_SPARE > size or not math.isfinite(error):
            return
        # Entries that are nearly violators come next, so that few rounds are needed.
        scores = (np.abs(point.residual) - room) / np.sqrt(context.scaling.metric)
        entries = np.sort(np.argpartition(-np.where(is_free, np.inf, scores), size)[:size])
        is_complete = violators <= min(size - support, FEW_VIOLATORS * support + STRAY_VIOLATORS)
        tol = max(LAST_ROUND * context.tol, 0.0 if is_complete else ROUGH * min(1.0, error))
        values, ray = solve(model.restricted(entries, point.image), Estimate(point.x[entries]), tol)
        x, last_error = point.x.copy(), error
        x[entries] = x[entries] if values is None else values
        drift = None if ray is None else Drift(x, np.bincount(entries, ray, model.size))
        point = context.at_entries(x)
