"""The terms of P: kinks, and kernels of scaled, shifted entries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.kernels.base import Kernel
from ..numerics.operators.algebra import Selection
from ..numerics.operators.base import Array


@dataclass
class Kinks:
    """Σ max(left·(x − at), right·(x − at)), with zero slopes where an entry has no kink."""

    left: Array
    right: Array
    at: Array

    def __post_init__(self) -> None:
        self.shifted = bool(self.at.any())

    def values(self, x: Array) -> Array:
        u = x - self.at if self.shifted else x
        return np.maximum(self.left * u, self.right * u)

    def prox(self, v: Array, steps: Array) -> Array:
        u = v - self.at if self.shifted else v
        u = u - np.minimum(np.maximum(u, steps * self.left), steps * self.right)
        return u + self.at if self.shifted else u

    def slope_range(self, x: Array) -> tuple[Array, Array]:
        low = np.where(x > self.at, self.right, self.left)
        return low, np.where(x < self.at, self.left, self.right)


@dataclass
class Placed:
    """Σ weight·kernel(scale·x[index] + shift), over the columns of (d, k) arrays."""

    kernel: Kernel
    index: Array
    scale: Array
    shift: Array
    weight: Array
    multiplicity: Array | None = None
    fused: bool = False

    def __post_init__(self) -> None:
        self._plain = not self.shift.any() and bool((self.scale == 1).all())
        self._stretch = self.weight * self.scale[0] ** 2

    def argument(self, x: Array) -> Array:
        return x[self.index] if self._plain else self.scale * x[self.index] + self.shift

    def selection(self, size: int) -> Selection:
        """The linear part of `argument`, as a map of an x of this size."""
        return Selection(self.index.ravel(), self.scale.ravel(), size)

    def entries(self, u: Array) -> Array:
        return u if self._plain else (u - self.shift) / self.scale

    def step(self, steps: Array) -> Array:
        return self._stretch * steps[self.index[0]]

    def values(self, x: Array) -> Array:
        """For each column. The term must not be a set."""
        values = self.kernel.value(self.argument(x))
        if not np.isfinite(values).all():
            # Undoing the shift can round a point on the edge of the domain to just outside.
            values = self.kernel.value(self.kernel.project_domain(self.argument(x)))
        return self.weight * values
