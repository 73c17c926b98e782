"""The dual of a quadratic program, by an active-set method.

With the variables eliminated, the rows' values are v = v₀ − M(λ − λ₀), and each multiplier lies in
[low, high]. The solution has λ = high where v > 0 and λ = low where v < 0. Rows with a multiplier
between the two are *active*. Every pivot raises the dual objective, so none repeats.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy  # loads its subpackages when they are first used

from ....numerics.operators.base import Array
from .range_space import RangeSpace


class DualActiveSet:
    def __init__(self, system: RangeSpace, low: Array, high: Array, multipliers: Array) -> None:
        self._system, self._low, self._high, self.multipliers = system, low, high, multipliers
        self._is_active = (multipliers > low) & (multipliers < high)
        # Whether rounding has stopped the pivots.
        self.has_failed = False

    def pivots(self, values: Array, tolerance: float) -> Iterator[None]:
        """Moves `multipliers` to the solution for these values v₀. Yields before each pivot."""
        system, low, high, active = self._system, self._low, self._high, self._is_active
        multipliers = self.multipliers = self.multipliers.copy()
        while True:
            yield
            if len(chosen := active.nonzero()[0]):
                rows, before = system.schur_rows(chosen), multipliers[chosen]
                found = _pivot(
                    rows.take(chosen, 1), values[chosen], before, low[chosen], high[chosen]
                )
                if found is None:
                    self.has_failed = True
                    return
                multipliers[chosen], change, blocked = found
                values = values - change @ rows
                if blocked is not None:
                    active[chosen[blocked]] = False
                    continue
            can_move = np.where(values > 0, multipliers < high, multipliers > low)
            misses = np.abs(values) * (can_move & ~active)
            entering = (misses > tolerance).nonzero()[0]
            if not len(entering):
                return
            # More rows than dimensions would only have to leave again, one at a time.
            room = max(1, system.free_dimensions - len(chosen))
            if len(entering) > room:
                entering = np.argpartition(misses, -room)[-room:]
            active[entering] = True


def _pivot(
    matrix: Array, values: Array, multipliers: Array, low: Array, high: Array
) -> tuple[Array, Array, Array | None] | None:
    """The new multipliers, their change, and a mask of those that a bound stopped, if any."""
    _, step, failure = scipy.linalg.lapack.dposv(matrix, values)
    if failure:
        return None
    target = multipliers + step
    clipped = np.minimum(np.maximum(target, low), high)
    blocked = clipped != target
    if not np.count_nonzero(blocked):
        return target, step, None
    change = clipped - multipliers
    lengths = np.where(blocked, change / step, np.inf)
    length = lengths.min()
    if not length <= 1:
        return None
    # Clipping the whole step lets many rows leave at once, if it gains more than stopping short.
    if change @ (values - 0.5 * (matrix @ change)) > length * (1 - 0.5 * length) * (step @ values):
        return clipped, change, blocked
    blocked, change = lengths <= length, length * step
    return np.where(blocked, clipped, multipliers + change), change, blocked
