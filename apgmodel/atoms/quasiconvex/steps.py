"""Functions whose values are whole numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Constant, Expression, as_expression
from ...expressions.atom import Atom, ElementwiseAtom
from ...expressions.rule_contexts import LevelSets
from ...expressions.traits import CONCAVE, CONVEX, Monotonicity, Sign
from ...numerics.operators.base import Array
from .levels import LevelFunction, gate

# ceil and floor first round to this many decimals, as in CVXPY, so that a solver's 3.0000001 is 3.
DECIMALS = 4
# Because of that rounding, a strict inequality such as x < 4 is written with this margin.
STRICT_MARGIN = 10.0**-DECIMALS
# For `length`, an entry is zero below this share of the largest, or below the absolute size.
ZERO_SHARE, ZERO_SIZE = 1e-6, 1e-12


class StepFunction(ElementwiseAtom):
    """An increasing step function, which knows where it passes a level."""

    atom_monotonicity = Monotonicity.INCREASING

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return self.args[0].dcp_sign

    def last_below(self, level: Array) -> Array:
        """The largest argument whose value is at most the level."""
        raise NotImplementedError

    def first_above(self, level: Array) -> Array:
        """The least argument whose value is at least the level."""
        raise NotImplementedError

    def subgradient(self, u: Array) -> Array:
        return np.zeros_like(u)

    def level_set(self, side: float, level: Expression, sets: LevelSets) -> None:
        inverse = self.last_below if side > 0 else lambda t: -self.first_above(-t)
        bound = LevelFunction(f"inverse_{self.function_name}", inverse, level)
        sets.require(self.args[0], side, bound)


class Ceil(StepFunction):
    function_name = "ceil"

    def evaluate(self, *values: Array) -> Array:
        return np.ceil(np.round(values[0], DECIMALS)) + 0.0

    def last_below(self, level: Array) -> Array:
        return np.floor(level)

    def first_above(self, level: Array) -> Array:
        return np.ceil(level) - 1.0 + STRICT_MARGIN


class Floor(StepFunction):
    function_name = "floor"

    def evaluate(self, *values: Array) -> Array:
        return np.floor(np.round(values[0], DECIMALS)) + 0.0

    def last_below(self, level: Array) -> Array:
        return np.floor(level) + 1.0 - STRICT_MARGIN

    def first_above(self, level: Array) -> Array:
        return np.ceil(level)


class Signum(StepFunction):
    function_name = "sign"

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        return Sign.NONPOSITIVE if self.args[0].is_nonpos() else Sign.UNKNOWN

    def evaluate(self, *values: Array) -> Array:
        return np.where(values[0] > 0, 1.0, -1.0)

    def last_below(self, level: Array) -> Array:
        return np.select([level >= 1, level >= -1], [np.inf, 0.0], -np.inf)

    def first_above(self, level: Array) -> Array:
        return np.select([level <= -1, level <= 1], [-np.inf, 0.0], np.inf)


class Length(Atom):
    function_name = "length"
    atom_sign = Sign.NONNEGATIVE
    atom_monotonicity = Monotonicity.GROWS_WITH_MAGNITUDE

    def __init__(self, x: Expression) -> None:
        super().__init__((x,), ())

    def evaluate(self, *values: Array) -> Array:
        sizes = np.abs(values[0]).ravel()
        used = np.flatnonzero(sizes > max(ZERO_SHARE * sizes.max(initial=0.0), ZERO_SIZE))
        return np.array(used[-1] + 1.0 if used.size else 0.0)

    def subgradient(self, u: Array) -> Array:
        return np.zeros_like(u)

    def level_set(self, side: float, level: Expression, sets: LevelSets) -> None:
        sets.need_sublevel(self, side)
        x = self.args[0]
        counts = np.arange(1, x.size + 1).reshape(x.shape)
        room = LevelFunction(
            "room", lambda t: np.where(counts <= t, np.inf, 0.0), level, shape=x.shape
        )
        sets.constraints.append(Constant(0.0) <= gate(level, 0.0))
        if not x.is_nonpos():
            sets.need(self, side, x, CONVEX)
            sets.constraints.append(x <= room)
        if not x.is_nonneg():
            sets.need(self, side, x, CONCAVE)
            sets.constraints.append(x >= -room)


def ceil(x: Any) -> Expression:
    """Each entry rounded up.

    Args:
        x: An expression or an array.

    Returns:
        A quasilinear expression of the shape of `x`, for `solve(qcp=True)`.
    """
    return Ceil(as_expression(x))


def floor(x: Any) -> Expression:
    """Each entry rounded down.

    Args:
        x: An expression or an array.

    Returns:
        A quasilinear expression of the shape of `x`, for `solve(qcp=True)`.
    """
    return Floor(as_expression(x))


def sign(x: Any) -> Expression:
    """1 for each positive entry and −1 for the others, zero included, as in CVXPY.

    Args:
        x: An expression or an array.

    Returns:
        A quasilinear expression of the shape of `x`, for `solve(qcp=True)`.
    """
    return Signum(as_expression(x))


def length(x: Any) -> Expression:
    """The position, counted from 1, of a vector's last nonzero entry.

    Args:
        x: A vector.

    Returns:
        A quasiconvex scalar, for `solve(qcp=True)`.

    Raises:
        ValueError: If `x` is not a vector.

    Example:
        >>> float(am.length([1, 0, 2, 0]).value)
        3.0
    """
    x = as_expression(x)
    if not x.is_vector():
        raise ValueError(f"length takes a vector, but {x} has shape {x.shape}.")
    return Length(x)
