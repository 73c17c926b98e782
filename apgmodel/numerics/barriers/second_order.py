"""Second-order cones under Nesterov and Todd's scaling.

With g = s and y = −z in the cone, the scaling T has Tz = T⁻¹s = λ, and W = T⁻². It is η times the
hyperbolic rotation that takes the cone's axis to the point w.
"""

from __future__ import annotations

import numpy as np

from ..operators.base import Array
from ..operators.blocks import LowRank
from .base import Barrier, longest_step


def dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def _radius(u: Array) -> Array:
    """The root of u₀² − ‖u₁‖²."""
    length = np.sqrt(dots(u[1:], u[1:]))
    return np.sqrt((u[0] - length) * (u[0] + length))


def _rotated(w: Array, u: Array, sign: float) -> Array:
    """The rotation that takes the axis to w, or with sign −1 its inverse."""
    inner = dots(w[1:], u[1:])
    result = u + w * (sign * u[0] + inner / (1 + w[0]))
    result[0] = w[0] * u[0] + sign * inner
    return result


class SecondOrder(Barrier):
    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape, self.degree = shape, shape[1]

    def distances(self, g: Array) -> Array:
        u = (g * np.sqrt(self.penalty)).reshape(self.shape)
        return np.tile(np.maximum(u[0] - np.sqrt(dots(u[1:], u[1:])), 0.0), len(u))

    def start(self, g: Array, y: Array, size: float) -> None:
        u, root = g.reshape(self.shape), np.sqrt(self.penalty[: self.degree])
        self.s, self.z = np.zeros((2, *self.shape))
        self.s[0] = np.sqrt(dots(u, u)) + size / root
        self.z[0] = size * size / self.s[0]
        self._publish()

    def _publish(self) -> None:
        self.y = -self.z.ravel()

    def _rescale(self) -> None:
        s_radius, z_radius = _radius(self.s), _radius(self.z)
        if not (s_radius * z_radius > 0).all():
            raise np.linalg.LinAlgError
        s, z = self.s / s_radius, self.z / z_radius
        w = s - z
        w[0] = s[0] + z[0]
        self.w = w = w / np.sqrt(2 + 2 * dots(s, z))
        self.eta = np.sqrt(s_radius / z_radius)
        self._radius = np.sqrt(s_radius * z_radius)
        self._unit = _rotated(w, z, 1.0)

    def weight(self, regularity: float) -> LowRank:
        self._rescale()
        w = self.w
        # The eigenvalues of T²/η² are stretch² and its inverse along two rays, and 1 across them.
        length = np.sqrt(dots(w[1:], w[1:]))
        stretch, give = (w[0] + length) ** 2, regularity / self.penalty[: self.degree]
        rays = np.empty((2, *self.shape))
        rays[:, 1:] = w[1:] / np.where(length > 0, length, 1.0)
        rays[0, 0], rays[1, 0] = 1.0, -1.0
        across = 1 / (self.eta**2 + give)
        along = 1 / (self.eta**2 * np.array([stretch, 1 / stretch]) + give)
        return LowRank(np.repeat(across[None], len(w), axis=0), rays, 0.5 * (along - across))

    def target(self, g: Array, mu: float, trust: float) -> Array:
        self._g = g.reshape(self.shape)
        if not trust:
            return -g
        a, b, unit = trust * self._scaled_ds, self._scaled_dz, self._unit
        wanted = -(a[0] * b + b[0] * a)
        wanted[0] = mu - dots(a, b)
        # Solves λ∘q = wanted.
        first = unit[0] * wanted[0] - dots(unit[1:], wanted[1:])
        q = (wanted - first * unit) / unit[0]
        q[0] = first
        return (_rotated(self.w, q, 1.0) * (self.eta / self._radius)).ravel() - g

    def follow(self, dg: Array, dy: Array) -> tuple[float, float]:
        self.ds, self.dz = self._g + dg.reshape(self.shape) - self.s, -dy.reshape(self.shape)
        self._scaled_ds = _rotated(self.w, self.ds, -1.0) / self.eta
        self._scaled_dz = _rotated(self.w, self.dz, 1.0) * self.eta
        return self._reach(self._scaled_ds), self._reach(self._scaled_dz)

    def _reach(self, direction: Array) -> float:
        u = _rotated(self._unit, direction, -1.0)
        return longest_step(((np.sqrt(dots(u[1:], u[1:])) - u[0]) / self._radius).max())

    def complementarity(self, primal: float, dual: float) -> float:
        if primal == dual == 0:
            return float(np.vdot(self.s, self.z))
        return float(np.vdot(self.s + primal * self.ds, self.z + dual * self.dz))

    def advance(self, primal: float, dual: float) -> None:
        self.s, self.z = self.s + primal * self.ds, self.z + dual * self.dz
        self._publish()

    def violation(self, g: Array) -> Array:
        return g - self.s.ravel()
