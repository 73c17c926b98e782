"""Halpern's iteration on the reflected step, with restarts, on a working set.

    zₖ = z₀ + k/(k + 1)·(2Tzₖ₋₁ − zₖ₋₁ − z₀)

An *epoch* runs from the anchor z₀ until the residual ‖z − Tz‖ has fallen enough. The next epoch
starts at Tz, with a new primal weight and a new working set. On a linear or quadratic program the
residual then falls linearly (Lu and Yang).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

from ....numerics.operators.base import Array
from ...context import Context
from ...points import Drift, Estimate, Point, Step, proposing
from .finish import USUAL_ITERATIONS, Finish, Price
from .iteration import PrimalDual
from .working_set import WorkingSet

# The residual is computed once in this many iterations.
RESIDUAL_EVERY = 32
# An epoch ends when the residual has fallen to the first share of its first value, or when the
# epoch has taken the second share of all iterations.
SUFFICIENT, LONGEST_EPOCH = 0.3, 0.36
# The weight is multiplied by this power of the ratio of the distances that y and x went in the
# epoch. The whole ratio overshoots on badly scaled programs. The factor is capped, since one of
# the two may have been at rest.
WEIGHT_POWER, MOST_WEIGHT_CHANGE = 0.85, 30.0
# Judging a point takes the work of this many steps on the whole model.
JUDGING_WORK = 10
# The run ends when the error has not halved for USUAL_ITERATIONS, plus this multiple of the
# iterations that it took before.
STALL_MULTIPLE = 3


def restarted_steps(
    context: Context, start: Estimate, price: Price, pool: Executor | None
) -> Iterator[Step]:
    working, weight, counts = WorkingSet(context, start, pool), 1.0, _Counts()
    finish, least_error, stall_at = Finish(context, working, price), math.inf, USUAL_ITERATIONS
    while counts.iterations < stall_at:
        method = working.restarted(weight)
        anchor, before = method.z.copy(), working.estimate()
        point = yield from _epoch(working, method, anchor, counts)
        found, drift = context.measure(point), None
        # The worst row can stand still for long, while the gap shows the progress.
        error = math.sqrt(found.error * max(found.gap, context.tol))
        if error < least_error / 2:
            least_error = error
            stall_at = USUAL_ITERATIONS + (1 + STALL_MULTIPLE) * counts.iterations
        else:
            drift = Drift(point.x, point.x - before.x, (point.y - before.y, point.y))
        yield proposing(point, penalty=weight, drift=drift)
        primal, dual, _ = method.squared_lengths(method.output() - anchor)
        if not math.isfinite(primal + dual):
            return
        if primal and dual and not working.has_violators:
            change = (dual / primal) ** (WEIGHT_POWER / 2)
            weight *= min(MOST_WEIGHT_CHANGE, max(1 / MOST_WEIGHT_CHANGE, change))
        working.renew()
        counts.work += JUDGING_WORK
        yield from finish.steps(counts.work, found)
        if finish.prefers_interior_steps(counts.work, found):
            return


@dataclass
class _Counts:
    iterations: int = 0
    # In steps on the whole model.
    work: float = 0.0


def _epoch(
    working: WorkingSet, method: PrimalDual, anchor: Array, counts: _Counts
) -> Generator[Step, None, Point]:
    """Returns its last point, which has not been proposed."""
    z, plain, judged_at, first = method.z, Step(working.estimate), counts.work, math.inf
    for k in itertools.count(1):
        method.step(reflects=True)
        counts.iterations += 1
        counts.work += working.share
        step = plain
        if k == 1:
            first = _residual(method)
        elif k % RESIDUAL_EVERY == 0:
            is_long = k >= LONGEST_EPOCH * counts.iterations
            is_over = is_long or not _residual(method) > SUFFICIENT * first
            # This interval balances the work of judging against the steps taken past the answer.
            if is_over or counts.work - judged_at > math.sqrt(JUDGING_WORK * counts.work):
                counts.work += JUDGING_WORK
                point, judged_at = working.judge(), counts.work
                if is_over or working.has_violators:
                    break
                step = proposing(point, penalty=method.weight)
        yield step
        z -= anchor
        z *= k / (k + 1)
        z += anchor
    return point


def _residual(method: PrimalDual) -> float:
    """‖z − Tz‖ for the z before the last step, which reflected it in Tz."""
    return math.sqrt(max(sum(method.squared_lengths(method.z - method.output())), 0.0))
