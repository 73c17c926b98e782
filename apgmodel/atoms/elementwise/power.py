"""power, square, sqrt and inv_pos."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Constant, Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ..affine import multiply
from ..geometric.products import ParameterPower
from ..vector.norm2 import Norm2
from ..vector.pnorm import PNorm
from ..vector.sum_squares import SumSquares
from .arguments import as_number, current_value, is_fixed
from .even import scaled_inside, through_magnitude
from .exp import exp
from .hinge import abs, pos
from .log import log
from .power_kernels import (
    HalfLinePowerKernel,
    IntegerPowerKernel,
    MagnitudePowerKernel,
    SquareKernel,
)


class Power(ElementwiseAtom):
    """xᵖ for a fixed p other than 0 and 1."""

    def __init__(self, x: Expression, p: float, function_name: str = "power") -> None:
        self.p = p
        self.function_name = function_name
        self.options = (f"{p:.12g}",) if function_name == "power" else ()
        super().__init__(x)

    @property
    def is_even(self) -> bool:
        return self.p > 1 and self.p % 2 == 0

    @property
    def is_odd(self) -> bool:
        return self.p > 1 and self.p % 2 == 1

    @property
    def atom_curvature(self) -> Curvature:  # type: ignore[override]
        if self.is_odd and not self.args[0].is_nonneg():
            return Curvature.CONCAVE if self.args[0].is_nonpos() else Curvature.UNKNOWN
        return Curvature.CONCAVE if 0 < self.p < 1 else Curvature.CONVEX

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return self.args[0].dcp_sign if self.is_odd else Sign.NONNEGATIVE

    def monotonicity(self, index: int) -> Monotonicity:
        if self.is_even:
            return Monotonicity.GROWS_WITH_MAGNITUDE
        return Monotonicity.INCREASING if self.p > 0 else Monotonicity.DECREASING

    def kernel(self) -> Kernel:
        if self.p == 2:
            return SquareKernel()
        if self.is_even or self.atom_curvature is Curvature.UNKNOWN:
            return IntegerPowerKernel(self.p)
        # Where the sign of the base is known, the domain's edge need not be enforced.
        if self.is_odd or (self.p > 1 and self.args[0].is_nonneg()):
            return MagnitudePowerKernel(self.p)
        return HalfLinePowerKernel(self.p)

    @property
    def _is_clipped(self) -> bool:
        """Whether x ≥ 0 would be a nonconvex constraint. As in CVXPY, pos(x) is then the base."""
        base = self.args[0]
        fractional = self.p > 1 and self.p % 1 != 0
        return fractional and base.dcp_curvature is Curvature.CONVEX and not base.is_nonneg()

    @property
    def has_restricted_base(self) -> bool:
        """Whether it is finite only on x ≥ 0."""
        return not (self.is_even or self.is_odd or self._is_clipped)

    @property
    def domain_edge(self) -> float | None:  # type: ignore[override]
        return 0.0 if self.has_restricted_base else None

    @property
    def quadratic(self) -> bool:  # type: ignore[override]
        return self.p == 2

    def evaluate(self, *values: Array) -> Array:
        return super().evaluate(np.maximum(values[0], 0.0) if self._is_clipped else values[0])

    def expand(self) -> Expression | None:
        base, p = self.args[0], self.p
        if self._is_clipped:
            return Power(pos(base), p)
        if p < 1 or not (self.is_even or base.is_nonneg()):
            return None
        base = scaled_inside(base)
        if isinstance(base, Norm2) and p == 2:
            return SumSquares(base.args[0], base.axis, base.keepdims)
        if isinstance(base, PNorm) and p == base.p:
            return Power(abs(base.args[0]), p).sum(axis=base.axis, keepdims=base.keepdims)
        if isinstance(base, SumSquares) and p < 2:
            return Power(Norm2(base.args[0], base.axis, base.keepdims), 2 * p)
        return through_magnitude(self, smooth=p >= 2)

    def latex_form(self, *args: str) -> str:
        if self.p == 0.5:
            return rf"\sqrt{{{args[0]}}}"
        base = rf"\left({args[0]}\right)" if self.args[0].args else f"{{{args[0]}}}"
        return f"{base}^{{{self.p:.12g}}}"

    def subgradient(self, u: Array) -> Array:
        found = self.p * (u if self.is_even or self.is_odd else np.maximum(u, 0.0)) ** (self.p - 1)
        return np.where(u < 0, np.nan, found) if self.has_restricted_base else found

    def log_log(self, logs: Logarithms) -> LogForm:
        return self.p * logs.of(self.args[0])


def power(x: Any, p: Any, max_denom: int = 1024, approx: bool = True) -> Expression:
    """Each entry to the power p.

    An even power is convex everywhere, and an odd one where the base is known to be nonnegative.
    Any other p restricts the base to x ≥ 0, and is concave for 0 < p < 1 and convex otherwise.
    A positive constant may also be raised to an expression, and in a geometric program p may be a
    Parameter. The exponent is never approximated, so `max_denom` and `approx` change nothing.

    Args:
        x: The base.
        p: The exponent: a fixed number, but for the two cases above.
        max_denom: Ignored; CVXPY takes it.
        approx: Ignored; CVXPY takes it.

    Returns:
        An expression of the shape of `x`, or of the exponent if that is an expression.

    Raises:
        ValueError: If `p` is none of those, or a base is not positive where it must be.

    Example:
        >>> x = am.Variable()
        >>> [am.power(x, p).curvature for p in (0.5, 1, 1.5, -1)]
        ['CONCAVE', 'AFFINE', 'CONVEX', 'CONVEX']
    """
    x = as_expression(x)
    if isinstance(p, Expression) and x.is_constant() and not is_fixed(p):
        if is_fixed(x) and not (current_value(x) > 0).all():
            raise ValueError(f"the base of power({x}, {p}) must be positive.")
        return exp(multiply(log(x), p))
    if isinstance(p, Expression) and p.is_constant() and p.size == 1 and not is_fixed(p):
        return ParameterPower(x, p.sum() if p.shape else p)
    p = as_number(p, "the exponent of power")
    if p == 1:
        return x
    if p == 0:
        return Constant(np.ones(x.shape))
    if p < 0 and p == int(p) and is_fixed(x) and current_value(x).all():
        return Constant(current_value(x) ** p)
    return Power(x, p)


def square(x: Any) -> Expression:
    """The square of each entry.

    Args:
        x: An expression or an array.

    Returns:
        A convex and nonnegative expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.
    """
    return Power(as_expression(x), 2.0, "square")


def sqrt(x: Any) -> Expression:
    """The square root of each entry, on x ≥ 0.

    Args:
        x: An expression or an array.

    Returns:
        A concave, increasing and nonnegative expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.
    """
    return Power(as_expression(x), 0.5, "sqrt")


def inv_pos(x: Any) -> Expression:
    """The reciprocal of each entry, on x > 0.

    Args:
        x: An expression or an array.

    Returns:
        A convex, decreasing and positive expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.
    """
    return Power(as_expression(x), -1.0, "inv_pos")
