"""Primal-dual steps whose primal weight sweeps up and down, for total variation on a grid.

No one weight suits a picture. A large one flattens the regions, which closes the gap, and a small
one moves whole regions to their level, which restores stationarity. So the weight rises and falls
again, each time more slowly and to a higher peak, as the parameter of an alternating-direction
method for the Laplace equation does.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator
from concurrent.futures import Executor

import numpy as np

from ...context import Context
from ...points import Estimate, Step, proposing
from .finish import USUAL_ITERATIONS, Price, interior_work
from .iteration import PrimalDual
from .proposals import proposal, with_bounds_priced

# All steps are reflections but one in this many, which damps them. Together they act as a
# relaxation just below 2, with fewer passes over memory.
PLAIN_EVERY = 4
# The weight is held for this many iterations, which spreads the cost of a new metric.
HOLD = 12
# The first sweep has this many weights, and each later one this many times more than the last.
FIRST_SWEEP, LENGTHENING = 10, 1.35
# A sweep starts and ends at this weight. With a lower one, inpainting takes a sweep more.
LEAST_WEIGHT = 1.4
# Curvature damps x's oscillation at a lower weight, which restores stationarity sooner.
LEAST_WEIGHT_IF_CURVED = 0.5
# The least weight is lowered toward this share of the one at which x and y would have moved equally
# far in the last sweep.
BELOW_BALANCE = 0.5
# The rise takes this share of a sweep. Stationarity needs the longer part.
RISE = 0.25
# The lag of w behind x, 1/σ steps, is at least the sweep's length over this. A longer lag gives the
# slow modes of a blur more speed, but they must also settle within the sweep.
LAGS_PER_SWEEP = 50
# After a sweep, an error is still improving if it is at most this share of the last point's. The
# gap is nearly closed within this many tolerances.
IMPROVING, NEARLY_CLOSED = 0.9, 30
# The run ends after this many sweeps in a row that found no better point.
MOST_IDLE_SWEEPS = 3


def swept_steps(
    context: Context, start: Estimate, price: Price, pool: Executor | None
) -> Iterator[Step]:
    model, first = context.model, context.work.iterations
    y = np.zeros(model.rows) if start.y is None else start.y
    method = PrimalDual(context, model, context.scaling.column_scale, start.x, y, pool)
    usual = LEAST_WEIGHT_IF_CURVED if model.has_curvature else LEAST_WEIGHT
    count, least, least_error, idle = FIRST_SWEEP, usual, math.inf, 0
    while idle < MOST_IDLE_SWEEPS:
        before = method.z.copy()
        error = yield from _sweep(context, method, count, least)
        primal, dual, _ = method.squared_lengths(method.z - before)
        if 0 < primal < math.inf and 0 < dual < math.inf:
            balanced = method.weight * math.sqrt(dual / primal)
            least = min(usual, math.sqrt(least * BELOW_BALANCE * balanced))
        idle = 0 if error < least_error else idle + 1
        count, least_error = int(LENGTHENING * count), min(least_error, error)
        done = context.work.iterations - first
        if done > USUAL_ITERATIONS and done > interior_work(price()):
            return


def _sweep(
    context: Context, method: PrimalDual, count: int, least: float
) -> Generator[Step, None, float]:
    """Goes through `count` weights, and returns the last error.

    The peak weight is the number of iterations, since a higher one would need longer to move x.
    Once the gap is closed or nearly so, the last weight is held for as long as the errors improve.
    """
    plain, last = Step(lambda: Estimate(method.x.copy(), method.y)), math.inf
    last_gap = NEARLY_CLOSED * context.tol
    for k in itertools.count(1):
        time = (min(k, count) - 0.5) / count
        height = min(time / RISE, (1 - time) / (1 - RISE))
        weight = least * (HOLD * count / least) ** height
        method.set_weight(weight, min(1.0, LAGS_PER_SWEEP / (HOLD * count)), HOLD // 2)
        for j in range(1, HOLD + 1):
            method.step(reflects=j % PLAIN_EVERY > 0)
            yield plain
        if k < count:
            continue
        x, nu = method.x.copy(), method.subgradient()
        point = proposal(context, x, method.y, method.slack(), nu, weight)
        # The slack stays far from g for long. With an anchor, the gap alone judges that distance.
        point.anchor = point.x
        point = with_bounds_priced(context, point)
        yield proposing(point, penalty=weight)
        found = context.measure(point)
        is_closing = found.gap < max(context.tol, IMPROVING * last_gap)
        if not (is_closing and found.stationarity < IMPROVING * last):
            break
        last, last_gap = found.stationarity, found.gap
    return found.error
