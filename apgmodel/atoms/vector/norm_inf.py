"""The largest absolute value and its ball."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions import Expression, as_expression
from ...expressions.rule_contexts import LevelSets, Logarithms, LogForm
from ...expressions.shapes import Axis
from ...numerics.kernels.affine import GraphAffine, Operand, concatenate, identity, symmetric_blocks
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.blocks import Diagonal, LowRank
from .max_kernel import averaging, top_weights, water_level
from .reduction import BallKernel, Norm, NormKernel


@dataclass(frozen=True)
class NormInfKernel(NormKernel):
    effort = 20.0

    def value(self, u: Array) -> Array:
        return np.abs(u).max(axis=0, initial=0.0)

    def prox(self, v: Array, step: Step) -> Array:
        level = np.maximum(water_level(np.abs(v), step), 0.0)
        return np.minimum(np.maximum(v, -level), level) + 0.0

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        tied = np.abs(point) == self.value(point)
        return averaging(~tied, tied * np.sign(point))

    def pieces(self, d: int) -> Matrix:
        entries = (np.repeat([1.0, -1.0], d), np.tile(np.arange(d), 2), np.arange(2 * d + 1))
        return sp.csr_array(entries, shape=(2 * d, d))

    def unit_ball(self) -> Kernel:
        return NormInfBall()

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        t = graph.variables(u.shape[1])
        graph.nonnegative(t + concatenate([u, -u]))
        return t

    def singular_value_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        m, n, k = matrices.shape
        t = graph.variables(k)
        graph.semidefinite(symmetric_blocks(t * identity(m), matrices, t * identity(n)))
        return t


@dataclass(frozen=True)
class NormInfBall(BallKernel):
    effort = 2.0

    def prox(self, v: Array, step: Step) -> Array:
        return np.minimum(np.maximum(v, -1.0), 1.0)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Diagonal:
        return Diagonal((np.abs(v) < 1).astype(float))

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        graph.nonnegative(1.0 + concatenate([u, -u]))
        return 0.0

    def singular_value_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        m, n, _ = matrices.shape
        graph.semidefinite(symmetric_blocks(identity(m), matrices, identity(n)))
        return 0.0


class NormInf(Norm):
    function_name = "norm_inf"
    subscript = r"\infty"
    piecewise_linear = True

    def kernel(self) -> Kernel:
        return NormInfKernel()

    def subgradient(self, u: Array) -> Array:
        return np.sign(u) * top_weights(np.abs(u), 1.0)

    def log_log(self, logs: Logarithms) -> LogForm:
        return logs.of(self.args[0]).max(self.axis, keepdims=self.keepdims)

    def level_set(self, side: float, level: Expression, sets: LevelSets) -> None:
        sets.need_sublevel(self, side)
        sets.require(abs(self.args[0]), side, self.spread(level))


def norm_inf(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest absolute value, of all entries or along an axis.

    Args:
        expr: An expression or an array, which may be complex.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A convex and nonnegative expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If an axis does not exist.
    """
    return NormInf(as_expression(expr), axis, keepdims)
