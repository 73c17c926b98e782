"""Finds a near-minimum of a convex function along a Newton direction.

The search brackets the zero of the slope. The functions are often piecewise quadratic, so each
trial is placed by a model of the slope with one kink.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

Found = TypeVar("Found")

# The slope's size must fall to this share of the first, which takes a step past any sharp kink.
FLAT = 0.3
# Enough for bisection alone to close a bracket to rounding.
MOST_TRIALS = 40
# While the slope is negative the step grows by this factor, up to a length that suggests a ray.
EXPANSION, LONGEST = 2.5, 1e3
# After an overflow, the next trial is at this share of the bracket.
AFTER_OVERFLOW = 0.05
# Bisection takes over when a trial leaves more than this share of the bracket.
SLOW_SHRINKING = 0.7
# A trial moves by at least this share of the bracket.
LEAST_MOVE = 1e-8


def near_minimum(
    probe: Callable[[float], tuple[float, float, Found]],
    value: float,
    slope: float,
    noise: float,
    flat: float = FLAT,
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
            if new_slope >= flat * slope:
                return t, found
            low, low_value, low_slope, best = t, new_value, new_slope, (t, found)
        elif new_slope <= -flat * slope and new_value <= value + noise:
            return t, found
        else:
            high, high_value, high_slope = t, new_value, new_slope
        if high == math.inf:
            if t >= LONGEST:
                break
            t *= EXPANSION
            continue
        span = high - low
        if not span > 0:
            break
        rise = high_value - low_value - low_slope * span
        share = _share(low_slope, high_slope, rise / span if rise > noise else 0.0)
        t, width = low + span * (0.5 if span > SLOW_SHRINKING * width else share), span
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
        return max(LEAST_MOVE, (2 - ramp) * -low_slope / jump)
    return max(LEAST_MOVE, 1 - ramp * high_slope / jump)
