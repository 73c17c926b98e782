"""The affine nodes that compute. Those that only move entries are in `rearrange`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.structured import Convolution, Kronecker, scaled, transposed
from . import printing
from .data import dense_value
from .expression import Expression
from .printing import PRODUCT, TIGHT, grouped
from .shapes import Axis, Shape, one_axis, reduced_shape, reduction_options, some_axes
from .traits import (
    CONSTANT,
    CURVATURE_OF,
    OPPOSITE_CURVATURE,
    OPPOSITE_SIGN,
    SIGN_OF,
    product_sign,
    scaled_curvature,
)


def _applied(operator: LinearMap, x: Array) -> Array:
    """Operators are real, and take only real vectors."""
    if np.iscomplexobj(x):
        return operator.apply(x.real.copy()) + 1j * operator.apply(x.imag.copy())
    return operator.apply(x)


class Affine(Expression):
    """A linear function of its non-constant args. By default, one that increases in each."""

    __slots__ = ()

    def derive_traits(self) -> None:
        curvature = sign = 0
        for arg in self.args:
            curvature |= arg.dcp_curvature
            sign |= arg.dcp_sign
        self.dcp_curvature, self.dcp_sign = CURVATURE_OF[curvature], SIGN_OF[sign]


class Add(Affine):
    __slots__ = ("signs",)

    def __init__(
        self, args: tuple[Expression, ...], signs: tuple[float, ...], shape: Shape
    ) -> None:
        self.args, self.signs, self.shape = args, signs, shape
        self.derive_traits()

    def derive_traits(self) -> None:
        curvature = sign = position = 0
        for arg in self.args:
            if self.signs[position] > 0:
                curvature |= arg.dcp_curvature
                sign |= arg.dcp_sign
            else:
                curvature |= OPPOSITE_CURVATURE[arg.dcp_curvature]
                sign |= OPPOSITE_SIGN[arg.dcp_sign]
            position += 1  # noqa: SIM113  (enumerate and zip double the cost of a sum)
        self.dcp_curvature, self.dcp_sign = CURVATURE_OF[curvature], SIGN_OF[sign]

    def evaluate(self, *values: Array) -> Array:
        total = values[0] if self.signs[0] > 0 else -values[0]
        for sign, value in zip(self.signs[1:], values[1:], strict=True):
            total = total + value if sign > 0 else total - value
        return total

    def compute(self, *values: Any) -> Any:
        if len(self.shape) == 2:
            if len(values) == 1 and isinstance(values[0], LinearMap):
                return scaled(values[0], self.signs[0])
            if all(sp.issparse(value) and value.shape == self.shape for value in values):
                return self.evaluate(*values)
        return super().compute(*values)

    @property
    def binding(self) -> int:  # type: ignore[override]
        return printing.SUM if len(self.args) > 1 else PRODUCT

    def _joined(self, forms: tuple[str, ...], latex: bool) -> str:
        parts = []
        for sign, arg, form in zip(self.signs, self.args, forms, strict=True):
            if sign < 0:
                form = grouped(arg, form, TIGHT if form.startswith("-") else PRODUCT, latex)
            parts.append((" - " if sign < 0 else " + ") + form)
        return ("-" if self.signs[0] < 0 else "") + "".join(parts)[3:]

    def text_form(self, *args: str) -> str:
        return self._joined(args, False)

    def latex_form(self, *args: str) -> str:
        return self._joined(args, True)


class Bilinear(Affine):
    """A product of some kind, in which args[side] is constant."""

    __slots__ = ()

    side = 0

    def derive_traits(self) -> None:
        factor, x = self.args[self.side], self.args[1 - self.side]
        self.dcp_curvature = scaled_curvature(x.dcp_curvature, factor.dcp_sign)
        self.dcp_sign = product_sign(factor.dcp_sign, x.dcp_sign)


class Multiply(Bilinear):
    __slots__ = ()

    function_name = "multiply"
    binding = PRODUCT

    def __init__(self, factor: Expression, x: Expression, shape: Shape) -> None:
        self.args, self.shape = (factor, x), shape
        self.derive_traits()

    def evaluate(self, *values: Array) -> Array:
        return values[0] * values[1]

    def compute(self, *values: Any) -> Any:
        if len(self.shape) == 2:
            for factor, matrix in (values, values[::-1]):
                if not factor.shape and isinstance(matrix, LinearMap) and np.isrealobj(factor):
                    return scaled(matrix, float(factor))
                if not factor.shape and sp.issparse(matrix):
                    return matrix * factor[()]
        return super().compute(*values)

    def text_form(self, *args: str) -> str:
        factor, x = self.args
        if factor.function_name == "reciprocal":
            return f"{grouped(x, args[1], PRODUCT)} / {args[0].removeprefix('1 / ')}"
        return product_text(self, args)

    def latex_form(self, *args: str) -> str:
        return product_latex(self, args)


def product_text(node: Expression, forms: tuple[str, ...]) -> str:
    a, b = node.args
    if a.size != 1 and b.size != 1:
        return f"multiply({forms[0]}, {forms[1]})"
    return f"{grouped(a, forms[0], PRODUCT)} * {grouped(b, forms[1], PRODUCT)}"


def product_latex(node: Expression, forms: tuple[str, ...]) -> str:
    a, b = node.args
    symbol = r"\odot" if a.size != 1 and b.size != 1 else r"\cdot"
    return f"{grouped(a, forms[0], PRODUCT, True)} {symbol} {grouped(b, forms[1], PRODUCT, True)}"


class MatMul(Bilinear):
    __slots__ = ("side",)

    binding = PRODUCT

    def __init__(self, left: Expression, right: Expression, side: int, shape: Shape) -> None:
        self.args, self.side, self.shape = (left, right), side, shape  # type: ignore[misc]
        self.derive_traits()

    def dimensions(self) -> tuple[int, int, int, int]:
        """(outer, m, n, inner): an m × n matrix acts on the middle axis of (outer, n, inner)."""
        matrix, x = self.args[self.side].shape, self.args[1 - self.side].shape
        m = 1 if len(matrix) == 1 else matrix[self.side]
        middle = len(x) - 1 if self.side or len(x) == 1 else len(x) - 2
        outer = 1
        for length in x[:middle]:
            outer *= length
        return outer, m, x[middle], x[-1] if middle < len(x) - 1 else 1

    def evaluate(self, *values: Array) -> Array:
        return values[0] @ values[1]

    def compute(self, *values: Any) -> Any:
        matrix, x = values[self.side], values[1 - self.side]
        if isinstance(matrix, LinearMap):
            outer, _, _, inner = self.dimensions()
            whole = Kronecker(transposed(matrix) if self.side else matrix, outer, inner)
            return _applied(whole, dense_value(x).ravel()).reshape(self.shape)
        if isinstance(x, LinearMap) or x.ndim > 2:
            return super().compute(*values)
        return self.evaluate(*values)

    def text_form(self, *args: str) -> str:
        return (
            f"{grouped(self.args[0], args[0], PRODUCT)} @ {grouped(self.args[1], args[1], TIGHT)}"
        )

    def latex_form(self, *args: str) -> str:
        left, right = self.args
        first = grouped(left, args[0], TIGHT if left.ndim == 1 else PRODUCT, True)
        first = rf"{{{first}}}^\top" if left.ndim == 1 else first
        return rf"{first} \, {grouped(right, args[1], TIGHT, True)}"


class Convolve(Bilinear):
    __slots__ = ()

    function_name = "convolve"

    def __init__(self, taps: Expression, x: Expression) -> None:
        assert taps.dcp_curvature is CONSTANT
        self.args, self.shape = (taps, x), (taps.size + x.size - 1,)
        self.derive_traits()

    def evaluate(self, *values: Array) -> Array:
        taps, x = values
        if np.iscomplexobj(taps):
            return self.evaluate(taps.real, x) + 1j * self.evaluate(taps.imag, x)
        return _applied(Convolution(taps, len(x)), x)


class Sum(Affine):
    __slots__ = ("axis", "keepdims")

    function_name = "sum"

    def __init__(self, x: Expression, axis: Axis = None, keepdims: bool = False) -> None:
        self.args, self.axis, self.keepdims = (x,), some_axes(axis, x), bool(keepdims)
        self.shape = reduced_shape(x.shape, self.axis, keepdims)
        self.dcp_curvature, self.dcp_sign = x.dcp_curvature, x.dcp_sign

    @property
    def options(self) -> tuple[str, ...]:  # type: ignore[override]
        return reduction_options(self.axis, self.keepdims)

    def evaluate(self, *values: Array) -> Array:
        return values[0].sum(axis=self.axis, keepdims=self.keepdims)

    def compute(self, *values: Any) -> Any:
        if sp.issparse(values[0]) and not isinstance(self.axis, tuple):
            return np.reshape(values[0].sum(axis=self.axis), self.shape)
        return super().compute(*values)


class CumSum(Affine):
    __slots__ = ("axis",)

    function_name = "cumsum"

    def __init__(self, x: Expression, axis: int) -> None:
        self.args, self.axis, self.shape = (x,), one_axis(axis, x), x.shape
        self.derive_traits()

    @property
    def options(self) -> tuple[str, ...]:  # type: ignore[override]
        return (f"axis={self.axis}",) if self.axis else ()

    def evaluate(self, *values: Array) -> Array:
        return np.cumsum(values[0], axis=self.axis)
