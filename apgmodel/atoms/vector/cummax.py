"""The running maximum."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.shapes import one_axis
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.operators.base import Array
from ..elementwise.maximum import maximum


class Cummax(Atom):
    function_name = "cummax"
    atom_curvature = Curvature.CONVEX

    def __init__(self, x: Expression, axis: int) -> None:
        self.axis = axis
        self.options = (f"axis={axis}",) if axis else ()
        super().__init__((x,), x.shape)

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return self.args[0].dcp_sign

    def monotonicity(self, index: int) -> Monotonicity:
        return Monotonicity.INCREASING

    def evaluate(self, *values: Array) -> Array:
        return np.maximum.accumulate(values[0], axis=self.axis)

    def expand(self) -> Expression:
        x, length, before = self.args[0], self.shape[self.axis], (slice(None),) * self.axis
        # Each round doubles the stretch that an entry has seen.
        reach = 1
        while reach < length:
            x = maximum(x, x[(*before, np.maximum(np.arange(length) - reach, 0))])
            reach *= 2
        return x


def cummax(x: Any, axis: int = 0) -> Expression:
    """The largest entry so far along an axis."""
    x = as_expression(x)
    return Cummax(x, one_axis(axis, x))
