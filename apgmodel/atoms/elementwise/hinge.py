"""abs, pos, neg and scalene: two lines that meet at the origin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ..._support.errors import DGPError
from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.blocks import Diagonal
from ..affine import imag, multiply, real, stack
from ..vector.norm2 import Norm2
from .arguments import current_value, is_affine, is_fixed

ABS, POS, NEG = (-1.0, 1.0), (0.0, 1.0), (-1.0, 0.0)


@dataclass(frozen=True)
class HingeKernel(Kernel):
    """max(left·u, right·u) for slopes = (left, right) with left ≤ 0 ≤ right."""

    slopes: tuple[float, float] = ABS

    proximable = True
    degree = 1.0
    follows_thresholding = True
    effort = 3.0

    def value(self, u: Array) -> Array:
        if self.slopes == ABS:
            return np.abs(u[0])
        left, right = self.slopes
        if left and right:
            return np.maximum(left * u[0], right * u[0])
        return np.maximum((left + right) * u[0], 0.0)

    def prox(self, v: Array, step: Step) -> Array:
        left, right = self.slopes
        return v - np.minimum(np.maximum(v, left * step), right * step)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Diagonal:
        return Diagonal((point != 0).astype(float))

    def pieces(self, d: int) -> Matrix:
        return sp.csr_array(np.array(self.slopes)[:, None])

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        return graph.hinges(u, *self.slopes)


class Hinge(ElementwiseAtom):
    atom_curvature = Curvature.CONVEX
    piecewise_linear = True

    def __init__(self, x: Expression, slopes: tuple[float, float]) -> None:
        self.slopes, self.is_abs = slopes, slopes == ABS
        self.function_name = {ABS: "abs", POS: "pos", NEG: "neg"}.get(slopes, "scalene")
        if self.function_name == "scalene":
            self.options = (f"{slopes[1]:.12g}", f"{0.0 - slopes[0]:.12g}")
        super().__init__(x)

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        (left, right), x = self.slopes, self.args[0]
        vanishes = (not left and x.is_nonpos()) or (not right and x.is_nonneg())
        return Sign.ZERO if vanishes else Sign.NONNEGATIVE

    def monotonicity(self, index: int) -> Monotonicity:
        left, right = self.slopes
        if left and right:
            return Monotonicity.GROWS_WITH_MAGNITUDE
        return Monotonicity.DECREASING if left else Monotonicity.INCREASING

    def kernel(self) -> Kernel:
        return HingeKernel(self.slopes)

    def expand(self) -> Expression | None:
        # An argument such as a square never reaches the kink.
        x, right = self.args[0], self.slopes[1]
        return right * x if right and x.is_nonneg() and not is_affine(x) else None

    def latex_form(self, *args: str) -> str:
        if self.slopes == ABS:
            return rf"\left|{args[0]}\right|"
        if self.slopes in (POS, NEG):
            return rf"\left({args[0]}\right)_{{{'+' if self.slopes == POS else '-'}}}"
        return super().latex_form(*args)

    def subgradient(self, u: Array) -> Array:
        left, right = self.slopes
        return np.where(u > 0, right, np.where(u < 0, left, 0.0))

    def real_form(self) -> Expression:
        if not self.is_abs:
            return super().real_form()
        z = self.args[0]
        return abs(imag(z)) if z.is_imag() else Norm2(stack([real(z), imag(z)]), 0)

    def log_log(self, logs: Logarithms) -> LogForm:
        if not self.slopes[1]:
            raise DGPError(f"{self} is zero, since its argument is positive.")
        return logs.of(self.args[0]) + float(np.log(self.slopes[1]))


class Scalene(ElementwiseAtom):
    """A hinge of an affine x whose slopes are arrays or Parameters: the args are x, α and β."""

    function_name = "scalene"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE
    piecewise_linear = True

    def evaluate(self, *values: Array) -> Array:
        x, alpha, beta = values
        return np.maximum(alpha * x, -beta * x)

    def expand(self) -> Expression:
        x, alpha, beta = self.args
        return multiply(alpha + beta, pos(x)) - multiply(beta, x)


def abs(x: Any) -> Expression:
    """The absolute value of each entry.

    Args:
        x: An expression or an array, which may be complex.

    Returns:
        A convex and nonnegative expression of the shape of `x`.
    """
    return Hinge(as_expression(x), ABS)


def pos(x: Any) -> Expression:
    """max(x, 0) for each entry.

    Args:
        x: An expression or an array.

    Returns:
        A convex, increasing and nonnegative expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.

    Example:
        >>> am.pos([-2, 3]).value
        array([0., 3.])
    """
    return Hinge(as_expression(x), POS)


def neg(x: Any) -> Expression:
    """max(−x, 0) for each entry.

    Args:
        x: An expression or an array.

    Returns:
        A convex, decreasing and nonnegative expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.

    Example:
        >>> am.neg([-2, 3]).value
        array([2., 0.])
    """
    return Hinge(as_expression(x), NEG)


def scalene(x: Any, alpha: Any, beta: Any) -> Expression:
    """alpha·pos(x) + beta·neg(x) for each entry: the loss of quantile regression.

    Args:
        x: An expression or an array.
        alpha: The slope for positive entries.
        beta: The slope, in magnitude, for negative ones.

    Returns:
        An expression that is convex if both slopes are nonnegative constants.

    Raises:
        ValueError: If `x` is complex, or the shapes do not broadcast.

    Example:
        >>> am.scalene([-1, 1], 0.9, 0.1).value
        array([0.1, 0.9])
    """
    x, alpha, beta = as_expression(x), as_expression(alpha), as_expression(beta)
    if all(slope.is_constant() and slope.is_nonneg() for slope in (alpha, beta)):
        if all(slope.shape == () and is_fixed(slope) for slope in (alpha, beta)):
            return Hinge(x, (0.0 - float(current_value(beta)), float(current_value(alpha))))
        if is_affine(x):
            return Scalene(x, alpha, beta)
    return multiply(alpha, pos(x)) + multiply(beta, neg(x))
