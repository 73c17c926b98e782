"""Huber's loss."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.jacobians import DataJacobians, Triplets
from ...expressions.shapes import numbered
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from .arguments import current_value
from .even import through_magnitude
from .scalar_kernel import ScalarKernel


@dataclass(frozen=True)
class HuberKernel(ScalarKernel):
    threshold: float

    smooth = True
    hessian_jumps = True
    effort = 6.0

    def value(self, u: Array) -> Array:
        return self.value_and_gradient(u)[0]

    def gradient(self, u: Array) -> Array:
        return 2.0 * self._clipped(u)

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        clipped = self._clipped(u)
        values = u[0] - clipped[0]
        values += u[0]
        values *= clipped[0]
        clipped *= 2.0
        return values, clipped

    def second_derivative(self, u: Array) -> Array:
        return 2.0 * (np.abs(u) < self.threshold)

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return direction, 2.0 * self.threshold * np.abs(direction[0])

    def _clipped(self, u: Array) -> Array:
        return u.clip(-self.threshold, self.threshold)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        inside, slope = graph.variables(*u.shape), 2.0 * self.threshold
        return graph.squares(inside) + graph.hinges(u - inside, -slope, slope)


class Huber(ElementwiseAtom):
    function_name = "huber"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE
    atom_monotonicity = Monotonicity.GROWS_WITH_MAGNITUDE
    # CVXPY counts it as quadratic, since a QP can state it.
    quadratic = True

    def __init__(self, x: Expression, threshold: Expression) -> None:
        self.data = (threshold,)
        super().__init__(x)

    def kernel(self) -> Kernel:
        threshold = current_value(self.data[0]).item()
        if not np.isfinite(threshold):
            raise ValueError(f"M in {self} must be finite: without a threshold, use square.")
        return HuberKernel(threshold)

    def expand(self) -> Expression | None:
        return through_magnitude(self, smooth=True)

    def data_jacobians(self, index: int, u: Array, subgradient: Array) -> DataJacobians:
        return self.threshold_jacobians(self.kernel(), u)

    def threshold_jacobians(self, kernel: Kernel, u: Array) -> DataJacobians:
        """By Euler's identity: the loss, also of a hinge or a norm, has degree 2 in (u, M)."""
        threshold = current_value(self.data[0]).item() or np.inf
        values, slopes = kernel.value_and_gradient(u)
        changes = 2 * values - (u * slopes).sum(axis=0), slopes - kernel.hessian(u, 1.0).apply(u)
        return DataJacobians(
            *(Triplets.of((c.size, 1), numbered(c.shape), 0, c / threshold) for c in changes)
        )


def huber(x: Any, M: Any = 1) -> Expression:
    """x² where |x| ≤ M and 2M|x| − M² elsewhere, for each entry.

    Args:
        x: An expression or an array.
        M: The threshold: a nonnegative number, or a Parameter declared `nonneg`.

    Returns:
        A convex, smooth and nonnegative expression of the shape of `x`.

    Raises:
        ValueError: If `M` is not such a number.

    Example:
        >>> am.huber([0.5, 3.0], M=1).value
        array([0.25, 5.  ])
    """
    M = as_expression(M)
    if not (M.size == 1 and M.is_constant() and M.is_nonneg()):
        raise ValueError(
            f"M in huber(x, M) must be one nonnegative number or a Parameter(nonneg=True), not {M}."
        )
    return Huber(as_expression(x), M)
