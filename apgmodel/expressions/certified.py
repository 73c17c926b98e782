"""Expressions that are convex or concave as a whole, though not by the DCP rules."""

from __future__ import annotations

from ..numerics.operators.base import Array
from .expression import Expression
from .traits import ANY_SIGN, CONSTANT, SIGN_OF, Curvature, Sign


class Certified(Expression):
    """Its arg, with a curvature and a sign known by proof or by the user's word.

    Every atom inside is computed as written, so each needs a value, a gradient and a Hessian.
    """

    def __init__(self, expr: Expression, curvature: Curvature, sign: Sign = ANY_SIGN) -> None:
        self.args, self.shape = (expr,), expr.shape
        self.claimed_curvature, self.claimed_sign = curvature, sign
        self.derive_traits()

    def derive_traits(self) -> None:
        expr = self.args[0]
        self.dcp_curvature = CONSTANT if expr.is_constant() else self.claimed_curvature
        self.dcp_sign = SIGN_OF[self.claimed_sign & expr.dcp_sign]

    def evaluate(self, *values: Array) -> Array:
        return values[0]

    @property
    def binding(self) -> int:  # type: ignore[override]
        node = self.args[0]
        while isinstance(node, Certified):
            node = node.args[0]
        return node.binding

    def text_form(self, *args: str) -> str:
        return args[0]

    def latex_form(self, *args: str) -> str:
        return args[0]
