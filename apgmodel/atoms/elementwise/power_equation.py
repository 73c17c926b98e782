"""The equation behind the prox of every power, logarithm, p-norm and mean.

Newton's method squares the error, so it ends after a relative step of √ε.
"""

from __future__ import annotations

import numpy as np

from ..._support.machine import SQRT_EPSILON
from ...numerics.kernels.base import Step
from ...numerics.kernels.roots import MAX_STEPS
from ...numerics.operators.base import Array
from .scalar_kernel import FLOOR


def solve_rising(v: Array, c: Step, q: float) -> Array:
    """The u ≥ 0 with u + c·u^q = v, for q > 0, c ≥ 0 and v ≥ 0."""
    if q == 2:
        return v / (0.5 + np.sqrt(0.25 + c * v))
    if q == 0.5:
        return np.square(v / (0.5 * c + np.sqrt(0.25 * c * c + v) + FLOOR))
    target = np.maximum(v, FLOOR)
    u = np.maximum(np.minimum(target, (target / c) ** (1 / q)), FLOOR)
    # log(u + c·u^q) is convex in log u, and the start is right of the root: no step overshoots.
    for _ in range(MAX_STEPS):
        term = c * u**q
        total = u + term
        change = np.log(total / target) * (total / (u + q * term))
        u = np.maximum(u * np.exp(-change), FLOOR)
        if not ((np.abs(change) > SQRT_EPSILON) & (u > FLOOR)).any():
            break
    return np.where(u <= FLOOR, 0.0, u)


def solve_falling(v: Array, c: Step, q: float) -> Array:
    """The u > 0 with u − c·u^q = v, for q < 0 and c > 0."""
    if q == -1:
        larger = 0.5 * np.abs(v) + np.sqrt(0.25 * v * v + c)
        return np.maximum(np.where(v >= 0, larger, c / larger), FLOOR)
    above = np.maximum(v, 0.0)
    below = above - v
    balance = np.power(c, 1 / (1 - q))
    u = np.where(v >= 0, np.maximum(v, balance), np.minimum(balance, (below / c) ** (1 / q)))
    u = np.maximum(u, FLOOR)
    # log((u + below)/(above + c·u^q)) is convex or concave in log u, by the sign of v, and the
    # start is on the side from which no step overshoots.
    for _ in range(MAX_STEPS):
        term = c * u**q
        left, right = u + below, above + term
        change = np.log(left / right) / (u / left - q * (term / right))
        u = np.maximum(u * np.exp(-change), FLOOR)
        if not ((np.abs(change) > SQRT_EPSILON) & (u > FLOOR)).any():
            break
    return u
