"""The epigraph of any proximable kernel.

The projection of (t, u) is (t + λ, prox(u, λ)) for the λ ≥ 0 at which φ(prox(u, λ)) = t + λ. With
g = (u − prox)/λ and J the prox's Jacobian, the left side falls at the rate gᵀJg.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._support.machine import EPSILON, ROUNDING, TINY
from ..operators.base import Array
from ..operators.blocks import BlockMatrix, DenseBlocks, Diagonal, Implicit, LowRank
from .affine import GraphAffine, Operand
from .base import Kernel, Step
from .graph import Graph
from .roots import NOISE, find_root


@dataclass(frozen=True)
class Epigraph(Kernel):
    """The indicator of {(t, u): φ(u) ≤ t}, t first."""

    kernel: Kernel

    proximable = True
    indicator = True
    restricted = True

    @property
    def degree(self) -> float | None:  # type: ignore[override]
        return 1.0 if self.kernel.degree == 1 else None

    @property
    def flattens(self) -> bool:  # type: ignore[override]
        return self.kernel.flattens

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 20.0 * self.kernel.effort

    def value(self, u: Array) -> Array:
        return np.zeros(u.shape[1])

    def prox(self, v: Array, step: Step) -> Array:
        kernel, t, u = self.kernel, v[0], v[1:]
        nearest = kernel.project_domain(u)
        excess = kernel.value(nearest) - t
        settled = excess <= 0
        if settled.all():
            return np.vstack([t, nearest])
        point, height, size = nearest, t, np.abs(v).max(axis=0)

        def shortfall(multiplier: Array) -> tuple[Array, Array]:
            nonlocal point, height
            # Kernels divide by their step.
            multiplier = np.maximum(multiplier, TINY)
            point = kernel.prox(u, multiplier)
            height = kernel.value(point)
            slope = self._slope(u, multiplier, point)
            turned = kernel.prox_jacobian(u, multiplier, point).apply(slope)
            value = t + multiplier - height
            noise = EPSILON * (np.abs(t) + multiplier + np.abs(turned * point).sum(axis=0))
            rate = 1 + (slope * turned).sum(axis=0)
            # Beside a domain's edge the rate may be huge and wrong. A zero asks for a bisection.
            far = ~(np.abs(value) <= NOISE * (size + multiplier))
            rate = np.where(far & (np.abs(value) < 1e-12 * multiplier * rate), 0.0, rate)
            solved = settled | (~far & (np.abs(value) <= 4 * noise) & (noise < np.inf))
            return np.where(solved, 0.0, value), rate

        # The root may be the excess itself, and Newton's steps must land inside the bracket.
        high = np.where(settled, 1.0, np.where(excess < np.inf, 2 * excess + TINY, np.inf))
        # The equation is concave as a rule, so that Newton's method does best from the left.
        start = np.minimum(high, np.where(size > 0, size, 1.0)) / len(v)
        multiplier = find_root(shortfall, 0.0, high, start)
        level = t + multiplier
        # If φ(point) and t differ only by rounding, t = φ(point) puts the point exactly in the set.
        level = np.where(
            np.abs(height - level) <= ROUNDING * (np.abs(t) + multiplier), height, level
        )
        return np.vstack([np.where(settled, t, level), np.where(settled, nearest, point)])

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> BlockMatrix:
        t, u, inner = v[0], v[1:], point[1:]
        moved = (inner != u).any(axis=0)
        active = (point[0] > t) | (moved & (not self.kernel.restricted))
        if not (active | moved).any():
            return Diagonal(np.ones_like(v))
        # Where only the domain moved u, a prox with a tiny step stands in for that projection.
        multiplier = np.where(
            active,
            np.maximum(point[0] - t, EPSILON * np.abs(t)),
            ROUNDING * np.abs(u).max(axis=0),
        )
        multiplier = np.where(active | moved, np.maximum(multiplier, TINY), 1.0)
        if not active.all():
            inner = np.where(active, inner, self.kernel.prox(u, multiplier))
        jacobian = self.kernel.prox_jacobian(u, multiplier, inner)
        if not active.all():
            interior = (~active & ~moved).astype(float)
            jacobian = jacobian.affine(interior, 1 - interior)
        slope = np.where(active, self._slope(u, multiplier, inner), 0.0)
        # w = (−1, Jg) is divided by the size of g, whose square may overflow.
        scale = 1 / np.maximum(np.abs(slope).max(axis=0), 1.0)
        slope = slope * scale
        turned = jacobian.apply(slope)
        length = np.hypot(scale, np.sqrt(np.maximum((slope * turned).sum(axis=0), 0.0)))
        return _bordered(jacobian, np.vstack([-scale, turned]) * (active / length))

    def _slope(self, u: Array, multiplier: Array, point: Array) -> Array:
        """The subgradient at `point` that its prox step used."""
        if self.kernel.smooth:
            return self.kernel.gradient(point)
        move = u - point
        # A move lost in rounding, over a tiny step, would pass for a huge slope and a false root.
        lost = (np.abs(move) <= NOISE * np.abs(u)) & (u != 0)
        if not (self.kernel.differentiable and lost.any()):
            return move / multiplier
        gradient = self.kernel.gradient(point)
        return np.where(lost & np.isfinite(gradient), gradient, move / multiplier)

    def recession(self, direction: Array) -> tuple[Array, Array]:
        if self.degree == 1:
            return super().recession(direction)
        nearest, slopes = self.kernel.recession(direction[1:])
        return np.vstack([np.maximum(direction[0], slopes), nearest]), np.zeros(len(slopes))

    def merge_key(self) -> Hashable:
        return Epigraph, self.kernel.merge_key()

    def merged(self, members: Sequence[tuple[Kernel, int]]) -> Epigraph:
        inner = [(each.kernel, columns) for each, columns in members if isinstance(each, Epigraph)]
        return Epigraph(self.kernel.merged(inner))

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        graph.nonnegative(u[0] - graph.term(self.kernel, u[1:]))
        return 0.0


def _bordered(jacobian: BlockMatrix, w: Array) -> BlockMatrix:
    """diag(1, J) − wwᵀ, in the form that J has."""
    d, k = w.shape
    one = np.ones((1, k))
    if isinstance(jacobian, Diagonal | LowRank):
        entries = np.ones((d, k))
        entries[1:] = jacobian.entries
        if isinstance(jacobian, Diagonal):
            return LowRank(entries, w[None], -one)
        vectors = np.zeros((len(jacobian.vectors) + 1, d, k))
        vectors[0], vectors[1:, 1:] = w, jacobian.vectors
        return LowRank(entries, vectors, np.vstack([-one, jacobian.weights]))
    if isinstance(jacobian, DenseBlocks):
        blocks = -w[:, None] * w
        blocks[0, 0] += 1.0
        blocks[1:, 1:] += jacobian.blocks
        return DenseBlocks(blocks)

    def product(v: Array) -> Array:
        result = np.concatenate([v[..., :1, :], jacobian.apply(v[..., 1:, :])], axis=-2)
        return result - w * (w * v).sum(axis=-2, keepdims=True)

    return Implicit(product, np.maximum(np.vstack([one, jacobian.diagonal()]) - w * w, 0.0))
