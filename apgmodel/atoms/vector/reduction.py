"""What the atoms that reduce an axis have in common."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import AxisAtom
from ...expressions.shapes import Axis, axis_tuple, reduced_shape
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ..affine import imag, real, stack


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

    def spread(self, level: Expression) -> Expression:
        """An array of the atom's shape, reshaped so that it broadcasts against the arg."""
        return level.reshape(reduced_shape(self.args[0].shape, self.axis, True), "C")


class Norm(Reduction):
    # The order, as LaTeX.
    subscript: str

    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE
    atom_monotonicity = Monotonicity.GROWS_WITH_MAGNITUDE

    def expand(self) -> Expression | None:
        x = self.args[0]
        if self.length <= 1:
            return self.reduced(abs(x))
        signed = under_abs(x)
        return None if signed is None else self.with_args(signed)

    def real_form(self) -> Expression:
        return self.with_args(abs(self.args[0]))

    def latex_form(self, *args: str) -> str:
        if self.axis is not None:
            return super().latex_form(*args)
        return rf"\left\|{args[0]}\right\|_{self.subscript}"


class Ranking(Reduction):
    """A function of the sorted entries, which has the sign that they have."""

    piecewise_linear = True
    atom_monotonicity = Monotonicity.INCREASING

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return self.args[0].dcp_sign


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


def stacked_parts(z: Expression, axis: Axis) -> tuple[Expression, Axis]:
    """|z|² = (Re z)² + (Im z)², so a sum of squares takes the two parts as one more axis."""
    axes = None if axis is None else (0, *(1 + each for each in axis_tuple(axis, z.ndim)))
    return stack([real(z), imag(z)]), axes


def under_abs(expr: Expression) -> Expression | None:
    """The u of abs(u)."""
    return expr.args[0] if getattr(expr, "is_abs", False) else None


def nonempty(x: Any, name: str) -> Expression:
    x = as_expression(x)
    if not x.size:
        raise ValueError(f"{name} needs at least one entry, but {x} has shape {x.shape}.")
    return x
