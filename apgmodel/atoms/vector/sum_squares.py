"""The sum of squares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...expressions import Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.rearrange import shaped
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.shapes import Axis
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.squares import SquaredLength
from ..elementwise.arguments import is_affine
from ..elementwise.power_kernels import SquareKernel
from .norm2 import Norm2
from .reduction import Reduction, stacked_parts


@dataclass(frozen=True)
class SumSquaresKernel(SquaredLength):
    def entrywise(self) -> Kernel:
        return SquareKernel()


class SumSquares(Reduction):
    function_name = "sum_squares"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE
    atom_monotonicity = Monotonicity.GROWS_WITH_MAGNITUDE
    quadratic = True

    def kernel(self) -> Kernel:
        return SumSquaresKernel()

    def expand(self) -> Expression | None:
        x = self.args[0]
        if is_affine(x):
            return None
        if isinstance(x, Norm2) and self.axis is None and not self.keepdims:
            return SumSquares(x.args[0])
        squares = x**2
        fused = squares.expand() if isinstance(squares, Atom) else None
        return None if fused is None else self.reduced(fused)

    def latex_form(self, *args: str) -> str:
        if self.axis is not None:
            return super().latex_form(*args)
        return f"{Norm2(self.args[0]).latex_form(*args)}^2"

    def real_form(self) -> Expression:
        return shaped(SumSquares(*stacked_parts(self.args[0], self.axis)), self.shape)

    def log_log(self, logs: Logarithms) -> LogForm:
        return logs.form(self.reduced(self.args[0] ** 2))


def sum_squares(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the squares, of all entries or along an axis.

    Args:
        expr: An expression or an array, which may be complex.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A convex and nonnegative expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If an axis does not exist.
    """
    return SumSquares(as_expression(expr), axis, keepdims)
