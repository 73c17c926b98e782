"""Rows whose multipliers lie in intervals: equalities, inequalities, bounds and hinges.

Each finite end of an interval is a *side*, with z = sign·(y − end) ≥ 0 and a slack s ≥ 0. The
conditions are g + Σ sign·s = 0 and s·z = μ.
"""

from __future__ import annotations

import numpy as np

from ..operators.base import Array
from ..operators.blocks import Diagonal
from .base import Barrier, longest_step


class Intervals(Barrier):
    ds: Array
    dz: Array

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high, self.is_open = low, high, low < high
        lows = np.flatnonzero(self.is_open & (low > -np.inf))
        highs = np.flatnonzero(self.is_open & (high < np.inf))
        self.row = np.concatenate([lows, highs])
        self.sign = np.concatenate([np.ones(len(lows)), -np.ones(len(highs))])
        self.end = np.concatenate([low[lows], high[highs]])
        self.degree = len(self.row)
        self.is_hinge = np.isfinite(high - low)

    def _total(self, sides: Array) -> Array:
        return np.bincount(self.row, sides, len(self.low))

    def distances(self, g: Array) -> Array:
        inside = np.where(g < 0, np.isfinite(self.low), np.isfinite(self.high)) & ~self.is_hinge
        return np.where(self.is_open, np.abs(g) * np.sqrt(self.penalty) * inside, np.inf)

    def start(self, g: Array, y: Array, size: float) -> None:
        root, hinge = np.sqrt(self.penalty[self.row]), self.is_hinge[self.row]
        self.s = np.maximum(-self.sign * g[self.row], 0.0) + size / root
        half = 0.5 * (self.high - self.low)[self.row]
        self.z = np.where(hinge, half, size * size / self.s)
        self.y = np.where(self.is_open, y, self.low)
        self.y[self.row] = self.end + self.sign * self.z

    def natural_weight(self, g: Array, unit: float) -> Diagonal:
        return Diagonal((self.penalty / (1 + (self.distances(g) / (30 * unit)) ** 2))[None])

    def weight(self, regularity: float) -> Diagonal:
        give = self._total(self.s / self.z) + regularity / self.penalty
        return Diagonal((self.is_open / give)[None])

    def target(self, g: Array, mu: float, trust: float) -> Array:
        self._aim = ((mu - trust * self.ds * self.dz) if trust else mu) / self.z
        return -g - self._total(self.sign * self._aim)

    def follow(self, dg: Array, dy: Array) -> tuple[float, float]:
        self.dy, self.dz = dy, self.sign * dy[self.row]
        relative = self.dz / self.z
        self.ds = self._aim - self.s * (1 + relative)
        primal = longest_step(-(self.ds / self.s).min(initial=0.0))
        return primal, longest_step(-relative.min(initial=0.0))

    def complementarity(self, primal: float, dual: float) -> float:
        if primal == dual == 0:
            return float(self.s @ self.z)
        return float((self.s + primal * self.ds) @ (self.z + dual * self.dz))

    def advance(self, primal: float, dual: float) -> None:
        self.s, self.z = self.s + primal * self.ds, self.z + dual * self.dz
        self.y = np.minimum(np.maximum(self.y + dual * self.dy, self.low), self.high)

    def violation(self, g: Array) -> Array:
        return (g + self._total(self.sign * self.s)) * self.is_open

    def conjugate_gap(self, s: Array, y: Array) -> float:
        ends = np.where(s > 0, self.high, self.low)
        return float(np.abs(s) @ np.abs(np.where(np.isfinite(ends), ends, 0.0) - y))

    def value(self, g: Array) -> float:
        return -float((self.sign * self.end) @ self.s)
