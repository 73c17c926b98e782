"""The second-order cone: its projection and its barrier."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.affine import (
    GraphAffine,
    Operand,
)
from ..kernels.base import Step
from ..kernels.graph import Graph
from ..operators.base import Array
from ..operators.blocks import LowRank
from .barrier import Barrier, dots, longest_step
from .base import Cone

# A longer cone's scaling is written as a diagonal with two borders, to keep it sparse.
LARGEST_DENSE_SCALING = 5


@dataclass(frozen=True)
class SecondOrderCone(Cone):
    """{(t, x): ‖x‖₂ ≤ t}, t first."""

    def prox(self, v: Array, step: Step) -> Array:
        t, radius = v[0], _lengths(v[1:])
        height = np.maximum(0.5 * t + 0.5 * radius, 0.0)
        point = v * np.divide(height, radius, out=np.ones(len(t)), where=radius > height)
        point[0] = np.maximum(t, height)
        return point

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        t, radius = v[0], _lengths(v[1:])
        between = radius > np.abs(t)
        radius = np.where(between, radius, np.inf)
        shrink = np.where(between, 0.5 + 0.5 * t / radius, t > 0)
        # The eigenvalue is 1 along the cone's ray, 0 along its normal and `shrink` across both.
        vectors = np.empty((2, *v.shape))
        vectors[:, 1:] = v[1:] / radius
        vectors[0, 0], vectors[1, 0] = 1.0, -1.0
        weights = np.array([1.0 - shrink, -shrink]) * (0.5 * between)
        return LowRank(np.repeat(shrink[None], len(v), axis=0), vectors, weights)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        graph.second_order(u[0], u[1:])
        return 0.0


def _lengths(x: Array) -> Array:
    lengths = np.sqrt(np.einsum("ij,ij->j", x, x))
    unsafe = (lengths < 1e-140) | (lengths > 1e140)  # their squares leave the doubles
    if unsafe.any():
        lengths[unsafe] = np.hypot.reduce(x[:, unsafe], axis=0, initial=0.0)
    return lengths


class SecondOrderBarrier(Barrier):
    """Nesterov and Todd's scaling: V = T², and Tz = T⁻¹s = λ.

    T is η times the hyperbolic rotation that takes the cone's axis to the point w, and so
    V = η²(2wwᵀ − J) with J = diag(1, −1, …, −1).
    """

    def __init__(self, d: int, k: int) -> None:
        self.shape, self.degree = (d, k), k
        self._signature = np.append(1.0, -np.ones(d - 1))[:, None]
        self._upper = np.triu_indices(d) if d <= LARGEST_DENSE_SCALING else None

    def centre(self) -> Array:
        return np.repeat(np.maximum(self._signature, 0.0), self.degree, axis=1)

    def scale(self, s: Array, z: Array) -> None:
        s_radius, z_radius = _hyperbolic_radius(s), _hyperbolic_radius(z)
        if not (s_radius * z_radius).min() > 0:
            raise np.linalg.LinAlgError
        s, z = s / s_radius, z / z_radius
        self._w = w = (s + self._signature * z) / np.sqrt(2 + 2 * dots(s, z))
        # Rounding must not take w off the unit hyperboloid, or V would not be definite.
        w[0] = np.sqrt(1 + dots(w[1:], w[1:]))
        self._eta = np.sqrt(s_radius / z_radius)
        # λ is their product.
        self._radius, self._unit = np.sqrt(s_radius * z_radius), _rotated(w, z, 1.0)

    def weight(self) -> LowRank:
        w, across = self._w, self._eta**-2
        # The eigenvalues of V/η² are `stretch` and its inverse along two rays, and 1 across them.
        length = np.sqrt(dots(w[1:], w[1:]))
        stretch, rays = (w[0] + length) ** 2, np.empty((2, *self.shape))
        rays[:, 1:] = w[1:] / np.where(length > 0, length, 1.0)
        rays[0, 0], rays[1, 0] = 1.0, -1.0
        weights = 0.5 * across * (np.array([1 / stretch, stretch]) - 1)
        return LowRank(np.repeat(across[None], len(w), axis=0), rays, weights)

    def apply_scaling(self, dz: Array) -> Array:
        return self._eta**2 * (2 * dots(self._w, dz) * self._w - self._signature * dz)

    def scaling_pattern(self) -> tuple[Array, Array, Array]:
        if self._upper is not None:
            return super().scaling_pattern()
        d, k = self.shape
        own, extra = np.arange(d * k), d * k + np.arange(2 * k)
        borders = np.tile(extra[:k], d), np.tile(extra[k:], d)
        rows, cols = np.concatenate([own, own, own, extra]), np.concatenate([own, *borders, extra])
        return rows, cols, np.repeat([1.0, -1.0], k)

    def scaling_entries(self) -> Array:
        w, eta = self._w, self._eta
        if self._upper is not None:
            i, j = self._upper
            return (eta**2 * ((i == j)[:, None] * self._signature[i] - 2 * w[i] * w[j])).ravel()
        # V/η² = D + uuᵀ − vvᵀ with D − vvᵀ definite, which keeps the matrix quasi-definite.
        square, diagonal = dots(w, w), np.ones(self.shape)
        diagonal[0] = 0.5 / square
        head = np.sqrt(square - diagonal[0])
        u, v = w * (2 * w[0] / head), w * (np.sqrt(2 + 1 / square) / head)
        u[0], v[0] = head, 0.0
        parts = (-(eta**2) * diagonal, eta * u, eta * v, np.repeat([1.0, -1.0], self.degree))
        return np.concatenate(parts, axis=None)

    def aim(self, mu: float, ds: Array, dz: Array) -> Array:
        a, b, unit = _rotated(self._w, ds, -1.0), _rotated(self._w, dz, 1.0), self._unit
        wanted = -(a[0] * b + b[0] * a)
        wanted[0] = mu - dots(a, b)
        # Solves λ∘q = wanted, in the cone's Jordan product.
        first = unit[0] * wanted[0] - dots(unit[1:], wanted[1:])
        q = (wanted - first * unit) / unit[0]
        q[0] = first
        return _rotated(self._w, q, 1.0) * (self._eta / self._radius)

    def longest_steps(self, ds: Array, dz: Array, most: float) -> tuple[float, float]:
        w, eta = self._w, self._eta
        return self._reach(_rotated(w, ds, -1.0) / eta), self._reach(_rotated(w, dz, 1.0) * eta)

    def _reach(self, scaled: Array) -> float:
        u = _rotated(self._unit, scaled, -1.0)
        return longest_step(((np.sqrt(dots(u[1:], u[1:])) - u[0]) / self._radius).max())


def _hyperbolic_radius(u: Array) -> Array:
    """The root of u₀² − ‖u₁‖²."""
    length = np.sqrt(dots(u[1:], u[1:]))
    return np.sqrt((u[0] - length) * (u[0] + length))


def _rotated(w: Array, u: Array, sign: float) -> Array:
    """The rotation that takes the axis to w, or with sign −1 its inverse."""
    inner = dots(w[1:], u[1:])
    result = u + w * (sign * u[0] + inner / (1 + w[0]))
    result[0] = w[0] * u[0] + sign * inner
    return result
