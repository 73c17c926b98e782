"""rel_entr and kl_div."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # It loads scipy.special on first use.

from ..._support.machine import EPSILON
from ...expressions import Constant, Expression, Parameter, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import LowRank
from ..affine import hstack, multiply
from .arguments import current_value, is_affine, is_fixed
from .entr import Entr
from .log import Log
from .power_equation import MAX_STEPS, solve_falling
from .power_kernels import HalfLinePowerKernel
from .scalar_kernel import FLOOR


@dataclass(frozen=True)
class RelativeEntropyKernel(Kernel):
    """x·log(x/y) of u = (x, y), plus y − x for the divergence."""

    divergence: bool

    differentiable = True
    proximable = True
    restricted = True
    nonnegative = slice(None)
    degree = 1.0
    effort = 80.0

    @property
    def flattens(self) -> bool:  # type: ignore[override]
        return not self.divergence

    def value(self, u: Array) -> Array:
        function = scipy.special.kl_div if self.divergence else scipy.special.rel_entr
        return function(u[0], u[1])

    def gradient(self, u: Array) -> Array:
        ratio = u[0] / u[1]
        return np.array([np.log(ratio) + (not self.divergence), self.divergence - ratio])

    def hessian(self, u: Array, weight: Step) -> LowRank:
        return LowRank(np.zeros(u.shape), _across_ray(u)[None], (weight / u[0])[None])

    def prox(self, v: Array, step: Step) -> Array:
        # In units of the step and with s = log(x/y), the conditions are x = a − s, y = b + rise(s).
        a, b = v[0] / step - (not self.divergence), v[1] / step
        rise = np.expm1 if self.divergence else np.exp
        at_origin = b + rise(a) <= 0
        # eˢ·y − x is convex and increasing where y > 0. A bound below on s gives one above.
        low = np.minimum(a, 0.0) - 1.0 - np.log1p(np.maximum(b, 0.0))
        most = np.maximum(a - low, 1.0)
        s = np.minimum(a, np.log(solve_falling(self.divergence - b, most, -1.0)))
        tolerance = 1e-10 * np.minimum(np.abs(a) + np.abs(b), 1.0)
        for _ in range(MAX_STEPS):
            ratio, y = np.exp(s), b + rise(s)
            change = np.where(at_origin, 0.0, (ratio * y + (s - a)) / (ratio * (y + ratio) + 1.0))
            s = s - change
            if not (change > tolerance + 4 * EPSILON * np.abs(s)).any():
                break
        # The larger coordinate cancels less, and the ratio gives the other.
        ratio, x, y = np.exp(s), a - s, b + rise(s)
        point = np.where(ratio > 1, [x, x / ratio], [y * ratio, y])
        return np.where(at_origin | (point[1] <= 0), 0.0, np.maximum(step * point, FLOOR))

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        inside = point[1] > 0
        across = _across_ray(np.where(inside, point, 1.0))
        weights = inside / (point[0] / step + 1.0 + across[1] ** 2)
        return LowRank(np.array([inside, inside], dtype=float), across[None], -weights[None])

    def project_domain(self, u: Array) -> Array:
        return np.maximum(u, 0.0)

    def recession(self, direction: Array) -> tuple[Array, Array]:
        nearest = np.where(direction[1] > 0, self.project_domain(direction), 0.0)
        return nearest, self.value(nearest)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        t = graph.variables(u.shape[1])
        graph.exponential(-t, u[0], u[1])
        return t - u[0] + u[1] if self.divergence else t


def _across_ray(u: Array) -> Array:
    """The only direction in which the function curves."""
    return np.array([np.ones(u.shape[1]), -u[0] / u[1]])


class OnHalfLine(ElementwiseAtom):
    """y, restricted to y ≥ 0, such as what is left of kl_div(0, y)."""

    function_name = "on_half_line"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE
    domain_edge = 0.0

    def kernel(self) -> Kernel:
        return HalfLinePowerKernel(1.0)

    def subgradient(self, u: Array) -> Array:
        return np.where(u < 0, np.nan, 1.0)


class RelativeEntropy(ElementwiseAtom):
    atom_curvature = Curvature.CONVEX
    domain_edge = 0.0

    def __init__(self, x: Expression, y: Expression, divergence: bool) -> None:
        self.divergence = divergence
        self.function_name = "kl_div" if divergence else "rel_entr"
        self.atom_sign = Sign.NONNEGATIVE if divergence else Sign.UNKNOWN
        super().__init__(x, y)

    def monotonicity(self, index: int) -> Monotonicity:
        return Monotonicity.DECREASING if index and not self.divergence else Monotonicity.NONE

    def kernel(self) -> Kernel:
        return RelativeEntropyKernel(self.divergence)

    def expand(self) -> Expression | None:
        x, y = self.args
        if any(map(_may_turn_negative, self.args)):
            # As constant atoms they are checked against their domain at each new value.
            return self.with_args(*(OnHalfLine(a) if _may_turn_negative(a) else a for a in (x, y)))
        if _is_positive(y):
            plain = -Entr(x) - multiply(Log(y), x)
        elif _is_positive(x):
            plain = -Entr(x) - multiply(x, Log(y))
        elif is_fixed(x) and is_affine(y) and (current_value(x) >= 0).all():
            plain = self._with_zeros(np.broadcast_to(current_value(x), self.shape).ravel(), y)
        else:
            return None
        return plain - x + y if self.divergence else plain

    def _with_zeros(self, counts: Array, y: Expression) -> Expression:
        """rel_entr(counts, y). Where a count is zero, all that remains of the term is y ≥ 0."""
        if y.shape != self.shape:
            y = y + np.zeros(self.shape)
        y = y.reshape((self.size,), order="C")
        empty, seen = np.flatnonzero(counts == 0), np.flatnonzero(counts)
        parts = [OnHalfLine(y[empty]) - y[empty]]
        if seen.size:
            parts.append(RelativeEntropy(Constant(counts[seen]), y[seen], divergence=False))
        order = np.argsort(np.concatenate([empty, seen]))
        return hstack(parts)[order].reshape(self.shape, order="C")


def _may_turn_negative(expr: Expression) -> bool:
    return expr.is_constant() and not expr.is_nonneg() and bool(expr.parameters())


def _is_positive(expr: Expression) -> bool:
    """Whether a constant is above zero now and for good."""
    if isinstance(expr, Parameter):
        return bool(expr.attributes["pos"])
    return is_fixed(expr) and bool((current_value(expr) > 0).all())


def rel_entr(x: Any, y: Any) -> Expression:
    """x·log(x/y) for each entry, on x ≥ 0 and y ≥ 0.

    Args:
        x: An expression or an array.
        y: Another.

    Returns:
        An expression of their broadcast shape, which is jointly convex and decreasing in `y`.

    Raises:
        ValueError: If one is complex, or the shapes do not broadcast.
    """
    return RelativeEntropy(as_expression(x), as_expression(y), divergence=False)


def kl_div(x: Any, y: Any) -> Expression:
    """x·log(x/y) − x + y for each entry, on x ≥ 0 and y ≥ 0.

    Args:
        x: An expression or an array.
        y: Another.

    Returns:
        A nonnegative expression of their broadcast shape, which is jointly convex.

    Raises:
        ValueError: If one is complex, or the shapes do not broadcast.
    """
    return RelativeEntropy(as_expression(x), as_expression(y), divergence=True)
