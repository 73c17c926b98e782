"""Euclidean norms and their balls, as second-order cones whose first row is eliminated."""

from __future__ import annotations

import numpy as np

from ..operators.base import Array
from ..operators.blocks import LowRank
from .second_order import SecondOrder, dots


class Headless(SecondOrder):
    """The rows are the cone's after its first, which is known by the pair (s₀, z₀) alone."""

    def __init__(self, shape: tuple[int, int], level: Array) -> None:
        super().__init__((shape[0] + 1, shape[1]))
        self.level = level

    def _tail(self, rows: Array) -> Array:
        return rows.reshape(-1, self.degree)

    def _lengths(self, rows: Array) -> Array:
        return np.sqrt(dots(self._tail(rows), self._tail(rows)))

    def _publish(self) -> None:
        self.y = -self.z[1:].ravel()

    def _place(self, height: Array, dual_height: Array) -> None:
        self.s, self.z = np.zeros((2, *self.shape))
        self.s[0], self.z[0] = height, dual_height
        self._publish()

    def _stretched(self, across: Array, along: Array) -> LowRank:
        """The weight with these eigenvalues across and along the scaling point's tail."""
        tail = self.w[1:]
        squares = dots(tail, tail)
        weights = (along - across) / np.where(squares > 0, squares, 1.0)
        return LowRank(np.repeat(across[None], len(tail), axis=0), tail[None], weights[None])

    def _coupling(self, tail: Array) -> Array:
        """The first row of W⁻¹, times a vector whose first entry is zero."""
        return 2 * self.eta**2 * self.w[0] * dots(self.w[1:], self._tail(tail))

    def violation(self, g: Array) -> Array:
        return g - self.s[1:].ravel()


class NormTerm(Headless):
    """level·‖g‖: z₀ stays at the level, and s₀ is free."""

    def distances(self, g: Array) -> Array:
        return np.zeros(len(g))

    def start(self, g: Array, y: Array, size: float) -> None:
        self._place(self._lengths(g) + size / np.sqrt(self.penalty[: self.degree]), self.level)
        self.s[1:] = self._tail(g)

    def weight(self, regularity: float) -> LowRank:
        self._rescale()
        across = self.eta**-2
        return self._stretched(across, across / (2 * self.w[0] ** 2 - 1))

    def target(self, g: Array, mu: float, trust: float) -> Array:
        target = super().target(np.concatenate([self.s[0], g]), mu, trust)
        self._head = target[: self.degree]
        return target[self.degree :]

    def follow(self, dg: Array, dy: Array) -> tuple[float, float]:
        head = self._head + self._coupling(dy)
        return super().follow(np.concatenate([head, dg]), np.concatenate([0 * head, dy]))

    def conjugate_gap(self, s: Array, y: Array) -> float:
        return abs(float(self.level @ self._lengths(s) - s @ y))

    def value(self, g: Array) -> float:
        return float(self.level @ self.s[0])


class NormBall(Headless):
    """‖g‖ ≤ level: s₀ stays at the level, and z₀ is free."""

    def distances(self, g: Array) -> Array:
        room = np.maximum(self.level - self._lengths(g), 0.0)
        return np.tile(room, self.shape[0] - 1) * np.sqrt(self.penalty)

    def start(self, g: Array, y: Array, size: float) -> None:
        self._place(self.level, size * size / self.level)

    def weight(self, regularity: float) -> LowRank:
        self._rescale()
        across = self.eta**-2
        return self._stretched(across, across * (2 * self.w[0] ** 2 - 1))

    def target(self, g: Array, mu: float, trust: float) -> Array:
        target = super().target(np.concatenate([self.level, g]), mu, trust).reshape(self.shape)
        self._head, w = target[0], self.w
        return (target[1:] - w[1:] * (2 * w[0] * target[0] / (2 * w[0] ** 2 - 1))).ravel()

    def follow(self, dg: Array, dy: Array) -> tuple[float, float]:
        head = -(self._head + self._coupling(dy)) / (self.eta**2 * (2 * self.w[0] ** 2 - 1))
        return super().follow(np.concatenate([0 * head, dg]), np.concatenate([head, dy]))

    def conjugate_gap(self, s: Array, y: Array) -> float:
        return abs(float(self.level @ self._lengths(y) - s @ y))
