"""Roots of increasing functions of one variable, many at a time."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

import numpy as np

from ..._support.machine import EPSILON
from ..operators.base import Array

HUGE = sys.float_info.max
# Every third step at least is a bisection, and 80 of those exhaust the doubles.
MAX_STEPS = 250
# A step or a residual this small, relative to the point, may be rounding noise. With √ε in its
# place, projections at mixed magnitudes miss their epigraph.
NOISE = 1e-9


def find_root(
    function: Callable[[Array], tuple[Array, Array]],
    low: Array | float,
    high: Array | float,
    start: Array | float | None = None,
) -> Array:
    """The zeros in [low, high] of an increasing function, entry by entry, to full precision.

    `function` maps an array of points to their values and derivatives. It may overflow to ±inf,
    and either end may be infinite. Where it keeps one sign, the answer is the nearer end.
    Newton's steps are taken while they stay in the bracket and shrink; else the bracket is split.
    """
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    splits: Array | int = 0
    with np.errstate(all="ignore"):
        x = _split(low, high, 0) if start is None else np.minimum(np.maximum(start, low), high)
        done = np.zeros(x.shape, dtype=bool)
        last = before_last = last_slope = np.full(x.shape, np.inf)
        for _ in range(MAX_STEPS):
            value, slope = function(x)
            below = value < 0
            low, high = np.where(below, x, low), np.where(below, high, x)
            step = value / slope
            trial = x - step
            # Steps are measured relative to x, so that halving x forever is seen as slow.
            size = np.abs(step) / np.maximum(np.abs(x), np.abs(trial))
            done = done | (value == 0) | ((size <= 2 * EPSILON) & (slope < np.inf))
            if done.all():
                break
            newton = (low < trial) & (trial < high) & (size <= 0.5 * before_last)
            if (newton | done).all():
                before_last, last = last, size
            else:
                middle = _split(low, high, splits)
                # If Newton's step fails where the slope is constant, the values are rounding noise.
                noise = (size < NOISE) & (np.abs(slope - last_slope) < 1e-3 * slope)
                done = done | (~newton & (noise | ~((low < middle) & (middle < high))))
                if done.all():
                    break
                trial = np.where(newton, trial, middle)
                splits = splits + ~newton
                before_last, last = np.where(newton, last, np.inf), np.where(newton, size, np.inf)
            x, last_slope = np.where(done, x, trial), slope
    return x


def _split(low: Array, high: Array, splits: Array | int) -> Array:
    """A point inside the bracket: the middle of its decades, or a gallop toward 0 or infinity."""
    reach = np.exp2(np.exp2(np.minimum(splits, 11.0)))
    near, far = np.minimum(np.abs(low), np.abs(high)), np.maximum(np.abs(low), np.abs(high))
    side = np.where(high >= -low, 1.0, -1.0)
    one_sided = (low > 0) | (high < 0)
    middle = np.where(
        one_sided,
        np.where(far < 4 * near, near + (far - near) / 2, np.sqrt(near) * np.sqrt(far)),
        np.maximum((far - near) / reach, np.where(near > 0, 0.0, math.ulp(0.0))),
    )
    outward = np.minimum(np.maximum(near, 0.5) * reach, HUGE)
    middle = np.where(far < np.inf, middle, np.where(near < np.inf, outward, 0.0))
    return np.minimum(np.maximum(side * middle, low), high)
