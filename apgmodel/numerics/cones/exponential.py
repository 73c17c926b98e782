"""The exponential cone.

Its curved boundary is the rays (ρ, 1, e^ρ), with outward normals (1, 1 − ρ, −e^−ρ). A point
(r, s, t) that projects there is a·ray + b·normal with a, b > 0. The first two coordinates give
a = ((ρ − 1)r + s)/q and b = (r − ρs)/q, where q = ρ² − ρ + 1, and the third is an equation for ρ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.affine import (
    Affine,
    Operand,
)
from ..kernels.base import Step
from ..kernels.graph import Graph
from ..kernels.roots import EPSILON, find_root
from ..operators.base import Array
from ..operators.blocks import DenseBlocks
from .base import Cone

# Beyond this |ρ|, e^−|ρ| underflows and the boundary is flat.
FLAT = 708.0


@dataclass(frozen=True)
class ExponentialCone(Cone):
    """The closure of {(x, y, z): y·exp(x/y) ≤ z, y > 0}."""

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

    def graph(self, u: Affine, graph: Graph) -> Operand:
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
