"""maximum and minimum of several expressions, entry by entry."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ..vector.max_kernel import MaxKernel
from .arguments import is_affine, is_constant, is_nonnegative, is_nonpositive, sign_from
from .hinge import NEG, POS, Hinge


class Extremum(ElementwiseAtom):
    # Those of the hinge that measures how far one argument is beyond another.
    slopes: tuple[float, float]

    def monotonicity(self, index: int) -> Monotonicity:
        return Monotonicity.INCREASING

    def magnitude(self) -> Hinge | None:
        """pos(a) for maximum(a, 0) and neg(a) for minimum(a, 0)."""
        if len(self.args) == 2:
            for a, b in (self.args, self.args[::-1]):
                if b.dcp_sign is Sign.ZERO and is_constant(b) and a.shape == self.shape:
                    return Hinge(a, self.slopes)
        return None

    def base_and_excess(self) -> tuple[Expression, Hinge] | None:
        """Of two arguments, an affine one and the other's distance beyond it."""
        if len(self.args) != 2:
            return None
        a, b = self.args
        if is_constant(a) or not is_affine(b):
            a, b = b, a
        return (b, Hinge(a - b, self.slopes)) if is_affine(b) else None


class Maximum(Extremum):
    function_name = "maximum"
    atom_curvature = Curvature.CONVEX
    slopes = POS

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return sign_from(any(map(is_nonnegative, self.args)), all(map(is_nonpositive, self.args)))

    def kernel(self) -> Kernel:
        return MaxKernel()

    def evaluate(self, *values: Array) -> Array:
        return reduce(np.maximum, values)

    def expand(self) -> Expression | None:
        if (hinge := self.magnitude()) is not None:
            return hinge
        parts = self.base_and_excess()
        return None if parts is None else parts[0] + parts[1]


class Minimum(Extremum):
    function_name = "minimum"
    atom_curvature = Curvature.CONCAVE
    slopes = NEG

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return sign_from(all(map(is_nonnegative, self.args)), any(map(is_nonpositive, self.args)))

    def evaluate(self, *values: Array) -> Array:
        return reduce(np.minimum, values)

    def expand(self) -> Expression:
        if (hinge := self.magnitude()) is not None:
            return -hinge
        parts = self.base_and_excess()
        return -Maximum(*(-arg for arg in self.args)) if parts is None else parts[0] - parts[1]


def maximum(arg1: Any, arg2: Any, *args: Any) -> Expression:
    """The largest of the arguments, entry by entry."""
    return Maximum(*map(as_expression, (arg1, arg2, *args)))


def minimum(arg1: Any, arg2: Any, *args: Any) -> Expression:
    """The smallest of the arguments, entry by entry."""
    return Minimum(*map(as_expression, (arg1, arg2, *args)))
