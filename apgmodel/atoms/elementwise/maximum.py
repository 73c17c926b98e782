"""maximum and minimum of several expressions, entry by entry."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.rule_contexts import LevelSets, Logarithms, LogForm
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ..vector.max_kernel import MaxKernel, top_weights
from .arguments import is_affine, sign_from
from .hinge import NEG, POS, Hinge


class Extremum(ElementwiseAtom):
    # The slopes of the hinge that measures how far one argument is beyond another.
    slopes: tuple[float, float]
    # +1 for the maximum and −1 for the minimum.
    direction: float
    piecewise_linear = True
    atom_monotonicity = Monotonicity.INCREASING

    def magnitude(self) -> Hinge | None:
        """pos(a) for maximum(a, 0) and neg(a) for minimum(a, 0)."""
        if len(self.args) == 2:
            for a, b in (self.args, self.args[::-1]):
                if b.dcp_sign is Sign.ZERO and b.is_constant() and a.shape == self.shape:
                    return Hinge(a, self.slopes)
        return None

    def base_and_excess(self) -> tuple[Expression, Hinge] | None:
        """Of two arguments, an affine one and the other's distance beyond it."""
        if len(self.args) != 2:
            return None
        a, b = self.args
        if a.is_constant() or not is_affine(b):
            a, b = b, a
        return (b, Hinge(a - b, self.slopes)) if is_affine(b) else None

    def subgradient(self, u: Array) -> Array:
        return top_weights(self.direction * u, 1.0)

    def log_log(self, logs: Logarithms) -> LogForm:
        return self.with_args(*map(logs.of, self.args))

    def level_set(self, side: float, level: Expression, sets: LevelSets) -> None:
        if side == self.direction:
            for arg in self.args:
                sets.require(arg, side, level)
        elif sum(not arg.is_constant() for arg in self.args) > 1:
            raise sets.refusal(self, side, "its level set is a union, and not an intersection")
        else:
            sets.invert(self, side, level)


class Maximum(Extremum):
    function_name = "maximum"
    atom_curvature = Curvature.CONVEX
    slopes = POS
    direction = 1.0

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return sign_from(
            any(arg.is_nonneg() for arg in self.args), all(arg.is_nonpos() for arg in self.args)
        )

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
    direction = -1.0

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return sign_from(
            all(arg.is_nonneg() for arg in self.args), any(arg.is_nonpos() for arg in self.args)
        )

    def evaluate(self, *values: Array) -> Array:
        return reduce(np.minimum, values)

    def expand(self) -> Expression:
        if (hinge := self.magnitude()) is not None:
            return -hinge
        parts = self.base_and_excess()
        return -Maximum(*(-arg for arg in self.args)) if parts is None else parts[0] - parts[1]


def maximum(arg1: Any, arg2: Any, *args: Any) -> Expression:
    """The largest of the arguments, entry by entry.

    Args:
        arg1: An expression or an array.
        arg2: Another.
        *args: Any more.

    Returns:
        A convex and increasing expression of their broadcast shape.

    Raises:
        ValueError: If one is complex, or the shapes do not broadcast.

    Example:
        >>> am.maximum([-1, 2], 0).value
        array([0., 2.])
    """
    return Maximum(*map(as_expression, (arg1, arg2, *args)))


def minimum(arg1: Any, arg2: Any, *args: Any) -> Expression:
    """The smallest of the arguments, entry by entry.

    Args:
        arg1: An expression or an array.
        arg2: Another.
        *args: Any more.

    Returns:
        A concave and increasing expression of their broadcast shape.

    Raises:
        ValueError: If one is complex, or the shapes do not broadcast.

    Example:
        >>> am.minimum([-1, 2], 0).value
        array([-1.,  0.])
    """
    return Minimum(*map(as_expression, (arg1, arg2, *args)))
