"""log and log1p."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand, diagonal, identity, symmetric_blocks
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from .power_equation import solve_falling
from .scalar_kernel import HalfLineKernel, flat_toward


@dataclass(frozen=True)
class NegativeLogKernel(HalfLineKernel):
    flattens = True
    effort = 10.0

    def value(self, u: Array) -> Array:
        return -np.log(np.maximum(u[0], 0.0))

    def gradient(self, u: Array) -> Array:
        return -1.0 / np.abs(u)

    def second_derivative(self, u: Array) -> Array:
        return 1.0 / (u * u)

    def prox(self, v: Array, step: Step) -> Array:
        return solve_falling(v, step, -1.0)

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return flat_toward(direction, 1.0)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        t = graph.variables(u.shape[1])
        graph.exponential(t, 1.0, u[0])
        return -t

    def eigenvalue_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        """det X ≥ Π Lᵢᵢ for a triangular L with [[X, L], [Lᵀ, diag L]] ⪰ 0; the best L is tight."""
        n, _, k = matrices.shape
        lower = graph.symmetric_variables(n, k) * np.tri(n)[:, :, None]
        graph.semidefinite(symmetric_blocks(matrices, lower, lower * identity(n)))
        logs = graph.variables(n, k)
        graph.exponential(logs, 1.0, diagonal(lower))
        return -logs.sum()


class Log(ElementwiseAtom):
    function_name = "log"
    atom_curvature = Curvature.CONCAVE
    atom_monotonicity = Monotonicity.INCREASING
    domain_edge = 0.0

    def kernel(self) -> Kernel:
        return NegativeLogKernel()

    def log_log(self, logs: Logarithms) -> LogForm:
        return Log(logs.of(self.args[0]))


class Log1p(ElementwiseAtom):
    function_name = "log1p"
    atom_curvature = Curvature.CONCAVE
    atom_monotonicity = Monotonicity.INCREASING
    domain_edge = -1.0

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return self.args[0].dcp_sign

    def evaluate(self, *values: Array) -> Array:
        return np.log1p(np.maximum(values[0], -1.0))

    def expand(self) -> Expression:
        return Log(1.0 + self.args[0])


def log(x: Any) -> Expression:
    """The natural logarithm of each entry, on x > 0.

    Args:
        x: An expression or an array.

    Returns:
        A concave and increasing expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.
    """
    return Log(as_expression(x))


def log1p(x: Any) -> Expression:
    """log(1 + x) for each entry, on x > −1.

    Args:
        x: An expression or an array.

    Returns:
        A concave and increasing expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.
    """
    return Log1p(as_expression(x))
