"""Finds a near-minimum of a convex function along a Newton direction."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

Found = TypeVar("Found")

# The slope must fall to this share of the first, which takes a step past any sharp kink.
FLAT = 0.3
# Enough for bisection alone to close a bracket to rounding.
MOST_TRIALS = 40


def near_minimum(
    probe: Callable[[float], tuple[float, float, Found]],
    value: float,
    slope: float,
    noise: float,
    flat: float = FLAT,
) -> tuple[float, Found] | None:
    """`probe(t)` gives the value, the slope and a state; `noise` is the values' rounding error."""
    low, low_value, low_slope = 0.0, value, slope
    high = high_value = high_slope = math.inf
    t, best, width = 1.0, None, math.inf
    for _ in range(MOST_TRIALS):
        new_value, new_slope, found = probe(t)
        if not math.isfinite(new_value + new_slope):
            high, high_value, high_slope = t, math.inf, math.inf
            t = low + 0.05 * (high - low)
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
            if t >= 1e3:
                break
            t *= 2.5
            continue
        span = high - low
        if span <= 1e-13 * high:
            break
        rise = high_value - low_value - low_slope * span
        share = _share(low_slope, high_slope, rise / span if rise > noise else 0.0)
        # Bisect when the model has twice failed to halve the bracket.
        t, width = low + span * (0.5 if span > 0.7 * width else share), span
    return best


def _share(low_slope: float, high_slope: float, mean_rise: float) -> float:
    """Where the slope is zero, if it stays constant up to one kink and then rises linearly."""
    if high_slope == math.inf:
        return 0.05
    jump = high_slope - low_slope
    ramp = 2 * mean_rise / jump if mean_rise > 0 else 1.0
    if ramp > 1:
        # The slope rose early instead, and was then constant.
        return max(1e-3, (2 - ramp) * -low_slope / jump)
    return max(1e-8, 1 - ramp * high_slope / jump)
