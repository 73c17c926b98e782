"""The nonlinear nodes behind `*`, `@` and `/`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.kernels.base import Kernel, Step
from ..numerics.operators.base import Array
from ..numerics.operators.blocks import DenseBlocks
from .affine import product_latex, product_text
from .atom import ElementwiseAtom
from .data import dense_value
from .expression import Expression
from .printing import PRODUCT, TIGHT, grouped
from .traits import CONCAVE, CONVEX, UNKNOWN, Curvature, Monotonicity, Sign, product_sign


@dataclass(frozen=True)
class ProductKernel(Kernel):
    """u₀·u₁. It is not convex, so it only appears inside a Certified expression."""

    smooth = True
    differentiable = True
    quadratic = True
    degree = 2.0
    effort = 2.0

    def value(self, u: Array) -> Array:
        return u[0] * u[1]

    def gradient(self, u: Array) -> Array:
        return u[::-1].copy()

    def hessian(self, u: Array, weight: Step) -> DenseBlocks:
        blocks = np.zeros((2, 2, u.shape[1]))
        blocks[0, 1] = blocks[1, 0] = weight
        return DenseBlocks(blocks)


class FieldOperation(ElementwiseAtom):
    """An operation that is the same on complex numbers, and whose value may be complex."""

    def check_complex_args(self) -> None:
        pass

    def compute(self, *values: Any) -> Any:
        return self.evaluate(*map(dense_value, values))


class Product(FieldOperation):
    """The entrywise product of two expressions that are not constant."""

    function_name = "multiply"
    binding = PRODUCT
    quadratic = True

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        a, b = self.args
        return Sign.NONNEGATIVE if a is b and a.is_real() else product_sign(a.dcp_sign, b.dcp_sign)

    def kernel(self) -> Kernel:
        return ProductKernel()

    def evaluate(self, *values: Array) -> Array:
        return values[0] * values[1]

    def text_form(self, *args: str) -> str:
        return product_text(self, args)

    def latex_form(self, *args: str) -> str:
        return product_latex(self, args)


class Reciprocal(FieldOperation):
    """1 / x for each entry. It has a curvature only where the sign of x is known."""

    function_name = "reciprocal"
    atom_monotonicity = Monotonicity.DECREASING
    binding = PRODUCT

    @property
    def atom_curvature(self) -> Curvature:  # type: ignore[override]
        x = self.args[0]
        return CONVEX if x.is_nonneg() else CONCAVE if x.is_nonpos() else UNKNOWN

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return Sign.NONNEGATIVE if self.args[0].is_zero() else self.args[0].dcp_sign

    def evaluate(self, *values: Array) -> Array:
        return 1.0 / values[0]

    def subgradient(self, u: Array) -> Array:
        return -1.0 / u**2

    def expand(self) -> Expression:
        x = self.args[0]
        if x.is_nonneg():
            return x**-1
        return -((-x) ** -1) if x.is_nonpos() else Product(x, (x**2) ** -1)

    def text_form(self, *args: str) -> str:
        return f"1 / {grouped(self.args[0], args[0], TIGHT)}"

    def latex_form(self, *args: str) -> str:
        return rf"\frac{{1}}{{{args[0]}}}"
