"""The concave means: geo_mean, harmonic_mean and pnorm with p < 1."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Constraint, Expression, as_expression
from ...expressions.rearrange import shaped
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.shapes import Axis, numbered
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.cones.power import PowerCone
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.epigraph import Epigraph
from ...numerics.kernels.graph import Graph, below_geometric_mean
from ...numerics.kernels.roots import EPSILON, find_root
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import LowRank
from ..elementwise.arguments import current_value, is_fixed
from ..elementwise.power_equation import solve_falling
from ..elementwise.scalar_kernel import FLOOR
from .reduction import Reduction, nonempty

# The logarithm of the smallest mean that the prox looks for, relative to its argument and step.
LEAST_LOG_MEAN = -200.0


def curved_jacobian(z: Array, p: float, weights: Step, step: Array) -> LowRank:
    """The prox Jacobian of ±(Σ weights·uᵖ)^(1/p), given the point and the step over that value."""
    bend = step * abs(p - 1)
    kept = 1.0 / (1.0 + bend * weights * z ** (p - 2))
    turned = weights / (z ** (1 - p) + bend * weights / z)
    turned = np.where(z > 0, turned, 0.0)
    # Sherman and Morrison's denominator, as a sum that does not cancel.
    denominator = (z * turned).sum(axis=0)
    return LowRank(kept, turned[None], (bend / denominator)[None])


@dataclass(frozen=True)
class PowerMeanKernel(Kernel):
    """−scale·(Σ w·uᵖ)^(1/p) on u ≥ 0 for p < 1, or its limit −scale·Π uʷ for p = 0.

    The weights w are positive and add up to one. None means that they are equal.
    """

    p: float
    scale: float = 1.0
    weights: tuple[float, ...] | None = None

    differentiable = True
    proximable = True
    restricted = True
    nonnegative = slice(None)
    flattens = True
    degree = 1.0
    effort = 300.0

    def value(self, u: Array) -> Array:
        mean = self._mean(np.maximum(u, 0.0), self._weights(u))
        return np.where(u.min(axis=0) < 0, np.inf, -self.scale * mean)

    def gradient(self, u: Array) -> Array:
        w = self._weights(u)
        return -self.scale * w * (u / self._mean(u, w)) ** (self.p - 1)

    def hessian(self, u: Array, weight: Step) -> LowRank:
        w = self._weights(u)
        mean = self._mean(u, w)
        z, bend = u / mean, weight * self.scale * (1 - self.p) / mean
        slope = w * z ** (self.p - 1)
        return LowRank(bend * slope / z, slope[None], -bend[None])

    def prox(self, v: Array, step: Step) -> Array:
        w, p = self._weights(v), self.p
        unit = np.maximum(np.abs(v).max(axis=0), step * self.scale)
        scaled, pull = v / unit, w * (step * self.scale / unit)[None]
        # The point is mean·z, where mean·z − pull·z^(p − 1) = v and z has a mean of one. If z
        # falls short of that even at a mean of zero, the point is on the edge of the domain.
        limit = (np.maximum(-scaled, 0.0) / pull) ** (1 / (p - 1))
        inside = ~(self._mean(limit, w) <= 1)
        point = np.maximum(v, 0.0)
        if inside.any():
            point[:, inside] = unit[inside] * self._inner_prox(
                scaled[:, inside], pull[:, inside], w
            )
        return point

    def _inner_prox(self, v: Array, pull: Array, w: Step) -> Array:
        p, z = self.p, v

        def shortfall(log_mean: Array) -> tuple[Array, Array]:
            nonlocal z
            mean = np.exp(log_mean)
            z = solve_falling(v / mean, pull / mean, p - 1)
            size = self._mean(z, w)
            rates = w * (z / size) ** p / (1.0 + (1 - p) * (pull / mean) * z ** (p - 2))
            value = -np.log(size)
            noise = 4 * EPSILON * (1.0 + np.abs(log_mean))
            return np.where(np.abs(value) <= noise, 0.0, value), rates.sum(axis=0)

        highest = np.log(np.maximum((v + pull).max(axis=0), EPSILON))
        log_mean = find_root(shortfall, LEAST_LOG_MEAN, highest, highest)
        return np.exp(log_mean) * z

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        w = self._weights(v)
        mean = self._mean(point, w)
        inside = mean > 0
        mean = np.where(inside, mean, 1.0)
        z = np.where(inside, np.maximum(point / mean, FLOOR), 1.0)
        jacobian = curved_jacobian(z, self.p, w, step * self.scale / mean)
        entries = np.where(inside, jacobian.entries, point > 0)
        return LowRank(entries, jacobian.vectors, inside * jacobian.weights)

    def project_domain(self, u: Array) -> Array:
        return np.maximum(u, 0.0)

    def epigraph(self) -> Kernel | None:
        return GeometricMeanEpigraph(self) if self.p == 0 and self.scale == 1 else None

    def slope_range(self, u: Array) -> tuple[Array, Array]:
        return np.where(u > 0, -self.scale, -np.inf), np.full(u.shape, -self.scale)

    def _weights(self, u: Array) -> Step:
        return 1.0 / len(u) if self.weights is None else np.array(self.weights)[:, None]

    def _mean(self, u: Array, w: Step) -> Array:
        if self.p == 0:
            return np.exp((w * np.log(u)).sum(axis=0))
        # Dividing by the entry that counts most keeps the powers at or below one.
        pivot = u.max(axis=0) if self.p > 0 else u.min(axis=0)
        mean = pivot * (w * (u / pivot) ** self.p).sum(axis=0) ** (1 / self.p)
        return np.where((pivot > 0) & (pivot < np.inf), mean, pivot)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        p, mean = self.p, graph.variables(u.shape[1])
        weights = np.array(self.weights or [1 / len(u)] * len(u))[:, None]
        if p == 0:
            below_geometric_mean(graph, mean, u, weights)
            return -self.scale * mean
        # Each share bounds uᵖ·mean^(1 − p), from below if p > 0 and otherwise from above.
        shares = graph.variables(*u.shape)
        if p > 0:
            graph.power(u, mean, shares, p)
        else:
            graph.power(shares, u, mean, 1 / (1 - p))
        graph.nonnegative(((shares * weights).sum() - mean) * np.sign(p))
        return -self.scale * mean


@dataclass(frozen=True)
class GeometricMeanEpigraph(Epigraph):
    """Where t < 0 it is a power cone, whose projection takes one root search instead of two."""

    kernel: PowerMeanKernel

    @property
    def effort(self) -> float:  # type: ignore[override]
        return PowerCone.effort

    def prox(self, v: Array, step: Step) -> Array:
        t, u = v[0], v[1:]
        cone = PowerCone(np.array(self.kernel.weights or [1.0] * len(u)))
        point = cone.prox(np.vstack([u, np.minimum(t, 0.0)]), step)
        return np.vstack([np.where(t < 0, point[-1], t), point[:-1]])

    def merged(self, members: object) -> GeometricMeanEpigraph:
        return self


class ConcaveMean(Reduction):
    atom_curvature = Curvature.CONCAVE
    atom_sign = Sign.NONNEGATIVE
    atom_monotonicity = Monotonicity.INCREASING
    domain_edge = 0.0


class ConcavePNorm(ConcaveMean):
    function_name = "pnorm"

    def __init__(self, x: Expression, p: float, axis: Axis, keepdims: bool) -> None:
        self.p, self.options = p, (f"{p:.12g}",)
        super().__init__(x, axis, keepdims)
        if abs(np.log10(self.length) / p) > 100:
            raise ValueError(
                f"{self} is beyond the range of floats: for p near zero, use its limit geo_mean."
            )

    def kernel(self) -> Kernel:
        return PowerMeanKernel(self.p, self.length ** (1 / self.p))

    def log_log(self, logs: Logarithms) -> LogForm:
        return logs.of(self.reduced(self.args[0] ** self.p)) / self.p


class GeoMean(ConcaveMean):
    function_name = "geo_mean"

    def __init__(self, x: Expression, p: Any, axis: Axis, keepdims: bool) -> None:
        # The weights in the user's order, which is that of the reduced entries by columns.
        self.weights: Array | None = None
        super().__init__(x, axis, keepdims)
        if p is not None:
            self.weights = self._checked(as_expression(p))
            self.options = (np.array2string(self.weights, threshold=6), *self.options)

    def _checked(self, p: Expression) -> Array:
        if not is_fixed(p):
            raise TypeError(
                "the second argument of geo_mean holds fixed weights. For the mean of two "
                "expressions, write geo_mean(hstack([a, b]))."
            )
        weights = current_value(p).ravel()
        if weights.size != self.length:
            raise ValueError(f"geo_mean has {self.length} entries but {weights.size} weights.")
        if not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise ValueError(
                "the weights of geo_mean must be finite, nonnegative and not all zero."
            )
        return weights / weights.sum()

    def layout(self, *arrays: Array) -> Array:
        if self.weights is None:
            return super().layout(*arrays)
        array = np.asarray(arrays[0])
        axes = range(array.ndim) if self.axis is None else np.atleast_1d(self.axis).tolist()
        leading = np.moveaxis(array, axes[::-1], range(len(axes)))
        return leading.reshape(self.length, -1)[self.weights > 0]

    def layout_key(self) -> Hashable:
        return self.axis, None if self.weights is None else (self.weights > 0).tobytes()

    def kernel(self) -> Kernel:
        if self.weights is None:
            return PowerMeanKernel(0.0)
        return PowerMeanKernel(0.0, weights=tuple(self.weights[self.weights > 0].tolist()))

    def _weighted_entries(self, x: Expression) -> Expression:
        """The layout of x, which leaves out the entries whose weight is zero."""
        return x.flatten("C")[self.layout(numbered(x.shape))]

    def own_domain(self) -> list[Constraint]:
        if self.weights is None:
            return super().own_domain()
        return [self._weighted_entries(self.args[0]).flatten("C") >= 0]

    def log_log(self, logs: Logarithms) -> LogForm:
        u = logs.of(self.args[0])
        if self.weights is None:
            return self.reduced(u) / self.length
        return shaped(self.weights[self.weights > 0] @ self._weighted_entries(u), self.shape)


def geo_mean(
    x: Any,
    p: Any = None,
    max_denom: int = 1024,
    approx: bool = True,
    axis: Axis = None,
    keepdims: bool = False,
) -> Expression:
    """(Π xᵖ)^(1/Σp) on x ≥ 0, with equal weights p by default.

    The weights are never approximated, so `max_denom` and `approx` change nothing.

    Args:
        x: An expression or an array.
        p: One fixed nonnegative weight for each entry that goes into a mean.
        max_denom: Ignored; CVXPY takes it.
        approx: Ignored; CVXPY takes it.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A concave, increasing and nonnegative expression: a scalar, or an array of the axes that are
        left.

    Raises:
        ValueError: If `x` is empty, or the weights do not fit it or are all zero.
        TypeError: If `p` has Variables or Parameters.

    Example:
        >>> round(float(am.geo_mean([1, 8], p=[2, 1]).value), 6)
        2.0
    """
    return GeoMean(nonempty(x, "geo_mean"), p, axis, keepdims)


def harmonic_mean(x: Any) -> Expression:
    """n / Σ(1/x) on x ≥ 0.

    Args:
        x: An expression or an array.

    Returns:
        A concave, increasing and nonnegative scalar.

    Raises:
        ValueError: If `x` is empty or complex.
    """
    x = nonempty(x, "harmonic_mean")
    return x.size * ConcavePNorm(x, -1.0, None, False)
