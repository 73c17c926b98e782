"""The logarithm of the gamma function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # It loads scipy.special on first use.

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.traits import Curvature
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.roots import find_root
from ...numerics.operators.base import Array
from .power_equation import solve_falling
from .scalar_kernel import FLOOR, HalfLineKernel


@dataclass(frozen=True)
class LogGammaKernel(HalfLineKernel):
    effort = 400.0

    def value(self, u: Array) -> Array:
        return scipy.special.gammaln(np.maximum(u[0], 0.0))

    def gradient(self, u: Array) -> Array:
        return scipy.special.digamma(np.abs(u))

    def second_derivative(self, u: Array) -> Array:
        return scipy.special.zeta(2.0, np.abs(u))

    def prox(self, v: Array, step: Step) -> Array:
        def residual(u: Array) -> tuple[Array, Array]:
            return u - v + step * self.gradient(u), 1.0 + step * self.second_derivative(u)

        # The slope is at least −γ − 1/u, and is positive from 1.5 on.
        high = np.minimum(solve_falling(v + np.euler_gamma * step, step, -1.0), np.maximum(v, 1.5))
        return find_root(residual, FLOOR, high, high)


class LogGamma(ElementwiseAtom):
    function_name = "loggamma"
    atom_curvature = Curvature.CONVEX
    domain_edge = 0.0

    def kernel(self) -> Kernel:
        return LogGammaKernel()


def loggamma(x: Any) -> Expression:
    """log Γ(x) for each entry, exactly, on x > 0.

    Args:
        x: An expression or an array.

    Returns:
        A convex expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.
    """
    return LogGamma(as_expression(x))
