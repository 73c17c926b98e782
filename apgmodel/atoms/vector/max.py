"""max, min and ptp along an axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression
from ...expressions.rule_contexts import LevelSets, Logarithms, LogForm
from ...expressions.shapes import Axis
from ...expressions.traits import Curvature, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from .max_kernel import MaxKernel, top_weights
from .norm_inf import NormInf
from .reduction import Ranking, Reduction, nonempty, under_abs


class ExtremeEntry(Ranking):
    # +1 for the largest entry and −1 for the smallest.
    direction: float

    def subgradient(self, u: Array) -> Array:
        return top_weights(self.direction * u, 1.0)

    def log_log(self, logs: Logarithms) -> LogForm:
        return self.with_args(logs.of(self.args[0]))

    def level_set(self, side: float, level: Expression, sets: LevelSets) -> None:
        if side != self.direction and self.length > 1:
            raise sets.refusal(self, side, "its level set is a union, and not an intersection")
        sets.require(self.args[0], side, self.spread(level))


class Max(ExtremeEntry):
    function_name = "max"
    atom_curvature = Curvature.CONVEX
    direction = 1.0

    def kernel(self) -> Kernel:
        return MaxKernel()

    def expand(self) -> Expression | None:
        if self.length == 1:
            return self.reduced(self.args[0])
        signed = under_abs(self.args[0])
        return None if signed is None else NormInf(signed, self.axis, self.keepdims)


class Min(ExtremeEntry):
    function_name = "min"
    atom_curvature = Curvature.CONCAVE
    direction = -1.0

    def evaluate(self, *values: Array) -> Array:
        return np.min(values[0], axis=self.axis, keepdims=self.keepdims)

    def expand(self) -> Expression:
        return -Max(-self.args[0], self.axis, self.keepdims)


class Ptp(Reduction):
    function_name = "ptp"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE
    piecewise_linear = True

    def evaluate(self, *values: Array) -> Array:
        return np.ptp(values[0], axis=self.axis, keepdims=self.keepdims)

    def expand(self) -> Expression:
        x = self.args[0]
        return Max(x, self.axis, self.keepdims) - Min(x, self.axis, self.keepdims)


def max(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest entry, of all or along an axis.

    Args:
        x: An expression or an array.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A convex and increasing expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If `x` is empty or complex, or an axis does not exist.
    """
    _refuse_second_operand(axis, "max")
    return Max(nonempty(x, "max"), axis, keepdims)


def min(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The smallest entry, of all or along an axis.

    Args:
        x: An expression or an array.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A concave and increasing expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If `x` is empty or complex, or an axis does not exist.
    """
    _refuse_second_operand(axis, "min")
    return Min(nonempty(x, "min"), axis, keepdims)


def ptp(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest entry less the smallest.

    Args:
        x: An expression or an array.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A convex and nonnegative expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If `x` is empty or complex, or an axis does not exist.
    """
    return Ptp(nonempty(x, "ptp"), axis, keepdims)


def _refuse_second_operand(axis: Any, name: str) -> None:
    if isinstance(axis, Expression | float) or (isinstance(axis, np.ndarray) and axis.ndim):
        raise ValueError(
            f"the second argument of {name} is an axis. To compare two expressions entry by "
            f"entry, write {name}imum(a, b)."
        )
