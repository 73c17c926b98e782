"""Projection on a box cut by equalities that share no entry, of which the simplex is one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.machine import EPSILON, SUM_ROUNDING
from ..numerics.kernels.roots import MAX_STEPS
from ..numerics.operators.base import Array


@dataclass
class Planes:
    """Σ normal·x[index] = level, summed over the entries of each group; groups are sorted."""

    index: Array
    group: Array
    normal: Array
    level: Array
    lower: Array
    upper: Array

    def __post_init__(self) -> None:
        self.starts = np.searchsorted(self.group, np.arange(len(self.level)))
        # The last projection, and a mask of its entries that were off their bounds. It is only
        # the next search's first guess, which saves a quarter of the time of a large portfolio.
        self._last: tuple[Array, Array] | None = None

    def total(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def for_entries(self, values: Array) -> Array:
        return values if len(values) == 1 else values[self.group]

    def reach(self) -> tuple[Array, Array]:
        """The least and the greatest that each left side can be within the box."""
        ends = self.normal * self.lower, self.normal * self.upper
        return self.total(np.minimum(*ends)), self.total(np.maximum(*ends))

    def project(self, v: Array, steps: Array) -> tuple[Array, Array]:
        """The entries clip(v − θ·steps·normal) that lie on the planes, and the multipliers θ."""
        v, shift_rate = v[self.index], steps[self.index] * self.normal
        theta = np.zeros(len(self.level))
        # If v is far off, v − θ·shift_rate has lost digits; a second pass from there restores them.
        for _ in range(2):
            x, shift = self._search(v, shift_rate)
            theta += shift
            terms = self.normal * x
            misses = np.abs(self.total(terms) - self.level)
            if (misses <= SUM_ROUNDING * self.total(np.abs(terms))).all():
                break
            v = v - self.for_entries(shift) * shift_rate
        return x, theta

    def _search(self, v: Array, shift_rate: Array) -> tuple[Array, Array]:
        """Newton's method on a falling piecewise linear function ends when a piece repeats."""
        slopes = self.normal * shift_rate
        steepest = self.total(slopes)
        theta = (self.total(self.normal * v) - self.level) / steepest
        if self._last is not None:
            # Most projections have the same entries on their bounds as the one before.
            x, is_free = self._last
            slope = self.total(slopes * is_free)
            excess = self.total(self.normal * np.where(is_free, v, x)) - self.level
            np.divide(excess, slope, out=theta, where=slope > 0)
        low, high = np.full((2, len(theta)), [[-np.inf], [np.inf]])
        for _ in range(MAX_STEPS):
            moved = v - self.for_entries(theta) * shift_rate
            x = np.minimum(np.maximum(moved, self.lower), self.upper)
            excess = self.total(self.normal * x) - self.level
            slope = self.total(slopes * (is_free := x == moved))
            sizes = np.abs(self.level) + np.abs(theta) * slope + self.total(np.abs(self.normal * x))
            done = np.abs(excess) <= 2 * EPSILON * sizes
            if done.all():
                break
            low, high = np.where(excess > 0, theta, low), np.where(excess < 0, theta, high)
            trial = theta + excess / slope
            wild = ~done & ~((trial > low) & (trial < high))
            if wild.any():
                stride = np.sign(excess) * (np.abs(theta) + np.abs(excess) / steepest)
                middle = self._middle(v, shift_rate, low, high)
                trial = np.where(wild, np.where(np.isfinite(middle), middle, theta + stride), trial)
                done |= trial == theta
                if done.all():
                    break
            theta = np.where(done, theta, trial)
        self._last = (x, is_free) if done.all() and np.isfinite(theta).all() else None
        return x, theta

    def _middle(self, v: Array, shift_rate: Array, low: Array, high: Array) -> Array:
        """The mean of the kinks in each bracket, or its midpoint if it has none.

        Halving the kinks takes a few rounds, where halving the bracket may take one for each bit.
        """
        kinks = (v - self.lower) / shift_rate, (v - self.upper) / shift_rate
        ends = self.for_entries(low), self.for_entries(high)
        sums, counts = np.zeros((2, len(low)))
        for kink in kinks:
            is_inside = (kink > ends[0]) & (kink < ends[1])
            sums += self.total(np.where(is_inside, kink, 0.0))
            counts += self.total(is_inside.astype(float))
        return np.where(counts > 0, sums / counts, (low + high) / 2)
