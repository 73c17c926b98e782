"""Products of entries and of their powers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import Atom, AxisAtom, ElementwiseAtom
from ...expressions.jacobians import Jacobian, Products
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.shapes import Axis, one_axis
from ...expressions.traits import Sign
from ...numerics.operators.base import Array
from ..affine import hstack, multiply
from ..elementwise.arguments import sign_from
from ..elementwise.exp import Exp
from ..elementwise.log import Log


class Prod(AxisAtom):
    function_name = "prod"

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return sign_from(self.args[0].is_nonneg(), False)

    def evaluate(self, *values: Array) -> Array:
        return np.prod(values[0], axis=self.axis, keepdims=self.keepdims)

    def subgradient(self, u: Array) -> Array:
        """The product of the entries before each, times that of those after it."""
        ones = np.ones((1, u.shape[1]))
        before, after = (np.cumprod(np.concatenate([ones, v[:-1]]), axis=0) for v in (u, u[::-1]))
        return before * after[::-1]

    def log_log(self, logs: Logarithms) -> LogForm:
        return logs.of(self.args[0]).sum(self.axis, keepdims=self.keepdims)


class CumProd(Atom):
    function_name = "cumprod"

    def __init__(self, x: Expression, axis: int) -> None:
        self.axis = one_axis(axis, x)
        self.options = (f"axis={self.axis}",) if self.axis else ()
        super().__init__((x,), x.shape)

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return sign_from(self.args[0].is_nonneg(), False)

    def evaluate(self, *values: Array) -> Array:
        return np.cumprod(values[0], axis=self.axis)

    def jacobians(self, *values: Array) -> Sequence[Jacobian] | None:
        """dyₖ = xₖ·dyₖ₋₁ + yₖ₋₁·dxₖ, which divides by no entry and so allows zeros."""
        x = np.moveaxis(values[0], self.axis, 0)
        before = np.cumprod(np.concatenate([np.ones_like(x[:1]), x[:-1]]), axis=0)

        def apply(change: Array) -> Array:
            dy = before * np.moveaxis(change.reshape(self.shape), self.axis, 0)
            for k in range(1, len(x)):
                dy[k] += x[k] * dy[k - 1]
            return np.moveaxis(dy, 0, self.axis)

        def adjoint(seed: Array) -> Array:
            totals = np.moveaxis(seed.reshape(self.shape), self.axis, 0).copy()
            for k in range(len(x) - 1, 0, -1):
                totals[k - 1] += x[k] * totals[k]
            return np.moveaxis(before * totals, 0, self.axis)

        return [Products((self.size, self.size), apply, adjoint)]

    def log_log(self, logs: Logarithms) -> LogForm:
        return logs.of(self.args[0]).cumsum(self.axis)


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

    def expand(self) -> Expression:
        return Exp(self.args[0] @ Log(self.args[1]))

    def log_log(self, logs: Logarithms) -> LogForm:
        return self.args[0] @ logs.of(self.args[1])


class ParameterPower(ElementwiseAtom):
    """xᵖ for an exponent that holds Parameters. Its args are x and p."""

    function_name = "power"
    atom_sign = Sign.NONNEGATIVE

    def evaluate(self, *values: Array) -> Array:
        return np.power(values[0], values[1])

    def subgradient(self, u: Array) -> Array:
        base, exponent = u
        return np.array([exponent * base ** (exponent - 1), np.log(base) * base**exponent])

    def log_log(self, logs: Logarithms) -> LogForm:
        return multiply(self.args[1], logs.of(self.args[0]))


def prod(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The product of all entries, or along some axes. A list is joined by hstack first.

    Args:
        expr: An expression, an array or a list.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A log-log affine expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If an axis does not exist.
    """
    return Prod(hstack(expr) if isinstance(expr, list) else as_expression(expr), axis, keepdims)


def cumprod(expr: Any, axis: int | None = 0) -> Expression:
    """The running product along an axis, or of the entries row by row if it is None.

    Args:
        expr: A positive expression.
        axis: The axis to run along, or None.

    Returns:
        A log-log affine expression of the same shape, or a vector if `axis` is None.

    Raises:
        ValueError: If the axis does not exist.
    """
    x = as_expression(expr)
    if axis is None:
        return CumProd(x.flatten("C"), 0)
    return x if not x.shape and axis in (0, -1) else CumProd(x, axis)


def gmatmul(A: Any, X: Any) -> Expression:
    """exp(A @ log X): one monomial of the positive X for each row of the constant A.

    Args:
        A: The constant matrix of exponents.
        X: A positive vector or matrix.

    Returns:
        A log-log affine expression of the shape of `A @ X`.

    Raises:
        ValueError: If `A` is not constant, `X` is not known to be positive, or the shapes do not
            fit.

    Example:
        >>> am.gmatmul([[1, 1], [2, -1]], [2.0, 4.0]).value
        array([8., 1.])
    """
    A, X = as_expression(A), as_expression(X)
    if not A.is_constant():
        raise ValueError(f"the exponents of gmatmul must be constant, but {A} is not.")
    if not X.is_nonneg():
        raise ValueError(
            f"gmatmul takes powers of positive entries, but {X} is not known to be positive: "
            "declare its variables with pos=True."
        )
    return GMatMul(A, X)
