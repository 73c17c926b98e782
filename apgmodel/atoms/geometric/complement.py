"""Differences that a geometric program keeps positive."""

from __future__ import annotations

from typing import Any

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.traits import Sign
from ...numerics.operators.base import Array
from ..affine import multiply


class OneMinusPos(ElementwiseAtom):
    function_name = "one_minus_pos"
    atom_sign = Sign.NONNEGATIVE

    def evaluate(self, *values: Array) -> Array:
        return 1.0 - values[0]


def one_minus_pos(x: Any) -> Expression:
    """1 − x for each entry, on 0 < x < 1."""
    return OneMinusPos(as_expression(x))


def diff_pos(x: Any, y: Any) -> Expression:
    """x − y for each entry, on x > y > 0."""
    x, y = as_expression(x), as_expression(y)
    return multiply(x, OneMinusPos(y / x))
