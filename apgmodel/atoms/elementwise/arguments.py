"""Questions that atoms ask about their arguments."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from ..._support.errors import ParameterError
from ...expressions import Expression, as_expression
from ...expressions.data import dense_value
from ...expressions.traits import AFFINE, Sign
from ...expressions.traversal import fold
from ...numerics.operators.base import Array


def is_affine(expr: Expression) -> bool:
    """By the DCP rules alone. `expr.is_affine()` would also try to prove it."""
    return expr.dcp_curvature <= AFFINE


def sign_from(nonnegative: bool, nonpositive: bool) -> Sign:
    if nonnegative:
        return Sign.ZERO if nonpositive else Sign.NONNEGATIVE
    return Sign.NONPOSITIVE if nonpositive else Sign.UNKNOWN


def is_fixed(expr: Expression) -> bool:
    """Whether the value is known for good: there is no Variable and no Parameter in it."""
    return expr.is_constant() and not expr.parameters()


def current_value(expr: Expression) -> Array:
    """The dense value of a constant expression, which must be real."""
    if expr.is_complex():
        raise ValueError(f"{expr} is complex, where only real numbers have a meaning.")
    return np.asarray(dense_value(stored_value(expr)), dtype=float)


def stored_value(expr: Expression) -> Any:
    """The value of a constant expression, dense or sparse, and not copied."""
    value = fold(expr, _stored) if expr.args else expr.compute()
    if value is None:
        unset = ", ".join(str(each) for each in expr.parameters() if each.value is None)
        raise ParameterError(f"the Parameter {unset} has no value: set its .value before solving.")
    return value


def _stored(node: Expression, values: list[Any]) -> Any:
    if any(value is None for value in values):
        return None
    with np.errstate(all="ignore"):
        return node.compute(*values)


def as_number(value: Any, role: str) -> float:
    """A finite number that decides an atom's structure, such as an exponent."""
    if isinstance(value, str):
        raise ValueError(f"{role} must be a number, not {value!r}.")
    if type(value) not in (int, float) and not isinstance(value, Real):
        expr = as_expression(value)
        if expr.size != 1 or not is_fixed(expr):
            raise ValueError(
                f"{role} must be one fixed number: not an array, a Variable or a Parameter."
            )
        value = current_value(expr).item()
    if not math.isfinite(value):
        raise ValueError(f"{role} must be finite, not {value}.")
    return float(value)


def as_count(k: Any, name: str) -> float:
    """The positive k of a sum of the k largest or smallest."""
    k = as_number(k, f"k in {name}")
    if k <= 0:
        raise ValueError(f"k in {name} must be positive, not {k:g}.")
    return k
