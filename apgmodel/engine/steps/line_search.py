"""Finds a near-minimum of a convex function along a Newton or quasi-Newton direction.

The search brackets the zero of the slope. The functions are often piecewise quadratic, so each
trial is placed by a model of the slope with one kink.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

from ..._support.machine import ROUNDING, SQRT_EPSILON
from ...numerics.operators.base import Array
from ..context import Work
from ..subproblem import State, Subproblem, check_curvature

Found = TypeVar("Found")

# The slope's size must fall to this share of the first, which takes a step past any sharp kink.
FLAT = 0.3
# Enough for bisection alone to close a bracket to rounding.
MOST_TRIALS = 40
# While the slope is negative the step is doubled, up to this length, which suggests a ray.
LONGEST = 1e3
# An overflow does not tell how much too long a step was. The next trial is this share of it.
AFTER_OVERFLOW = 0.05


def search_along(
    problem: Subproblem, work: Work, state: State, covector: Array, direction: Array, slope: float
) -> tuple[float, tuple[State, Array]] | None:
    """The step's length, and the state and covector at its end; or None if no step descends.

    The trials run on images, so the whole search takes one product with the model's maps.
    """
    change = problem.model.image(direction, shifted=False)

    def probe(t: float) -> tuple[float, float, tuple[State, Array]]:
        work.function_evaluations += 1
        trial = problem.state(state.image + t * change)
        trial_covector = problem.covector(trial)
        if problem.model.on_trust and math.isfinite(trial.value):
            check_curvature(covector, trial_covector, t * change, trial.image)
        return trial.value, float(trial_covector @ change), (trial, trial_covector)

    noise = ROUNDING * state.magnitude
    return near_minimum(probe, state.value, slope, noise) if slope < 0 else None


def near_minimum(
    probe: Callable[[float], tuple[float, float, Found]], value: float, slope: float, noise: float
) -> tuple[float, Found] | None:
    """The step's length and its state, or None if no trial descends.

    `probe(t)` gives the value, the slope and a state. `noise` is the values' rounding error.
    """
    low, low_value, low_slope = 0.0, value, slope
    high = high_value = high_slope = math.inf
    t, best, width = 1.0, None, math.inf
    for _ in range(MOST_TRIALS):
        new_value, new_slope, found = probe(t)
        if not math.isfinite(new_value + new_slope):
            high, high_value, high_slope = t, math.inf, math.inf
            t = low + AFTER_OVERFLOW * (high - low)
            continue
        if new_slope <= 0:
            if new_slope >= FLAT * slope:
                return t, found
            low, low_value, low_slope, best = t, new_value, new_slope, (t, found)
        elif new_slope <= -FLAT * slope and new_value <= value + noise:
            return t, found
        else:
            high, high_value, high_slope = t, new_value, new_slope
        if high == math.inf:
            if t >= LONGEST:
                break
            t *= 2
            continue
        span = high - low
        if not span > 0:
            break
        rise = high_value - low_value - low_slope * span
        share = _share(low_slope, high_slope, rise / span if rise > noise else 0.0)
        # Bisection takes over after a trial that did not halve the bracket.
        t, width = low + span * (0.5 if 2 * span > width else share), span
    return best


def _share(low_slope: float, high_slope: float, mean_rise: float) -> float:
    """Where in the bracket the slope is zero, if it is constant up to a kink and then linear.

    `mean_rise` is the mean slope over the bracket, less `low_slope`. It locates the kink.
    """
    if high_slope == math.inf:
        return AFTER_OVERFLOW
    jump = high_slope - low_slope
    ramp = 2 * mean_rise / jump if mean_rise > 0 else 1.0
    if ramp > 1:
        # The slope rose early instead, and was then constant.
        return max(SQRT_EPSILON, (2 - ramp) * -low_slope / jump)
    return max(SQRT_EPSILON, 1 - ramp * high_slope / jump)
