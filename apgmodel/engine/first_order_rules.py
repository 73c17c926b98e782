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
from .steps.primal_dual import (
    LEAST_SIZE,
    TRIAL,
    USUAL_ITERATIONS,
    Pattern,
    Price,
    is_picture,
    suits_primal_dual,
)

# The iterations that accelerated steps need at best: without rows, with rows, and with rows where
# curvature does not hold x.
FREE_ITERATIONS, COUPLED_ITERATIONS, FLAT_ITERATIONS = 40, 300, 1000
# With rows, accelerated steps get only this share of the price as a trial, since they seldom
# recover from a slow start.
COUPLED_TRIAL = 0.05
# A price that is guessed from the pattern's cycles is too low by less than this factor.
GUESS_ERROR = 10
# A linear program with this many entries for each row, and in all, has a working set that is far
# cheaper to factor than the whole.
WIDE, WIDE_SIZE = 20, 10_000
# Primal-dual steps are many, so each must be light: at most this much work besides the products,
# for each entry and row. The projection on a matrix cone or an exponential cone takes more.
MOST_ENTRY_WORK = 280


def _is_large_and_light(context: Context) -> bool:
    """Whether primal-dual steps are the first-order steps of choice."""
    model = context.model
    if not suits_primal_dual(context) or model.size + model.rows < LEAST_SIZE:
        return False
    return model.cost - 2 * model.map_cost <= MOST_ENTRY_WORK * len(context.origin)


def starts_primal_dual(context: Context, price: Price) -> bool:
    """Whether primal-dual steps should come before second-order ones."""
    if not _is_large_and_light(context):
        return False
    model = context.model
    is_sparse = not prefers_dense((model.rows, model.size), model.entries)
    is_wide = model.size >= WIDE * model.rows and not model.has_curvature
    # In a loop the whole is lifted and ordered only once, and interior steps start warm.
    is_wide = is_wide and model.size >= WIDE_SIZE and not context.warm.solves
    if (is_wide and is_sparse) or is_picture(context):
        return True
    pattern = Pattern(model)
    if GUESS_ERROR * pattern.guessed_price < USUAL_ITERATIONS:
        return False
    # Ordering a pattern that fills in can take longer than solving the model without it.
    fills_in = is_sparse and pattern.guessed_price > USUAL_ITERATIONS and pattern.is_tightly_knit()
    return fills_in or price() > USUAL_ITERATIONS


def starts_accelerated(context: Context, price: Price) -> bool:
    """Whether accelerated or quasi-Newton steps should come before second-order ones."""
    model = context.model
    if model.rows:
        is_held = model.rows <= model.size and 2 * np.count_nonzero(model.is_curved) >= model.size
        if is_held:
            return price() > COUPLED_ITERATIONS
        return not _is_large_and_light(context) and price() > FLAT_ITERATIONS
    if model.cost >= SMALL_COST or (model.has_curvature and not model.simple.is_zero):
        return True
    return price() > FREE_ITERATIONS


def accelerated_is_slow(progress: Progress, price: Price) -> bool:
    """Whether the rate so far predicts more work than the price. It is asked after every step."""
    if progress.passes or not progress.has_new_point:
        return False
    model, (done, error) = progress.context.model, progress.errors[-1]
    # A large model is judged later, since pricing it can cost more than the whole solve.
    if done < FREE_ITERATIONS / (2 if model.cost < SMALL_COST else 1):
        return False
    # The rate over the later half of the run predicts what remains.
    older = (pair for pair in reversed(progress.errors) if pair[0] <= done / 2)
    then, earlier = next(older, progress.errors[0])
    rate = math.log(earlier / error) / max(1, done - then) if error < earlier else 0.0
    remaining = math.log(error / progress.context.tol) / rate if rate > 0 else math.inf
    if remaining < FREE_ITERATIONS:
        return False
    # Early progress understates the later rate, above all while a support is being found.
    budget, trial = price(), COUPLED_TRIAL if model.rows else TRIAL
    return 2 * remaining > budget and done > trial * budget
