"""The perspective s·f(x/s) of a convex or concave function."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Constant, Constraint, Expression, Variable, as_expression, leaves
from ...expressions.calculus.gradients import transposed_jacobians
from ...expressions.data import dense_value
from ...expressions.implicit import GraphForm, ImplicitAtom
from ...expressions.proofs import proven_curvature
from ...expressions.substitution import Substitution
from ...expressions.traits import AFFINE
from ...expressions.traversal import value_given
from ...numerics.operators.base import Array

# At s = 0 the value is a limit, which is taken at this s. The square of x/s is still a float.
LEAST_SCALE = 1e-100


class Perspective(ImplicitAtom):
    """Its args are s, and what stands for each variable of f."""

    function_name = "perspective"

    def __init__(self, f: Expression, s: Expression, recession: Expression | None) -> None:
        self.f, self.recession, self.formals = f, recession, f.variables()
        self.data = tuple(f.parameters())
        self.atom_curvature, self.atom_sign = max(proven_curvature(f), AFFINE), f.dcp_sign
        super().__init__((s, *self.formals))

    def evaluate(self, *values: Array) -> Array:
        s, point = values[0].item(), dict(zip(self.formals, values[1:], strict=True))
        if s < 0:
            return np.array(np.inf if self.f.is_convex() else -np.inf)
        if s == 0 and self.recession is not None:
            return dense_value(value_given(self.recession, point)).reshape(())  # type: ignore[arg-type]
        s = max(s, LEAST_SCALE)
        value = value_given(self.f, {x: v / s for x, v in point.items()})
        return s * dense_value(value).reshape(())

    def gradients(self, *values: Array) -> list[Array] | None:
        """∇f(x/s) in x, and f(x/s) − ⟨∇f(x/s), x/s⟩ in s."""
        if (s := values[0].item()) <= 0:
            return None
        point = {x: value / s for x, value in zip(self.formals, values[1:], strict=True)}
        found: list[Any] = list(transposed_jacobians(self.f, point).values())
        if any(each is None for each in found):
            return None
        slopes = [each.toarray().ravel() for each in found]
        inner = sum(g @ u.ravel() for g, u in zip(slopes, point.values(), strict=True))
        return [self.evaluate(*values) / s - inner, *slopes]

    def graph_form(self) -> GraphForm:
        """The cone form of f, with each constant term multiplied by s."""
        from .cone_form import ConeForm

        s, cones = self.args[0].sum(), ConeForm("perspective")
        value = cones.affine(self.f).sum()
        roots = [value, *(arg for rule in cones.constraints for arg in rule.args)]
        zeros = Substitution({x: Constant(np.zeros(x.shape)) for x in leaves(roots, Variable)})
        actual = Substitution(dict(zip(self.formals, self.args[1:], strict=True)))

        def scaled(affine: Expression) -> Expression:
            offset = zeros.expression(affine)
            return actual.expression(affine) - offset + offset * s

        constraints: list[Constraint] = [
            rule.with_args(*map(scaled, rule.args)) for rule in cones.constraints
        ]
        # The rules that were applied above this atom may have rested on its sign.
        result = Variable((), "perspective_bound", nonneg=self.is_nonneg(), nonpos=self.is_nonpos())
        return GraphForm(result, [*constraints, result == scaled(value)], cones.held)

    def text_form(self, *args: str) -> str:
        return f"perspective({self.f}, {args[0]})"

    def latex_form(self, *args: str) -> str:
        return rf"\operatorname{{perspective}}\left({self.f.latex()}, {args[0]}\right)"


def perspective(f: Any, s: Any, f_recession: Any = None) -> Expression:
    """s·f(x/s), where x is all the variables of the scalar f, and s is a nonnegative scalar.

    At s = 0 it is the limit. If `f_recession` is given, `.value` reads the limit from that.

    Args:
        f: A real scalar expression that is convex or concave.
        s: A scalar Variable that is declared `nonneg`.
        f_recession: An expression of the same variables for the value at s = 0.

    Returns:
        A scalar that has the curvature of `f`, jointly in its variables and `s`.

    Raises:
        ValueError: If `f` or `s` is not of that kind.

    Example:
        >>> x, s = am.Variable(value=3.0), am.Variable(nonneg=True, value=2.0)
        >>> float(am.perspective(x**2, s).value)
        4.5
    """
    f, s = as_expression(f), as_expression(s)
    if f.size != 1 or f.is_complex():
        raise ValueError(f"perspective takes a real scalar function, and {f} is not one.")
    if s.size != 1 or not s.is_nonneg():
        raise ValueError(f"s in perspective must be a scalar Variable(nonneg=True), not {s}.")
    return Perspective(f, s, None if f_recession is None else as_expression(f_recession))
