"""The p-norms, and their concave relatives with p < 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.shapes import Axis
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.kernels.roots import EPSILON, find_root
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import LowRank
from ..elementwise.arguments import as_number
from ..elementwise.power_equation import solve_rising
from .norm1 import Norm1
from .norm2 import Norm2
from .norm_inf import NormInf
from .power_mean import ConcavePNorm, curved_jacobian
from .reduction import BallKernel, Norm, NormKernel, nonempty


def p_lengths(size: Array, p: float) -> Array:
    """The p-norms of nonnegative columns, whose powers may be beyond the range of floats."""
    top = size.max(axis=0, initial=0.0)
    return top * ((size / np.where(top > 0, top, 1.0)) ** p).sum(axis=0) ** (1 / p)


def onto_sphere(size: Array, p: float) -> tuple[Array, Array]:
    """The projections z of nonnegative columns from outside the p-ball, and their multipliers.

    With a multiplier m, each entry solves z + m·z^(p − 1) = size. The right m gives ‖z‖ₚ = 1.
    """
    dual = p / (p - 1)
    z = size

    def shortfall(multiplier: Array) -> tuple[Array, Array]:
        nonlocal z
        z = solve_rising(size, multiplier, p - 1)
        length = p_lengths(z, p)
        rates = (z / length) ** p / (z ** (2 - p) + multiplier * (p - 1))
        value = -np.log(length)
        return np.where(np.abs(value) <= 2 * EPSILON, 0.0, value), rates.sum(axis=0)

    radial = 1 - 1 / p_lengths(size, p)
    most = p_lengths(size, dual)
    multiplier = find_root(shortfall, 1e-3 * radial * most / len(size), most, radial * most)
    return z, multiplier


@dataclass(frozen=True)
class PNormKernel(NormKernel):
    p: float

    effort = 500.0

    def value(self, u: Array) -> Array:
        return p_lengths(np.abs(u), self.p)

    def prox(self, v: Array, step: Step) -> Array:
        dual, size = self.p / (self.p - 1), np.abs(v) / step
        moving = p_lengths(size, dual) > 1
        point = np.zeros(v.shape)
        if moving.any():
            size = size[:, moving]
            slope, multiplier = onto_sphere(size, dual)
            # Moreau's identity gives the difference, which is no good where it cancels.
            point[:, moving] = np.where(
                2 * slope < size, size - slope, multiplier * slope ** (dual - 1)
            )
        return np.copysign(step * point, v) + 0.0

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        length = self.value(point)
        moving = length > 0
        length = np.where(moving, length, 1.0)
        z = np.where(moving, np.abs(point) / length, 1.0)
        jacobian = curved_jacobian(z, self.p, 1.0, step / length)
        jacobian.vectors *= np.sign(point)
        return jacobian.affine(0.0, moving)

    def unit_ball(self) -> Kernel:
        return PNormBall(self.p)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        t, shares = graph.variables(u.shape[1]), graph.variables(*u.shape)
        graph.power(shares, t, u, 1 / self.p)
        graph.nonnegative(t - shares.sum())
        return t


@dataclass(frozen=True)
class PNormBall(BallKernel):
    p: float

    effort = 500.0

    def prox(self, v: Array, step: Step) -> Array:
        size = np.abs(v)
        outside = p_lengths(size, self.p) > 1
        if outside.any():
            z = onto_sphere(size[:, outside], self.p)[0]
            size[:, outside] = z / np.maximum(p_lengths(z, self.p), 1.0)
        return np.copysign(size, v)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        p, z = self.p, np.abs(point)
        multiplier = p_lengths(np.abs(v - point), p / (p - 1))
        outside = multiplier > 0
        kept = np.where(outside, 1.0 / (1.0 + multiplier * (p - 1) * z ** (p - 2)), 1.0)
        normal = np.copysign(z ** (p - 1), point)
        weights = np.where(outside, -1.0 / (kept * normal * normal).sum(axis=0), 0.0)
        return LowRank(kept, (kept * normal)[None], weights[None])

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        shares = graph.variables(*u.shape)
        graph.power(shares, 1.0, u, 1 / self.p)
        graph.nonnegative(1.0 - shares.sum())
        return 0.0


class PNorm(Norm):
    """For 1 < p < ∞."""

    function_name = "pnorm"

    def __init__(self, x: Expression, p: float, axis: Axis, keepdims: bool) -> None:
        self.p, self.options, self.subscript = p, (f"{p:.12g}",), f"{{{p:.12g}}}"
        super().__init__(x, axis, keepdims)

    def kernel(self) -> Kernel:
        return PNormKernel(self.p)

    def subgradient(self, u: Array) -> Array:
        norms = p_lengths(np.abs(u), self.p)
        return np.sign(u) * (np.abs(u) / np.where(norms > 0, norms, 1.0)) ** (self.p - 1)

    def log_log(self, logs: Logarithms) -> LogForm:
        return logs.of(self.reduced(self.args[0] ** self.p)) / self.p


def as_order(p: Any) -> float:
    """The p of a p-norm as a number."""
    if type(p) is not int and isinstance(p, str | float | np.floating) and str(p).lower() == "inf":
        return np.inf
    p = as_number(p, 'the order of a vector norm, unless it is "inf",')
    if p == 0:
        raise ValueError("the count of nonzeros, p = 0, is not convex: use norm1 instead.")
    return p


def pnorm(
    x: Any,
    p: float | str = 2,
    axis: Axis = None,
    keepdims: bool = False,
    max_denom: int = 1024,
    approx: bool = True,
) -> Expression:
    """(Σ |x|ᵖ)^(1/p) over all entries or along an axis. For p < 1 it is concave, on x ≥ 0.

    The order is never approximated, so `max_denom` and `approx` change nothing.

    Args:
        x: An expression or an array.
        p: The order: a nonzero number, or "inf".
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.
        max_denom: Ignored; CVXPY takes it.
        approx: Ignored; CVXPY takes it.

    Returns:
        A nonnegative expression with one entry for each norm. It is convex for p ≥ 1.

    Raises:
        ValueError: If `p` is zero or not a fixed number, or an axis does not exist.
    """
    x, p = as_expression(x), as_order(p)
    if p < 1:
        return ConcavePNorm(nonempty(x, "pnorm with p < 1"), p, axis, keepdims)
    special = {1.0: Norm1, 2.0: Norm2, np.inf: NormInf}.get(p)
    return PNorm(x, p, axis, keepdims) if special is None else special(x, axis, keepdims)
