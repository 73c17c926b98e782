"""h: the proximable functions of blocks of rows of g, and their multiplier steps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._support.machine import EPSILON, ROUNDING
from ..numerics.kernels.base import Kernel
from ..numerics.kernels.epigraph import Epigraph
from ..numerics.kernels.sets import Domain
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.blocks import BlockMatrix, Diagonal
from .edges import is_on_edge, separating_normal

# A prox with a penalty this far below the natural one hardly changes a multiplier.
GENTLE = 1e-6


def tangent(
    kernel: Kernel, weight: Array, u: Array, wanted: Array, found: tuple[Array, Array]
) -> tuple[Array, Array]:
    """For each column, a point and a subgradient at it that is near `wanted`.

    `found` is such a pair from a prox. It is replaced by the gradient near u where that is closer.
    The prox has one step for a whole column, and so loses the digits of its smallest entries.
    """
    rows, is_epigraph = slice(None), False
    if isinstance(kernel, Epigraph):
        is_epigraph = True
        kernel, weight, rows = kernel.kernel, np.maximum(-wanted[0], 0.0), slice(1, None)
    if not (kernel.differentiable and kernel.restricted):
        return found
    point, slope = kernel.tangent(u[rows], wanted[rows] / weight)
    value, slope = kernel.value(point), weight * slope
    misses = [np.abs((y - wanted[rows]) * point).sum(axis=0) for y in (slope, found[1][rows])]
    if is_epigraph:
        # The prox also misses the weight, so it loses a tie.
        misses[1] += ROUNDING * np.abs(slope * point).sum(axis=0)
        point, slope = np.vstack([value, point]), np.vstack([-weight, slope])
    is_better = (misses[0] < misses[1]) & np.isfinite(value)
    return np.where(is_better, point, found[0]), np.where(is_better, slope, found[1])


@dataclass
class Block:
    """Rows `span` of g: map·x + offset, plus inner·(the smooth terms' values) where curved."""

    span: slice
    shape: tuple[int, int]
    map: LinearMap
    inner: LinearMap | None
    offset: Array
    is_constraint: bool

    def step(self, v: Array, penalty: Array) -> tuple[Array, Array, float]:
        """With s = prox(v, 1/penalty): the multiplier penalty·(v − s), s, and h(s)."""
        raise NotImplementedError

    def envelope_hessian(self, v: Array, penalty: Array, y: Array, s: Array) -> BlockMatrix:
        raise NotImplementedError

    def value(self, s: Array) -> float:
        """h(s), but zero for a constraint."""
        return 0.0 if self.is_constraint else float(np.add.reduce(self.values(s)))

    def values(self, s: Array) -> Array:
        """That of each term. The block must not be a constraint."""
        raise NotImplementedError

    def separating_normal(self, g: Array, sizes: Array) -> tuple[Array, Array]:
        """For each cone, the normal n at a point s of the domain near g, and n·(g − s) ≥ 0.

        `sizes` are the units of the rows, in which nearness is judged if the cone allows it.
        """
        raise NotImplementedError

    def own_hessian(self, s: Array) -> BlockMatrix | None:
        """∇²h(s), if the block is a term and has one there."""
        return None

    def nearest(self, g: Array, y: Array, s: Array) -> Array:
        """A point of ∂h*(y) that is at least as near to g as s, which is one."""
        return s

    def conjugate_pair(self, g: Array, y: Array, penalty: Array) -> tuple[Array, Array]:
        """A point s, and a subgradient at it that is near y."""
        raise NotImplementedError

    def project_domain(self, v: Array) -> Array:
        raise NotImplementedError

    def recession(self, direction: Array) -> tuple[Array, float]:
        raise NotImplementedError

    def is_on_edge(self, v: Array, is_normal: bool) -> Array:
        """For each cone, whether a direction or a normal lies on its curved boundary."""
        return np.zeros(self.shape[1], bool)

    def slope_bounds(self) -> Array:
        """About how large the multipliers of a term are; zero for a constraint."""
        raise NotImplementedError

    def domain(self) -> Block:
        """The constraint that the same rows lie in the domain."""
        raise NotImplementedError

    def has_interior(self) -> Array | bool:
        """For each row, whether it is other than an equality."""
        return True

    def pooled(self, rows: Array) -> Array:
        """For each row, the mean over the rows that must share a penalty with it."""
        d, k = self.shape
        return (
            rows if d == 1 else (np.add.reduce(rows.reshape(1, d, k), 1) / d).repeat(d, 0).ravel()
        )


@dataclass
class Sloped(Block):
    """Σ max(low·g, high·g), so that each multiplier lies in [low, high].

    An equality has (−∞, ∞), an inequality (0, ∞), an absolute value (−1, 1).
    """

    low: Array
    high: Array

    def step(self, v: Array, penalty: Array) -> tuple[Array, Array, float]:
        y = np.minimum(np.maximum(penalty * v, self.low), self.high)
        s = v - y / penalty
        return y, s, 0.0 if self.is_constraint else float(y @ s)

    def envelope_hessian(self, v: Array, penalty: Array, y: Array, s: Array) -> BlockMatrix:
        return Diagonal((penalty * ((y > self.low) & (y < self.high)))[None])

    def values(self, s: Array) -> Array:
        return np.maximum(self.low * s, self.high * s)

    def nearest(self, g: Array, y: Array, s: Array) -> Array:
        return np.where(np.where(g > 0, y >= self.high, y <= self.low), g, 0.0)

    def conjugate_pair(self, g: Array, y: Array, penalty: Array) -> tuple[Array, Array]:
        return np.zeros(len(g)), np.minimum(np.maximum(y, self.low), self.high)

    def project_domain(self, v: Array) -> Array:
        return np.where(np.isinf(np.where(v > 0, self.high, self.low)), 0.0, v)

    def recession(self, direction: Array) -> tuple[Array, float]:
        nearest = self.project_domain(direction)
        return nearest, self.value(nearest)

    def has_interior(self) -> Array:
        return np.isfinite(self.low) | np.isfinite(self.high)

    def slope_bounds(self) -> Array:
        return np.zeros(len(self.low)) if self.is_constraint else self.high - self.low

    def domain(self) -> Block:
        if self.is_constraint:
            return self
        return replace(self, is_constraint=True, low=0 * self.low, high=0 * self.high)


@dataclass
class KernelBlock(Block):
    kernel: Kernel
    weight: Array

    def _step(self, penalty: Array) -> Array:
        return self.weight / penalty[: self.shape[1]]

    def step(self, v: Array, penalty: Array) -> tuple[Array, Array, float]:
        s = self.kernel.prox(v.reshape(self.shape), self._step(penalty)).ravel()
        y = penalty * (v - s)
        if (slopes := self._epigraph_slopes(s)) is not None:
            # Along a flat epigraph v − s is mostly rounding; the normal's direction is known.
            k = self.shape[1]
            exact = (-y[:k] * slopes).ravel()
            y[k:] = np.where(
                np.abs(exact - y[k:]) <= 8 * EPSILON * np.abs(penalty * v)[k:], exact, y[k:]
            )
        return y, s, self.value(s)

    def _epigraph_slopes(self, s: Array) -> Array | None:
        kernel = self.kernel
        if isinstance(kernel, Epigraph) and kernel.kernel.differentiable:
            return kernel.kernel.gradient(s.reshape(self.shape)[1:])
        return None

    def rounding_sizes(self, s: Array, y: Array) -> Array:
        """The sizes of the numbers whose differences gave y."""
        sizes, normals = np.abs(s).reshape(self.shape), y.reshape(self.shape)
        if (slopes := self._epigraph_slopes(s)) is not None:
            is_exact = normals[1:] == -normals[0] * slopes
            sizes[1:] = np.where(
                is_exact, np.minimum(sizes[1:], sizes[0] * np.abs(slopes)), sizes[1:]
            )
        # A projection that moves nothing is exact.
        return (sizes * normals.any(axis=0) if self.is_constraint else sizes).ravel()

    def envelope_hessian(self, v: Array, penalty: Array, y: Array, s: Array) -> BlockMatrix:
        shape, weight = self.shape, penalty[: self.shape[1]]
        jacobian = self.kernel.prox_jacobian(
            v.reshape(shape), self._step(penalty), s.reshape(shape)
        )
        return jacobian.affine(weight, -weight)

    def values(self, s: Array) -> Array:
        return self.weight * self.kernel.value(s.reshape(self.shape))

    def own_hessian(self, s: Array) -> BlockMatrix | None:
        if self.is_constraint or not self.kernel.differentiable:
            return None
        hessian = self.kernel.hessian(s.reshape(self.shape), self.weight)
        return hessian if np.isfinite(hessian.diagonal()).all() else None

    def separating_normal(self, g: Array, sizes: Array) -> tuple[Array, Array]:
        normal, excess = separating_normal(
            self.kernel, *(v.reshape(self.shape) for v in (g, sizes))
        )
        return normal.ravel(), excess

    def conjugate_pair(self, g: Array, y: Array, penalty: Array) -> tuple[Array, Array]:
        kernel = self.kernel
        if kernel.degree == 1 and not kernel.differentiable:
            # Every subgradient of such a function is one at zero, and Moreau's identity projects.
            return np.zeros(len(g)), y - kernel.prox(y.reshape(self.shape), self.weight).ravel()
        ratios = np.sqrt(self.pooled(y * y) / self.pooled(g * g))
        penalty = GENTLE * np.where((ratios > 0) & (ratios < np.inf), ratios, penalty)
        near, s, _ = self.step(self.step(g + y / penalty, penalty)[1] + y / penalty, penalty)
        u, wanted, s, near = (each.reshape(self.shape) for each in (g, y, s, near))
        s, near = tangent(kernel, self.weight, u, wanted, (s, near))
        return s.ravel(), near.ravel()

    def project_domain(self, v: Array) -> Array:
        return self.kernel.project_domain(v.reshape(self.shape)).ravel()

    def recession(self, direction: Array) -> tuple[Array, float]:
        nearest, slopes = self.kernel.recession(direction.reshape(self.shape))
        return nearest.ravel(), float(self.weight @ slopes)

    def is_on_edge(self, v: Array, is_normal: bool) -> Array:
        return is_on_edge(self.kernel, v.reshape(self.shape), is_normal)

    def slope_bounds(self) -> Array:
        d = self.shape[0]
        return np.tile(self.weight * (not self.is_constraint) / d**0.5, d)

    def domain(self) -> Block:
        if self.is_constraint:
            return self
        if self.kernel.restricted:
            return replace(self, is_constraint=True, kernel=Domain(self.kernel))
        size = len(self.offset)
        where = (self.span, (1, size), self.map, self.inner, self.offset)
        return Sloped(*where, True, np.zeros(size), np.zeros(size))


def gathered(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts or [np.zeros(0)])
