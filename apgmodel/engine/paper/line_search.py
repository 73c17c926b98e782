"""The paper's test of a step γ from y to x = y + d, made safe against rounding.

The test is gap ≤ ‖d‖²/(2γ), where gap = f(x) − f(y) − ⟨∇f(y), d⟩. Its gradient form replaces the
gap by half of bend = ⟨∇f(x) − ∇f(y), d⟩, which is the same for a quadratic. A convex f has
0 ≤ gap ≤ bend, so values that break this are rounding noise, or else the caller's mistake.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._support.errors import SolverError
from ..._support.machine import ROUNDING, SQRT_EPSILON
from ...numerics.operators.base import Array
from ..subproblem import CURVATURE_TOLERANCE
from .callables import SIGNIFICANT, brief, norm
from .smooth import Evaluated, SmoothPart

# The search gives up at this step, well before its products with a gradient underflow.
SMALLEST_STEP = 1e-200


class LineSearch:
    """Proposes steps and judges them. It remembers how noisy the values have proved to be."""

    def __init__(self, delta: float) -> None:
        self.delta = delta
        self.noise = 0.0
        self.largest_value = 0.0
        self._misled = False

    def steps(self, first: float, gamma0: float, smooth: SmoothPart) -> Iterator[tuple[int, float]]:
        """The steps to try, each with the number of trials that failed before it."""
        gamma, failures = first, 0
        self._misled = False
        while gamma >= min(SMALLEST_STEP, gamma0):
            yield failures, gamma
            smooth.monitor.check_clock()
            # Noise may have been shrinking the step for no reason, so the search starts over.
            gamma = gamma0 if self._misled else gamma * self.delta
            self._misled = False
            failures += 1
        raise SolverError(
            "No step passes the line search, however short. The smooth part and its gradient "
            "must be finite on the whole domain of P: move a term with an edge, such as log, "
            "into P or h."
        )

    def load(self, smooth: SmoothPart, start: Evaluated, end: Evaluated, gamma: float) -> float:
        """The left side of the test over its right side: the step passes if this is at most 1."""
        d = end.x - start.x
        allowed = float(np.vdot(d, d)) / (2 * gamma)
        slope = smooth.gradient(start)
        gap = end.value - start.value - float(np.vdot(slope, d))
        if not math.isfinite(gap + allowed):
            return math.inf
        if allowed == 0:
            return 0.0
        self.largest_value = max(self.largest_value, start.magnitude)
        noise = max(self.noise, ROUNDING * max(start.magnitude, end.magnitude))
        resolved = allowed > noise
        if resolved and -noise <= gap <= allowed:
            return gap / allowed
        # f may cancel large terms inside, and so be noisier than its magnitude shows.
        doubtful = (
            allowed <= SQRT_EPSILON * self.largest_value
            or _is_tiny(d, start.x)
            or end.value == start.value
        )
        if gap > allowed + noise and not doubtful:
            return gap / allowed

        bend = float(np.vdot(smooth.gradient(end) - slope, d))
        if not math.isfinite(bend):
            return math.inf
        if 2 * bend <= gap < -noise:
            _refuse_negative_curvature(start, d, bend, gamma)
        excess = max(-gap, gap - bend)
        if doubtful and excess > noise:
            if excess > SIGNIFICANT * allowed:
                _refuse_wrong_gradient(smooth, start, end, excess)
            self.noise, self._misled = excess, True
            return math.inf
        return (gap if resolved else bend / 2) / allowed


def _is_tiny(d: Array, x: Array) -> bool:
    """A move this short has too few digits to prove negative curvature or a wrong gradient."""
    return norm(d) <= SQRT_EPSILON * norm(x)


def _refuse_negative_curvature(start: Evaluated, d: Array, bend: float, gamma: float) -> None:
    length = norm(d)
    curvature = bend / length / length
    if curvature < -CURVATURE_TOLERANCE / gamma and not _is_tiny(d, start.x):
        raise SolverError(
            f"The problem is not convex: its smooth part has curvature {curvature:.3g} at "
            f"x = {brief(start.x)} along {brief(d / length)}. Check the terms that were "
            "assumed to be convex, and their gradients."
        )


def _refuse_wrong_gradient(
    smooth: SmoothPart, start: Evaluated, end: Evaluated, excess: float
) -> None:
    """Raises if the values between the two points lie on a line, which rounding noise would not.

    The caller has found that the slope of that line is not the one that the gradient gives.
    """
    d, rise = end.x - start.x, end.value - start.value
    if rise == 0 or _is_tiny(d, start.x):
        return
    for share in (1 / math.pi, 1 / math.sqrt(3), math.e / 3):
        off_line = smooth.at(start.x + share * d).value - start.value - share * rise
        if not abs(off_line) <= SIGNIFICANT * min(excess, abs(rise)):
            return
    claimed = float(np.vdot(smooth.gradient(start), d))
    suspects = "grad_f against f" + (", grad_g against g, and h" if smooth.coupling else "")
    raise SolverError(
        f"The gradient does not match the values: at x = {brief(start.x)} along "
        f"{brief(d / norm(d))} they have the slope {rise / norm(d):.3g}, but it gives "
        f"{claimed / norm(d):.3g}. Check {suspects}."
    )
