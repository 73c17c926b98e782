"""Minimize and Maximize."""

from __future__ import annotations

from numbers import Real
from typing import Any

from .._support.errors import DCPError
from .constant import Constant, as_expression
from .constraints import Constraint
from .data import dense_value
from .expression import Expression
from .inspection import Inspectable
from .modes import ObjectiveModes
from .parameter import Parameter
from .variable import Variable


class Objective(Inspectable, ObjectiveModes):
    """The base class of Minimize and Maximize.

    Objectives of one sense add up, a number scales one, and a negative number reverses its sense.
    """

    NAME: str

    __array_ufunc__ = None

    def __init__(self, expr: Any) -> None:
        if isinstance(expr, Constraint | Objective):
            raise TypeError(f"{type(self).__name__} takes an expression, not {expr!r}.")
        self.expr = as_expression(expr)
        if self.expr.size != 1:
            raise ValueError(
                f"the objective must be a scalar, but {self.expr} has shape {self.expr.shape}: "
                "reduce it with sum, norm or max."
            )
        if self.expr.is_complex():
            raise ValueError(
                f"the objective must be real, but {self.expr} is complex: take its real() or abs()."
            )

    @property
    def args(self) -> tuple[Expression]:
        """Its expression, as a tuple."""
        return (self.expr,)

    def with_args(self, *args: Expression) -> Objective:
        return type(self)(*args)

    @property
    def value(self) -> float | None:
        """The value at the leaves' current values, or None if one of them has none."""
        value = self.expr.value
        return None if value is None else dense_value(value).item()

    def is_dcp(self, dpp: bool = False) -> bool:
        """Whether it minimizes a convex expression or maximizes a concave one."""
        return self.expr.is_convex() if isinstance(self, Minimize) else self.expr.is_concave()

    def is_quadratic(self) -> bool:
        """Whether its expression is a polynomial of degree two at most."""
        return self.expr.is_quadratic()

    def is_qpwa(self) -> bool:
        """Whether its expression is a quadratic of piecewise affine expressions."""
        return self.expr.is_qpwa()

    def variables(self) -> list[Variable]:
        """The Variables in it, each once, in order of appearance."""
        return self.expr.variables()

    def parameters(self) -> list[Parameter]:
        """The Parameters in it, each once, in order of appearance."""
        return self.expr.parameters()

    def constants(self) -> list[Constant]:
        """The Constants in it, each once, in order of appearance."""
        return self.expr.constants()

    def _opposite(self) -> type[Objective]:
        return Maximize if isinstance(self, Minimize) else Minimize

    def __neg__(self) -> Objective:
        return self._opposite()(-self.expr)

    def __add__(self, other: Any) -> Objective:
        if isinstance(other, Real) and other == 0:
            return self
        if not isinstance(other, Objective):
            raise TypeError(f"only an objective adds to an objective: move {other} inside it.")
        if other.NAME != self.NAME:
            raise DCPError("a Minimize and a Maximize do not add up: subtract one from the other.")
        return type(self)(self.expr + other.expr)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Objective:
        return self + -other

    def __rsub__(self, other: Any) -> Objective:
        return -self + other

    def __mul__(self, factor: Any) -> Objective:
        if not isinstance(factor, Real):
            raise TypeError(f"only a number scales an objective: move {factor} inside it.")
        return (self._opposite() if factor < 0 else type(self))(self.expr * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Objective:
        return self * (1.0 / divisor)

    def __str__(self) -> str:
        return f"{self.NAME} {self.expr}"

    def format_labeled(self) -> str:
        """The objective as text, with each label in place of what it names."""
        return f"{self.NAME} {self.expr.format_labeled()}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.expr})"

    def latex(self) -> str:
        """The objective as LaTeX, without the dollar signs."""
        return rf"\text{{{self.NAME}}} \quad {self.expr.latex()}"

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"


class Minimize(Objective):
    """Asks for the least value of a convex scalar expression.

    Args:
        expr: A real expression with one entry, or a number.

    Raises:
        ValueError: If it has several entries, or is complex.
        TypeError: If it is a constraint or an objective.

    Example:
        >>> x = am.Variable()
        >>> round(float(am.Problem(am.Minimize(am.square(x - 1) + 2)).solve()), 6)
        2.0
    """

    NAME = "minimize"


class Maximize(Objective):
    """Asks for the greatest value of a concave scalar expression.

    Args:
        expr: A real expression with one entry, or a number.

    Raises:
        ValueError: If it has several entries, or is complex.
        TypeError: If it is a constraint or an objective.
    """

    NAME = "maximize"
