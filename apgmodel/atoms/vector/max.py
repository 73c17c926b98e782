"""max, min and ptp along an axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression
from ...expressions.shapes import Axis
from ...expressions.traits import Curvature, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from .max_kernel import MaxKernel
from .norm_inf import NormInf
from .reduction import Ranking, Reduction, nonempty, under_abs


class Max(Ranking):
    function_name = "max"
    atom_curvature = Curvature.CONVEX

    def kernel(self) -> Kernel:
        return MaxKernel()

    def expand(self) -> Expression | None:
        if self.length == 1:
            return self.reduced(self.args[0])
        signed = under_abs(self.args[0])
        return None if signed is None else NormInf(signed, self.axis, self.keepdims)


class Min(Ranking):
    function_name = "min"
    atom_curvature = Curvature.CONCAVE

    def evaluate(self, *values: Array) -> Array:
        return np.min(values[0], axis=self.axis, keepdims=self.keepdims)

    def expand(self) -> Expression:
        return -Max(-self.args[0], self.axis, self.keepdims)


class Ptp(Reduction):
    function_name = "ptp"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE

    def evaluate(self, *values: Array) -> Array:
        return np.ptp(values[0], axis=self.axis, keepdims=self.keepdims)

    def expand(self) -> Expression:
        x = self.args[0]
        return Max(x, self.axis, self.keepdims) - Min(x, self.axis, self.keepdims)


def max(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest entry, of all or along an axis."""
    _refuse_second_operand(axis, "max")
    return Max(nonempty(x, "max"), axis, keepdims)


def min(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The smallest entry, of all or along an axis."""
    _refuse_second_operand(axis, "min")
    return Min(nonempty(x, "min"), axis, keepdims)


def ptp(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest entry less the smallest."""
    return Ptp(nonempty(x, "ptp"), axis, keepdims)


def _refuse_second_operand(axis: Any, name: str) -> None:
    if isinstance(axis, Expression | float) or (isinstance(axis, np.ndarray) and axis.ndim):
        raise ValueError(
            f"the second argument of {name} is an axis. To compare two expressions entry by "
            f"entry, write {name}imum(a, b)."
        )
