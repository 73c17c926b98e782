"""x·eˣ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from .exp import Exp
from .scalar_kernel import ScalarKernel


@dataclass(frozen=True)
class XexpKernel(ScalarKernel):
    """u·eᵘ from `start` on. Left of start = 0 it goes on as u + u², which keeps it convex."""

    start: float

    smooth = True
    effort = 12.0

    def value(self, u: Array) -> Array:
        return self.value_and_gradient(u)[0]

    def gradient(self, u: Array) -> Array:
        return self.value_and_gradient(u)[1]

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        inside = np.maximum(u, self.start)
        beyond, growth = u - inside, np.exp(inside)
        values = inside * growth + beyond * (1.0 + beyond)
        return values[0], (1.0 + inside) * growth + 2.0 * beyond

    def second_derivative(self, u: Array) -> Array:
        inside = np.maximum(u, self.start)
        return (2.0 + inside) * np.exp(inside)


class Xexp(ElementwiseAtom):
    function_name = "xexp"

    @property
    def atom_curvature(self) -> Curvature:  # type: ignore[override]
        return Curvature.CONVEX if self.args[0].is_nonneg() else Curvature.UNKNOWN

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return self.args[0].dcp_sign

    def monotonicity(self, index: int) -> Monotonicity:
        return Monotonicity.INCREASING if self.args[0].is_nonneg() else Monotonicity.NONE

    def kernel(self) -> Kernel:
        return XexpKernel(0.0 if self.args[0].is_nonneg() else -np.inf)

    def log_log(self, logs: Logarithms) -> LogForm:
        u = logs.of(self.args[0])
        return u + Exp(u)


def xexp(x: Any) -> Expression:
    """x·eˣ for each entry; convex where x is known to be nonnegative.

    Args:
        x: An expression or an array.

    Returns:
        An expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.
    """
    return Xexp(as_expression(x))
