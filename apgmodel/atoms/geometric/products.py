"""Products of entries and of their powers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import Atom, AxisAtom, ElementwiseAtom
from ...expressions.shapes import Axis, one_axis
from ...expressions.traits import Sign
from ...numerics.operators.base import Array
from ..affine import hstack
from ..elementwise.arguments import is_constant, is_nonnegative, sign_from


class Prod(AxisAtom):
    function_name = "prod"

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return sign_from(is_nonnegative(self.args[0]), False)

    def evaluate(self, *values: Array) -> Array:
        return np.prod(values[0], axis=self.axis, keepdims=self.keepdims)


class CumProd(Atom):
    function_name = "cumprod"

    def __init__(self, x: Expression, axis: int) -> None:
        self.axis = one_axis(axis, x)
        self.options = (f"axis={self.axis}",) if self.axis else ()
        super().__init__((x,), x.shape)

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return sign_from(is_nonnegative(self.args[0]), False)

    def evaluate(self, *values: Array) -> Array:
        return np.cumprod(values[0], axis=self.axis)


class GMatMul(Atom):
    """Its args are the constant exponents A and the bases X."""

    function_name = "gmatmul"
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, exponents: Expression, x: Expression) -> None:
        super().__init__((exponents, x), (exponents @ x).shape)

    def evaluate(self, *values: Array) -> Array:
        return np.exp(values[0] @ np.log(values[1]))

    def compute(self, *values: Any) -> Any:
        is_sparse = hasattr(values[0], "nnz") and isinstance(values[1], np.ndarray)
        return self.evaluate(*values) if is_sparse else super().compute(*values)


class ParameterPower(ElementwiseAtom):
    """xᵖ for an exponent that holds Parameters. Its args are x and p."""

    function_name = "power"
    atom_sign = Sign.NONNEGATIVE

    def evaluate(self, *values: Array) -> Array:
        return np.power(values[0], values[1])


def prod(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The product of all entries, or along some axes. A list is joined by hstack first."""
    return Prod(hstack(expr) if isinstance(expr, list) else as_expression(expr), axis, keepdims)


def cumprod(expr: Any, axis: int | None = 0) -> Expression:
    """The running product along an axis, or of the entries row by row if it is None."""
    x = as_expression(expr)
    if axis is None:
        return CumProd(x.flatten("C"), 0)
    return x if not x.shape and axis in (0, -1) else CumProd(x, axis)


def gmatmul(A: Any, X: Any) -> Expression:
    """exp(A @ log X): one monomial of the positive X for each row of the constant A."""
    A, X = as_expression(A), as_expression(X)
    if not is_constant(A):
        raise ValueError(f"the exponents of gmatmul must be constant, but {A} is not.")
    if not is_nonnegative(X):
        raise ValueError(
            f"gmatmul takes powers of positive entries, but {X} is not known to be positive: "
            "declare its variables with pos=True."
        )
    return GMatMul(A, X)
