"""The running maximum."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.shapes import one_axis
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.operators.base import Array
from ..affine import concatenate
from ..elementwise.maximum import maximum


class Cummax(Atom):
    function_name = "cummax"
    atom_curvature = Curvature.CONVEX
    atom_monotonicity = Monotonicity.INCREASING
    piecewise_linear = True

    def __init__(self, x: Expression, axis: int) -> None:
        self.axis = axis
        self.options = (f"axis={axis}",) if axis else ()
        super().__init__((x,), x.shape)

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return self.args[0].dcp_sign

    def evaluate(self, *values: Array) -> Array:
        return np.maximum.accumulate(values[0], axis=self.axis)

    def expand(self) -> Expression:
        return _scan(self.args[0], self.axis)

    def log_log(self, logs: Logarithms) -> LogForm:
        return self.with_args(logs.of(self.args[0]))


def _scan(x: Expression, axis: int) -> Expression:
    """Brent and Kung's prefix scan: fewer than 2n maxima of two, nested 2·log₂ n deep."""
    length, before = x.shape[axis], (slice(None),) * axis
    if length <= 1:
        return x

    def part(of: Expression, *bounds: int | None) -> Expression:
        return of[(*before, slice(*bounds))]

    at_odd = _scan(maximum(part(x, 0, length - 1, 2), part(x, 1, None, 2)), axis)
    parts = [part(x, 1), at_odd]
    if length > 2:
        parts.append(maximum(part(at_odd, (length - 1) // 2), part(x, 2, None, 2)))
    places = np.r_[0, 1:length:2, 2:length:2]
    return concatenate(parts, axis)[(*before, places.argsort())]


def cummax(x: Any, axis: int = 0) -> Expression:
    """The largest entry so far along an axis.

    Args:
        x: An expression or an array.
        axis: The axis to run along.

    Returns:
        A convex and increasing expression of the shape of `x`.

    Raises:
        ValueError: If the axis does not exist.

    Example:
        >>> am.cummax([1, 3, 2]).value
        array([1., 3., 3.])
    """
    x = as_expression(x)
    return Cummax(x, one_axis(axis, x))
