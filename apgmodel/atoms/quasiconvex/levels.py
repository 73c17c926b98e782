"""Constants that are computed from a level, again whenever a Parameter changes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...expressions import Expression
from ...expressions.atom import Atom
from ...expressions.shapes import Shape
from ...expressions.traits import ANY_SIGN, Sign
from ...numerics.kernels.roots import HUGE
from ...numerics.operators.base import Array

SIGN_BIT = np.uint64(1 << 63)


class LevelFunction(Atom):
    """A NumPy function of constants. A level of +∞ allows everything, and one of −∞ nothing."""

    def __init__(
        self,
        name: str,
        function: Callable[..., Array],
        *args: Expression,
        shape: Shape | None = None,
        sign: Sign = ANY_SIGN,
    ) -> None:
        self.function_name, self.function, self.atom_sign = name, function, sign
        super().__init__(args, args[0].shape if shape is None else shape)

    def evaluate(self, *values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_to(self.function(*values), self.shape), dtype=float)

    def text_form(self, *args: str) -> str:
        return super().text_form(*args) if self.function_name else args[0]

    def latex_form(self, *args: str) -> str:
        return super().latex_form(*args) if self.function_name else args[0]


def fitted(level: Expression, shape: Shape) -> Expression:
    """The level of each entry of an expression that is broadcast against these levels."""
    if level.shape == shape:
        return level
    whole = np.broadcast_shapes(level.shape, shape)
    padded = (1,) * (len(whole) - len(shape)) + shape
    axes = tuple(axis for axis, length in enumerate(padded) if length != whole[axis])

    def tightest(t: Array) -> Array:
        return np.broadcast_to(t, whole).min(axis=axes, initial=np.inf).reshape(shape)

    return LevelFunction("", tightest, level, shape=shape)


def finite_part(level: Expression, sign: Sign = ANY_SIGN) -> Expression:
    """The level where it is finite and has the sign, and zero elsewhere."""
    low = 0.0 if sign in (Sign.NONNEGATIVE, Sign.ZERO) else -np.inf
    high = 0.0 if sign in (Sign.NONPOSITIVE, Sign.ZERO) else np.inf
    return LevelFunction(
        "", lambda t: np.where(np.isinf(t), 0.0, t.clip(low, high)), level, sign=sign
    )


def gate(level: Expression, least: float = -HUGE, most: float = np.inf) -> Expression:
    """The bound of a row: −∞ for a level below `least`, +∞ from `most` on, and zero between."""
    return LevelFunction(
        "gate", lambda t: np.select([t < least, t >= most], [-np.inf, np.inf]), level
    )


def last_within(function: Callable[[Array], Array], level: Array, low: float, high: float) -> Array:
    """The largest float v in [low, high] with function(v) ≤ level, for an increasing function.

    It is +∞ if all of them qualify, and −∞ if none does. Halving the range of the floats' ranks
    takes 64 steps, and needs no formula for the inverse.
    """
    left, right = (_rank(np.full(np.shape(level), end)) for end in (low, high))
    all_do, none_does = function(_float(right)) <= level, function(_float(left)) > level
    for _ in range(64):
        middle = left + ((right - left) >> np.uint64(1))
        holds = function(_float(middle)) <= level
        left, right = np.where(holds, middle, left), np.where(holds, right, middle)
    return np.select([all_do, none_does], [np.inf, -np.inf], _float(left))


def _rank(values: Array) -> Array:
    bits = values.view(np.uint64)
    return np.where(bits >= SIGN_BIT, ~bits, bits | SIGN_BIT)


def _float(ranks: Array) -> Array:
    return np.where(ranks >= SIGN_BIT, ranks ^ SIGN_BIT, ~ranks).view(np.float64)
