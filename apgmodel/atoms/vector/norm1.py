"""The ℓ1 norm and its ball."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.shapes import Axis
from ...numerics.kernels.affine import GraphAffine, Operand, diagonal, symmetric_blocks
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Diagonal, LowRank
from ..elementwise.arguments import is_affine
from ..elementwise.hinge import ABS, HingeKernel
from .max_kernel import averaging, water_level
from .reduction import BallKernel, Norm, NormKernel


@dataclass(frozen=True)
class Norm1Kernel(NormKernel):
    effort = 3.0

    def value(self, u: Array) -> Array:
        return np.abs(u).sum(axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        return v - np.minimum(np.maximum(v, -step), step)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Diagonal:
        return Diagonal((point != 0).astype(float))

    def entrywise(self) -> Kernel:
        return HingeKernel(ABS)

    def unit_ball(self) -> Kernel:
        return Norm1Ball()

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        return graph.hinges(u, *ABS)

    def singular_value_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        m, n, k = matrices.shape
        left, right = graph.symmetric_variables(m, k), graph.symmetric_variables(n, k)
        graph.semidefinite(symmetric_blocks(left, matrices, right))
        return 0.5 * (diagonal(left).sum() + diagonal(right).sum())


@dataclass(frozen=True)
class Norm1Ball(BallKernel):
    effort = 20.0

    def prox(self, v: Array, step: Step) -> Array:
        size = np.abs(v)
        outside = size.sum(axis=0) > 1
        if not outside.any():
            return v.copy()
        # Measured from the top, the entries that survive lose no digits to a large v.
        size -= size.max(axis=0)
        shrunk = np.copysign(np.maximum(size - water_level(size, 1.0), 0.0), v) + 0.0
        return np.where(outside, shrunk, v)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        outside = np.abs(v).sum(axis=0) > 1
        return averaging(outside & (point == 0), outside * np.sign(point)).affine(1.0, -1.0)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        graph.nonnegative(1.0 - graph.hinges(u, *ABS))
        return 0.0

    def singular_value_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        graph.nonnegative(1.0 - GraphAffine.of(Norm1Kernel().singular_value_graph(matrices, graph)))
        return 0.0


class Norm1(Norm):
    function_name = "norm1"
    subscript = "1"
    piecewise_linear = True

    def kernel(self) -> Kernel:
        return Norm1Kernel()

    def expand(self) -> Expression | None:
        x = self.args[0]
        return self.reduced(x) if x.is_nonneg() and not is_affine(x) else super().expand()

    def subgradient(self, u: Array) -> Array:
        return np.sign(u)

    def log_log(self, logs: Logarithms) -> LogForm:
        return logs.form(self.reduced(self.args[0]))


def norm1(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the absolute values, of all entries or along an axis.

    Args:
        expr: An expression or an array, which may be complex.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A convex and nonnegative expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If an axis does not exist.
    """
    return Norm1(as_expression(expr), axis, keepdims)
