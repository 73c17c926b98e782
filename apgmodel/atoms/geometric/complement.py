"""Differences that a geometric program keeps positive."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.traits import Sign
from ...numerics.operators.base import Array
from ..affine import multiply
from ..elementwise.exp import Exp
from ..elementwise.log import Log


class OneMinusPos(ElementwiseAtom):
    function_name = "one_minus_pos"
    atom_sign = Sign.NONNEGATIVE

    def evaluate(self, *values: Array) -> Array:
        return 1.0 - values[0]

    def subgradient(self, u: Array) -> Array:
        return -np.ones_like(u)

    def log_log(self, logs: Logarithms) -> LogForm:
        return Log(1.0 - Exp(logs.of(self.args[0])))


def one_minus_pos(x: Any) -> Expression:
    """1 − x for each entry, on 0 < x < 1.

    Args:
        x: A positive expression.

    Returns:
        A log-log concave and decreasing expression of the shape of `x`, for `solve(gp=True)`.
    """
    return OneMinusPos(as_expression(x))


def diff_pos(x: Any, y: Any) -> Expression:
    """x − y for each entry, on x > y > 0.

    Args:
        x: A positive expression.
        y: Another.

    Returns:
        A log-log concave expression of their broadcast shape, for `solve(gp=True)`.

    Raises:
        ValueError: If the shapes do not broadcast.
    """
    x, y = as_expression(x), as_expression(y)
    return multiply(x, OneMinusPos(y / x))
