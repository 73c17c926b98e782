"""What the atoms that reduce an axis have in common."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import AxisAtom
from ...expressions.shapes import axis_tuple
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ..elementwise.hinge import ABS, Hinge


class Reduction(AxisAtom):
    @property
    def length(self) -> int:
        """The number of entries that go into each value."""
        shape = self.args[0].shape
        if self.axis is None:
            return math.prod(shape)
        return math.prod(shape[axis] for axis in axis_tuple(self.axis, len(shape)))

    def reduced(self, x: Expression) -> Expression:
        """The sums of x over the same axis."""
        return x.sum(axis=self.axis, keepdims=self.keepdims)


class Norm(Reduction):
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE

    def monotonicity(self, index: int) -> Monotonicity:
        return Monotonicity.GROWS_WITH_MAGNITUDE

    def expand(self) -> Expression | None:
        x = self.args[0]
        if self.length <= 1:
            return self.reduced(Hinge(x, ABS))
        signed = under_abs(x)
        return None if signed is None else self.with_args(signed)


class Ranking(Reduction):
    """A function of the sorted entries, which has the sign that they have."""

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return self.args[0].dcp_sign

    def monotonicity(self, index: int) -> Monotonicity:
        return Monotonicity.INCREASING


class NormKernel(Kernel):
    proximable = True
    degree = 1.0
    follows_thresholding = True


class BallKernel(Kernel):
    """The unit ball of a norm."""

    proximable = True
    indicator = True
    restricted = True
    follows_thresholding = True

    def value(self, u: Array) -> Array:
        return np.zeros(u.shape[1])


def under_abs(expr: Expression) -> Expression | None:
    """The u of abs(u)."""
    return expr.args[0] if isinstance(expr, Hinge) and expr.slopes == ABS else None


def nonempty(x: Any, name: str) -> Expression:
    x = as_expression(x)
    if not x.size:
        raise ValueError(f"{name} needs at least one entry, but {x} has shape {x.shape}.")
    return x
