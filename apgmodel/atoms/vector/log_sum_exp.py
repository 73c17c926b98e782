"""The logarithm of a sum of exponentials."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Expression
from ...expressions.shapes import Axis
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import LowRank
from ..elementwise.arguments import sign_from
from .reduction import Reduction, nonempty


@dataclass(frozen=True)
class LogSumExpKernel(Kernel):
    smooth = True
    differentiable = True
    flattens = True
    effort = 10.0

    def value(self, u: Array) -> Array:
        top = u.max(axis=0)
        return np.where(np.isinf(top), top, top + np.log(np.exp(u - top).sum(axis=0)))

    def gradient(self, u: Array) -> Array:
        return self.value_and_gradient(u)[1]

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        top = u.max(axis=0)
        shares = u - top
        total = np.exp(shares, out=shares).sum(axis=0)
        shares /= total
        return top + np.log(total), shares

    def hessian(self, u: Array, weight: Step) -> LowRank:
        shares = self.gradient(u)
        return LowRank(weight * shares, shares[None], np.full((1, u.shape[1]), -weight, float))

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return direction, direction.max(axis=0)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        t, shares = graph.variables(u.shape[1]), graph.variables(*u.shape)
        graph.exponential(u - t, 1.0, shares)
        graph.nonnegative(1.0 - shares.sum())
        return t


class LogSumExp(Reduction):
    function_name = "log_sum_exp"
    atom_curvature = Curvature.CONVEX
    atom_monotonicity = Monotonicity.INCREASING

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return sign_from(self.args[0].is_nonneg(), False)

    def kernel(self) -> Kernel:
        return LogSumExpKernel()


def log_sum_exp(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """log Σ eˣ, over all entries or along an axis.

    Args:
        x: An expression or an array.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A convex and increasing expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If `x` is empty or complex, or an axis does not exist.
    """
    return LogSumExp(nonempty(x, "log_sum_exp"), axis, keepdims)
