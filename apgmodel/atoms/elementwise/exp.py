"""The exponential."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from .scalar_kernel import ScalarKernel, flat_toward


@dataclass(frozen=True)
class ExpKernel(ScalarKernel):
    smooth = True
    flattens = True

    def value(self, u: Array) -> Array:
        return np.exp(u[0])

    def gradient(self, u: Array) -> Array:
        return np.exp(u)

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        values = np.exp(u)
        return values[0].copy(), values

    def second_derivative(self, u: Array) -> Array:
        return np.exp(u)

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return flat_toward(direction, -1.0)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        t = graph.variables(u.shape[1])
        graph.exponential(u[0], 1.0, t)
        return t


class Exp(ElementwiseAtom):
    function_name = "exp"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE
    atom_monotonicity = Monotonicity.INCREASING

    def kernel(self) -> Kernel:
        return ExpKernel()

    def log_log(self, logs: Logarithms) -> LogForm:
        return Exp(logs.of(self.args[0]))


def exp(x: Any) -> Expression:
    """eˣ for each entry.

    Args:
        x: An expression or an array.

    Returns:
        A convex, increasing and positive expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.
    """
    return Exp(as_expression(x))
