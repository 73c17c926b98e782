"""The exponential cone: its projection and its barrier.

Its curved boundary is the rays (ρ, 1, e^ρ), with outward normals (1, 1 − ρ, −e^−ρ). A point
(r, s, t) that projects there is a·ray + b·normal with a, b > 0. The first two coordinates give
a = ((ρ − 1)r + s)/q and b = (r − ρs)/q, where q = ρ² − ρ + 1, and the third is an equation for ρ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.affine import (
    GraphAffine,
    Operand,
)
from ..kernels.base import Step
from ..kernels.graph import Graph
from ..kernels.roots import EPSILON, find_root
from ..operators.base import Array
from ..operators.blocks import DenseBlocks
from .base import Cone
from .nonsymmetric import NEWTON_STEPS, NonsymmetricBarrier

# Beyond this |ρ|, e^−|ρ| underflows and the boundary is flat.
FLAT = 708.0

_ONTO_PRIMAL = np.array([[1.0, -1, 0], [-1, 0, 0], [0, 0, 1]])


@dataclass(frozen=True)
class ExponentialCone(Cone):
    """The closure of {(x, y, z): y·exp(x/y) ≤ z, y > 0}."""

    flattens = True
    effort = 150.0

    def prox(self, v: Array, step: Step) -> Array:
        r, s, t = v
        with np.errstate(all="ignore"):
            low, high = np.where(r > 0, 1 - s / r, -np.inf), np.where(s > 0, r / s, np.inf)
            inside = (s > 0) & (s * np.exp(high) <= t) & (t > 0)
            polar = (r > 0) & (r * np.exp(-low) <= -t) & (t < 0)
            flat = ((r <= 0) & (s <= 0)) | (low > FLAT) | (high < -FLAT)
            point = np.maximum(v, 0.0)
            point[0] = np.minimum(r, 0.0)
            point = np.where(inside, v, np.where(polar, 0.0, point))
            curved = ~(inside | polar | flat)
            if curved.any():
                point[:, curved] = _project_curved(v[:, curved], low[curved], high[curved])
        return point

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> DenseBlocks:
        x, y, z = point
        inside = (point == v).all(axis=0) & (y > 0)
        blocks = np.eye(3)[:, :, None] * (inside | (point != 0))
        curved = ~inside & (y > 0) & (z > 0)
        if curved.any():
            with np.errstate(all="ignore"):
                x, a = x[curved], y[curved]
                rho, b = np.clip(x / a, -FLAT, FLAT), np.maximum(v[0, curved] - x, 0.0)
                up, down = np.exp(np.minimum(rho, 0.0)), np.exp(-np.maximum(rho, 0.0))
                ray = _unit(np.array([rho * down, down, up]))
                normal = _unit(np.array([up, (1 - rho) * up, -down]))
                across = ray[[1, 2, 0]] * normal[[2, 0, 1]] - ray[[2, 0, 1]] * normal[[1, 2, 0]]
                # Moves along the ray are kept, and those across it shrink with the curvature.
                shrink = a / (a + b * (across[0] - rho * across[1]) ** 2)
                blocks[:, :, curved] = ray[:, None] * ray + shrink * across[:, None] * across
        return DenseBlocks(blocks)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        graph.exponential(u[0], u[1], u[2])
        return 0.0


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt((vectors * vectors).sum(axis=0))


def _project_curved(v: Array, low: Array, high: Array) -> Array:
    # A power of two that puts the largest entry near 1e75 leaves room for the smallest.
    exponent = np.frexp(np.abs(v).max(axis=0))[1] - 250
    r, s, t = np.ldexp(v, -exponent)
    offset = s - r

    def mismatch(rho: Array) -> tuple[Array, Array]:
        """q·(a·e^ρ − b·e^−ρ − t)/(2 cosh ρ), which is nearly linear for large |ρ|."""
        growth = np.exp(rho)
        even = 1 / (growth + 1 / growth)
        up, down = growth * even, even / growth
        qa, qb, level = rho * r + offset, r - rho * s, t * even
        first, second, third = qa * up, qb * down, (rho * (rho - 1) + 1) * level
        value = first - second - third
        slope = r * up + s * down + first + second - (2 * rho - 1) * level - value * (up - down)
        # Without this floor, a root near zero would be sought to digits that mean nothing.
        return np.where(np.abs(value) <= EPSILON * np.abs(slope), 0.0, value), slope

    start = np.sign(t) * np.log1p(np.abs(t) / np.maximum(np.abs(r), np.abs(s)))
    rho = find_root(mismatch, np.maximum(low, -FLAT), np.minimum(high, FLAT), start)
    q, decay = rho * (rho - 1) + 1, np.exp(-np.abs(rho))
    # For ρ > 0 it is a that cancels, and for ρ < 0 it is b: go by the other.
    size = np.where(rho > 0, t + (r - rho * s) / q * decay, (rho * r + offset) / q)
    size = np.maximum(size, 0.0)
    y, z = np.where(rho > 0, size * decay, size), np.where(rho > 0, size, size * decay)
    return np.ldexp(np.array([rho * y, y, z]), exponent)


class ExponentialBarrier(NonsymmetricBarrier):
    """For z = (−a, v, w) in the dual cone, ψ = v + a + a·log(w/a) and c = (1, 0, 1)."""

    def __init__(self, k: int) -> None:
        super().__init__(k)
        self._ones = np.ones(k)

    def centre(self) -> Array:
        point = [[-1.051383945322714], [0.556409619469370], [1.258967884768947]]
        return np.repeat(point, self.shape[1], axis=1)

    def differentiate(self, z: Array) -> None:
        self._a, self._w = a, w = -z[0], z[2]
        ratio = a / w
        log = np.log(ratio)
        self._psi, self._slope = z[1] + a - a * log, np.array([log, self._ones, ratio])
        self._log_slope = 1 / z
        self._log_slope[1] = 0.0
        self._log_third = self._log_slope * self._log_slope**2

    def psi_derivatives(self, p: Array, q: Array) -> tuple[Array, Array, Array]:
        # ∇²ψ is −a times the outer product of (1/a, 0, 1/w).
        a, ratio = self._a, self._slope[2]
        p0, p2, q0, q2 = p[0] / a, p[2] / self._w, q[0] / a, q[2] / self._w
        found, last = np.zeros((3, *self.shape)), p2 * q2
        found[:2, 0] = -p0 - p2, -q0 - q2
        found[:2, 2] = found[:2, 0] * ratio
        found[2, 0], found[2, 2] = last - p0 * q0, (p0 * q2 + p2 * q0 + 2 * last) * ratio
        return found[0], found[1], found[2]

    def solve_hessian(self, b: Array) -> Array:
        a, w, psi, slope = self._a, self._w, self._psi, self._slope
        first, last = a * (b[0] - slope[0] * b[1]), w * b[2] - a * b[1]
        shared = (first + last) * a / (psi + 2 * a)
        first, last = a * (first - shared), w * (last - shared)
        return np.array([first, psi * psi * b[1] - slope[0] * first - slope[2] * last, last])

    def dual_shadow(self, s: Array) -> Array:
        x, y, z = s
        # p = 1/(a·y) solves p + log(1 + p) = room. From the left, Newton's method never overshoots.
        room = np.log(z / y) - x / y
        p = np.maximum(0.5 * room, room - np.log1p(room))
        for _ in range(NEWTON_STEPS):
            p += (room - p - np.log1p(p)) * (1 + p) / (2 + p)
        a, w = 1 / (p * y), (1 + 1 / p) / z
        return np.array([-a, 1 / y - a - a * np.log(w / a), w])

    def onto_primal(self, z: Array) -> Array:
        return _ONTO_PRIMAL @ z

    def is_inside(self, u: Array, cones: Array) -> Array:
        x, y, z = u
        return (y > 0) & (y * np.log(z / y) > x)
