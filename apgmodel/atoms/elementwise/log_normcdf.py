"""The logarithm of the standard normal distribution function Φ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # It loads scipy.special on first use.

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from .scalar_kernel import ScalarKernel, flat_toward

# Left of this, a series for the second derivative is closer than its formula, which cancels.
FAR_LEFT = -1e3


@dataclass(frozen=True)
class NegativeLogNormcdfKernel(ScalarKernel):
    smooth = True
    flattens = True
    effort = 60.0

    def value(self, u: Array) -> Array:
        return -scipy.special.log_ndtr(u[0])

    def gradient(self, u: Array) -> Array:
        # The density over Φ, with their common exponential cancelled.
        return -np.sqrt(2 / np.pi) / scipy.special.erfcx(u * -np.sqrt(0.5))

    def second_derivative(self, u: Array) -> Array:
        slope = self.gradient(u)
        return np.where(u < FAR_LEFT, 1.0 - 1.0 / (u * u), slope * (slope - u))

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return flat_toward(direction, 1.0)


class LogNormcdf(ElementwiseAtom):
    function_name = "log_normcdf"
    atom_curvature = Curvature.CONCAVE
    atom_sign = Sign.NONPOSITIVE
    atom_monotonicity = Monotonicity.INCREASING

    def kernel(self) -> Kernel:
        return NegativeLogNormcdfKernel()


def log_normcdf(x: Any) -> Expression:
    """log Φ(x) for each entry, exactly, where Φ is the standard normal distribution function.

    Args:
        x: An expression or an array.

    Returns:
        A concave, increasing and negative expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.
    """
    return LogNormcdf(as_expression(x))
