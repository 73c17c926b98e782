"""The reciprocal of a product."""

from __future__ import annotations

from typing import Any

from ...expressions import Expression, as_expression
from ..elementwise.power import power
from .power_mean import geo_mean


def inv_prod(value: Any, approx: bool = True) -> Expression:
    """1 / Π value, on value > 0. Nothing is approximated, whatever `approx` says.

    Args:
        value: An expression or an array.
        approx: Ignored; CVXPY takes it.

    Returns:
        A convex, decreasing and positive scalar.

    Raises:
        ValueError: If `value` is empty or complex.
    """
    value = as_expression(value)
    return power(geo_mean(value), -value.size)
