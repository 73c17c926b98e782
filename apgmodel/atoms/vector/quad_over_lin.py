"""A sum of squares over a number."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Constraint, Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.rearrange import shaped
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.shapes import Axis
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph, quadratic_over_linear
from ...numerics.kernels.squares import squared_lengths
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import LowRank
from ..elementwise.arguments import current_value, is_fixed
from ..elementwise.power import inv_pos
from ..elementwise.power_equation import solve_falling
from ..elementwise.scalar_kernel import FLOOR
from .norm2 import lengths
from .reduction import stacked_parts
from .sum_squares import SumSquares


@dataclass(frozen=True)
class QuadOverLinKernel(Kernel):
    """‖x‖²/y of u = (x, y), y last, on y > 0 and at the origin."""

    differentiable = True
    proximable = True
    restricted = True
    nonnegative = slice(-1, None)
    flattens = True
    degree = 1.0
    effort = 10.0

    def value(self, u: Array) -> Array:
        squares, y = squared_lengths(u[:-1]), u[-1]
        return np.where(y > 0, squares / y, np.where((y == 0) & (squares == 0), 0.0, np.inf))

    def gradient(self, u: Array) -> Array:
        ratio = u[:-1] / u[-1]
        return np.vstack([2.0 * ratio, -squared_lengths(ratio)])

    def hessian(self, u: Array, weight: Step) -> LowRank:
        bend, ratio = 2.0 * weight / u[-1], u / u[-1]
        size = lengths(ratio[:-1])
        entries = np.full(u.shape, bend)
        entries[-1] *= size * size
        # The border −(r eᵀ + e rᵀ) is a difference of two squares.
        vectors = np.array([ratio, ratio]) / np.where(size > 0, size, 1.0)
        vectors[0, -1], vectors[1, -1] = 1.0, -1.0
        return LowRank(entries, vectors, np.array([-0.5, 0.5])[:, None] * (bend * size))

    def prox(self, v: Array, step: Step) -> Array:
        # x = a·y/w and y = b + step·‖a‖²/w² for v = (a, b), where w = y + 2·step.
        b, pull = v[-1], step * squared_lengths(v[:-1])
        w = np.maximum(solve_falling(b + 2.0 * step, pull + FLOOR, -2.0), 2.0 * step)
        y = np.maximum(np.where(-b < w, b + pull / (w * w), w - 2.0 * step), 0.0)
        point = v * (y / (y + 2.0 * step)) + 0.0
        point[-1] = y
        return point

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        y = point[-1]
        w = y + 2.0 * step
        lost, ratio = 2.0 * step / w, v / w
        weights = (y > 0) / (1.0 + lost * squared_lengths(ratio[:-1]))
        entries, vector = np.full(v.shape, y / w), lost * ratio
        entries[-1], vector[-1] = 0.0, 1.0
        return LowRank(entries, vector[None], weights[None])

    def project_domain(self, u: Array) -> Array:
        return np.vstack([u[:-1], np.maximum(u[-1], 0.0)])

    def recession(self, direction: Array) -> tuple[Array, Array]:
        nearest = np.where(direction[-1] > 0, direction, 0.0)
        return nearest, self.value(nearest)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        return quadratic_over_linear(graph, u[:-1], u[-1])


class QuadOverLin(Atom):
    function_name = "quad_over_lin"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, x: Expression, y: Expression, axis: Axis, keepdims: bool) -> None:
        # This atom gives the shape and the layout, which stay the same on other args.
        self.numerator = SumSquares(x, axis, keepdims)
        self.axis, self.keepdims = self.numerator.axis, keepdims
        self.options = self.numerator.options
        super().__init__((x, y), self.numerator.shape)

    def monotonicity(self, index: int) -> Monotonicity:
        return Monotonicity.DECREASING if index else Monotonicity.GROWS_WITH_MAGNITUDE

    def kernel(self) -> Kernel:
        return QuadOverLinKernel()

    def layout(self, *arrays: Array) -> Array:
        columns = self.numerator.layout(arrays[0])
        return np.vstack([columns, np.repeat(arrays[1], columns.shape[1])])

    def layout_key(self) -> Hashable:
        return self.axis

    def expand(self) -> Expression | None:
        x, y = self.args
        if not y.is_constant():
            return None
        return inv_pos(y.sum() if y.shape else y) * SumSquares(x, self.axis, self.keepdims)

    @property
    def quadratic(self) -> bool:  # type: ignore[override]
        return self.args[1].is_constant()

    def own_domain(self) -> list[Constraint]:
        return [self.args[1] >= 0]

    def real_form(self) -> Expression:
        z, y = self.args
        if y.is_complex():
            raise ValueError(f"the denominator of quad_over_lin must be real, not {y}.")
        parts, axes = stacked_parts(z, self.axis)
        return shaped(QuadOverLin(parts, y, axes, False), self.shape)

    def log_log(self, logs: Logarithms) -> LogForm:
        x, y = self.args
        return logs.form(SumSquares(x, self.axis, self.keepdims) / shaped(y, ()))


def quad_over_lin(x: Any, y: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """sum_squares(x, axis) / y for a scalar y, on y > 0.

    Args:
        x: An expression or an array.
        y: A scalar.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A jointly convex and nonnegative expression: a scalar, or an array of the axes that are
        left.

    Raises:
        ValueError: If `y` is not a scalar, or is fixed and not positive.
    """
    x, y = as_expression(x), as_expression(y)
    if y.size != 1:
        raise ValueError(f"quad_over_lin divides by a scalar, but {y} has shape {y.shape}.")
    if is_fixed(y) and not current_value(y).item() > 0:
        raise ValueError(f"the denominator of quad_over_lin must be positive, not {y}.")
    return QuadOverLin(x, y, axis, keepdims)
