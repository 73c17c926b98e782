"""When first-order steps are expected to win, and when they have become too slow.

Each rule takes the *price* of a solve by second-order steps, counted in first-order iterations of
the same work. The price is a function, because computing it may cost more than the steps do.
"""

from __future__ import annotations

import math

import numpy as np

from ..numerics.operators.algebra import prefers_dense
from .context import Context
from .progress import Progress
from .steps.accelerated import SMALL_COST
from .steps.primal_dual import Price, is_picture, is_tightly_knit, suits_primal_dual

# The iterations that accelerated steps need at best: without rows, with rows, and with rows where
# curvature does not hold x.
FREE_ITERATIONS, COUPLED_ITERATIONS, FLAT_ITERATIONS = 40, 300, 1500
# Accelerated steps get this many iterations before their rate is judged; a large model twice that.
FIRST_LOOK = 15
# Early progress understates the later rate, above all while a support is being found. So
# first-order steps get this share of the price, without and with rows.
FREE_TRIAL, COUPLED_TRIAL = 0.3, 0.05
# A model with fewer entries and rows is factored at once. A larger one starts with primal-dual
# steps if the price is above this.
LEAST_PRIMAL_DUAL_SIZE, PRIMAL_DUAL_ITERATIONS = 2000, 1000
# They are many, so each must be light: at most this much work besides the products, for each entry
# and row. The projection on a matrix cone or an exponential cone takes more.
MOST_ENTRY_WORK = 200


def starts_primal_dual(context: Context, price: Price) -> bool:
    """Whether primal-dual steps should come before second-order ones."""
    model = context.model
    if not suits_primal_dual(context) or model.size + model.rows < LEAST_PRIMAL_DUAL_SIZE:
        return False
    if model.cost - 2 * model.map_cost > MOST_ENTRY_WORK * len(context.origin):
        return False
    if is_picture(context):
        return True
    # Ordering a large, tightly knit pattern can take longer than solving the model without it.
    is_sparse = not prefers_dense((model.rows, model.size), model.entries)
    if model.cost >= SMALL_COST and is_sparse and is_tightly_knit(context):
        return True
    return price() > PRIMAL_DUAL_ITERATIONS


def primal_dual_is_slow(progress: Progress, price: Price) -> bool:
    """Whether second-order steps should take over. It is asked after every step."""
    done = progress.iterations
    return done > 3 * PRIMAL_DUAL_ITERATIONS and done > 4 * price()


def starts_accelerated(context: Context, price: Price) -> bool:
    """Whether accelerated or quasi-Newton steps should come before second-order ones."""
    model = context.model
    if model.rows:
        is_held = model.rows <= model.size and 2 * np.count_nonzero(model.is_curved) >= model.size
        return price() > (COUPLED_ITERATIONS if is_held else FLAT_ITERATIONS)
    if model.cost >= SMALL_COST or (model.has_curvature and not model.simple.is_zero):
        return True
    return price() > FREE_ITERATIONS


def accelerated_is_slow(progress: Progress, price: Price) -> bool:
    """Whether the rate so far predicts more work than the price. It is asked after every step."""
    if not progress.has_new_point:
        return False
    model, (done, error) = progress.context.model, progress.errors[-1]
    if progress.passes or done < FIRST_LOOK * (1 if model.cost < SMALL_COST else 2):
        return False
    # The rate over the later half of the run predicts what remains.
    older = (pair for pair in reversed(progress.errors) if pair[0] <= done / 2)
    then, earlier = next(older, progress.errors[0])
    rate = math.log(earlier / error) / max(1, done - then) if error < earlier else 0.0
    remaining = math.log(error / progress.context.tol) / rate if rate > 0 else math.inf
    if remaining < FREE_ITERATIONS and not (rate == math.inf or done > 10 * FREE_ITERATIONS):
        return False
    budget = price()
    trial = (COUPLED_TRIAL if model.rows else FREE_TRIAL) * budget
    return (remaining > 0.5 * budget and done > trial) or done > 1.5 * budget
