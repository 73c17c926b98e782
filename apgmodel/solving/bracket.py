"""The interval that holds a quasiconvex program's optimal cost, and the level to test next."""

from __future__ import annotations

import math
from collections.abc import Iterable

from .._support.machine import TINY
from .runaway import FAR_OUT

# A cost that was infinite at every point found, up to a level of this size, is so everywhere.
NEVER_FINITE = 1e15
# Toward an end that is infinite or zero, a level differs from the last by at most this factor, so
# that the last point still tells a step the size of its answer.
LONGEST_REACH = 100.0
# After each undecided step the search moves away from that level by this factor.
RETREAT = 8.0


class Bracket:
    """No point has a cost below `low`, and one has the cost `high`.

    Levels just below `high` come first: for a ratio their steps converge superlinearly, and one
    that fails closes the bracket at once. When they gain too little, a bisection comes between.
    """

    def __init__(self, low: float, tol: float, hints: Iterable[float]) -> None:
        self.low, self.high, self.tol = low, math.inf, tol
        self.undecided = 0
        self._hints = list(hints)
        # The size of the first cost, which tells what is near zero and what is huge.
        self._first = 1.0
        self._reach, self._gain = 1.0, math.inf
        self._probes, self._was_probe, self._is_zero_tested = True, False, False

    @property
    def allowed_width(self) -> float:
        # No relative accuracy can be had of an optimum of zero, nor of what rounding leaves of it.
        around_zero = self.tol**2 * min(1.0, self._first)
        if self.low <= 0 <= self.high or (self.undecided and abs(self.high) <= around_zero):
            return around_zero
        return self.tol * abs(self.high)

    @property
    def is_closed(self) -> bool:
        # A cost that is merely tiny may have an optimum that is as tiny, and is not zero.
        is_tested = self._is_zero_tested or not self.low == 0 < self.high
        return self.high < math.inf and self.is_narrow and is_tested

    @property
    def is_narrow(self) -> bool:
        return self.high - self.low <= self.allowed_width

    @property
    def error(self) -> float:
        """The width, in the units in which `tol` bounds it."""
        if not math.isfinite(self.high):
            return math.inf
        return max(self.high - self.low, 0.0) / max(self.allowed_width / self.tol, TINY)

    @property
    def is_out_of_range(self) -> bool:
        return self.high < -FAR_OUT

    @property
    def has_no_finite_cost(self) -> bool:
        return self.high == math.inf and self.low > NEVER_FINITE

    @property
    def is_leaping(self) -> bool:
        """Whether the level was a leap toward −∞, and every step so far was decided."""
        is_open = self.low == -math.inf and self.high < math.inf
        return is_open and self._reach > 1 and not (self._was_probe or self.undecided)

    def next_level(self) -> float:
        self._was_probe = False
        while self._hints:
            if self.low < (hint := self._hints.pop()) < self.high:
                return hint
        if self.high == math.inf:
            return max(self.low * self._next_reach(), 1.0)
        if self.is_narrow:
            self._is_zero_tested = True
            return self._middle()
        # A cost of zero gives no size for the step below it.
        if self._probes and (self.high or self.low > -math.inf):
            # Half the allowed width, since the steps have errors of their own.
            margin = 0.5 * (self.tol * abs(self.high) or self.allowed_width)
            level = self.high - margin * RETREAT**self.undecided
            if level > self.low:
                self._was_probe = True
                return level
        return self._middle()

    def _next_reach(self) -> float:
        self._reach = min(2 * self._reach**2, LONGEST_REACH)
        return self._reach

    def _middle(self) -> float:
        low, high = self.low, self.high
        if low == -math.inf:
            return high - self._next_reach() * (abs(high) or 1.0)
        near, far = sorted((low, high), key=abs)
        if low < 0 < high:
            return 0.0
        if not near:
            return far / LONGEST_REACH
        # This is the geometric mean, until undecided steps move the level away from there.
        return low * (high / low) ** (1 / (2 + self.undecided))

    def update(self, cost: float, out_of_reach: float = -math.inf, is_decided: bool = True) -> None:
        """Takes a step's cost, or ∞ if it found no point, and the level that it ruled out."""
        gain = (self.high - cost) / max(abs(self.high), abs(cost)) if cost < self.high else 0.0
        if self.high == math.inf and cost < math.inf:
            self._first, self._reach = abs(cost) or 1.0, 1.0
        self.high = min(self.high, cost)
        self.low = min(max(self.low, out_of_reach), self.high)
        self.undecided += not is_decided
        self._probes = not self._was_probe or 0 < gain < 0.5 * self._gain
        if self._was_probe:
            self._gain = gain
        elif self.is_leaping:
            # A leap outward succeeded, and the next will gain far more than a probe.
            self._probes = False
