"""The base class of constraints, and those made by ==, <= and >=."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.operators.base import Array
from .arithmetic import subtract
from .constant import Constant, as_expression
from .data import dense_value
from .deferred import DeferredAttribute
from .expression import INSTEAD, Expression
from .inspection import Inspectable
from .modes import ConstraintModes
from .parameter import Parameter
from .persistence import Numbered, new_id, restore, state_of
from .shapes import Shape
from .traits import IMAGINARY
from .traversal import leaves
from .variable import Variable


class Constraint(Inspectable, ConstraintModes, Numbered):
    """Made by ==, <=, >=, >> and <<, or as a cone. A solve sets its `dual_value`."""

    args: tuple[Expression, ...]
    # The multiplier from the last solve, with CVXPY's sign and shape.
    dual_value: Any = DeferredAttribute()
    # `Problem.backward` reads the gradient of a loss in the dual, and `Problem.derivative` writes
    # the dual's change. Both have the form of `dual_value`.
    gradient: Any = None
    delta: Any = None

    __array_ufunc__ = None

    @property
    def shape(self) -> Shape:
        return self.args[0].shape

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def constr_id(self) -> int:
        return self.id

    @property
    def dual_variables(self) -> list[Variable]:
        """Variables that hold the present `dual_value`: one, or for a cone one for each arg."""
        shapes = [self.shape] if isinstance(self, Comparison) else [a.shape for a in self.args]
        values = self.dual_value if len(shapes) > 1 else [self.dual_value]
        duals = [Variable(shape, complex=self.is_complex()) for shape in shapes]
        for dual, value in zip(duals, values or (), strict=False):
            dual.assign(None if value is None else np.reshape(value, dual.shape))
        return duals

    def save_dual_value(self, value: Any) -> None:
        self.dual_value = value

    @property
    def residual(self) -> Any:
        """How far the current values are from satisfying it, or None if a leaf has no value."""
        raise NotImplementedError

    def violation(self) -> Any:
        residual = self.residual
        if residual is None:
            raise ValueError(f"{self} has no violation yet: a Variable or Parameter has no value.")
        return residual

    def value(self, tolerance: float = 1e-8) -> bool:
        """Whether it holds at the current values."""
        return bool(np.all(self.violation() <= tolerance))

    def is_dcp(self, dpp: bool = False) -> bool:
        return all(arg.is_affine() for arg in self.args)

    def is_complex(self) -> bool:
        return any(arg.is_complex() for arg in self.args)

    def is_imag(self) -> bool:
        return all(arg.is_imag() for arg in self.args)

    def is_real(self) -> bool:
        return not self.is_complex()

    def save_dual(self, y: Array | None) -> None:
        """Takes the flat multiplier of the rows, or the (d, k) element of the dual cone."""
        self.dual_value = None if y is None else self.shaped_dual(np.array(y, dtype=float))

    def shaped_dual(self, y: Array) -> Any:
        return y.reshape(self.shape)[()]

    def with_args(self, *args: Expression) -> Constraint:
        """The same constraint, with the same id, on other arguments of the same shapes."""
        return restore(type(self), state_of(self) | {"args": args, "dual_value": None})

    def variables(self) -> list[Variable]:
        return leaves(self.args, Variable)

    def parameters(self) -> list[Parameter]:
        return leaves(self.args, Parameter)

    def constants(self) -> list[Constant]:
        return leaves(self.args, Constant)

    def latex(self) -> str:
        raise NotImplementedError

    def name(self) -> str:
        return str(self)

    def format_labeled(self) -> str:
        return str(self) if self.label is None else f"{self.label}: {self}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self})"

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"

    def __bool__(self) -> bool:
        raise TypeError(
            f"the constraint {self} has no truth value. A chained comparison such as 0 <= x <= 1 "
            "must be written as two constraints, [0 <= x, x <= 1]. Python's own max, min, `and` "
            f"and `if` cannot decide it either. {INSTEAD}"
        )

    def __copy__(self) -> Constraint:
        return restore(type(self), state_of(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (type(self), self._saved_state())


class Comparison(Constraint):
    """Its args are the two sides, and `expr` is the left less the right."""

    symbol: str
    latex_symbol: str

    def __init__(self, lhs: Any, rhs: Any) -> None:
        self.args = lhs, rhs = as_expression(lhs), as_expression(rhs)
        self.expr, self.id = subtract(lhs, rhs), new_id()

    @property
    def shape(self) -> Shape:
        return self.expr.shape

    def with_args(self, *args: Expression) -> Constraint:
        changes = {"args": args, "expr": subtract(*args), "dual_value": None}
        return restore(type(self), state_of(self) | changes)

    def __str__(self) -> str:
        return f"{self.args[0]} {self.symbol} {self.args[1]}"

    def latex(self) -> str:
        return f"{self.args[0].latex()} {self.latex_symbol} {self.args[1].latex()}"


class Equality(Comparison):
    """lhs == rhs."""

    symbol, latex_symbol = "==", "="

    @property
    def residual(self) -> Any:
        value = self.expr.value
        return None if value is None else np.abs(dense_value(value))

    def is_dcp(self, dpp: bool = False) -> bool:
        return self.expr.is_affine()


class Inequality(Comparison):
    """lhs <= rhs."""

    symbol, latex_symbol = "<=", r"\le"
    # Whether it was written with >=, so that the user's right side is args[0].
    is_turned = False

    def __init__(self, lhs: Any, rhs: Any) -> None:
        super().__init__(lhs, rhs)
        if self.expr.dcp_sign >= IMAGINARY:
            raise ValueError(
                f"complex numbers have no order, so {self} has no meaning. Compare their real(), "
                "imag() or abs()."
            )

    @property
    def residual(self) -> Any:
        value = self.expr.value
        return None if value is None else np.maximum(dense_value(value), 0.0)

    def is_dcp(self, dpp: bool = False) -> bool:
        return self.expr.is_convex()


class Zero(Equality):
    """expr == 0."""

    def __init__(self, expr: Any) -> None:
        super().__init__(expr, 0.0)


class SignConstraint(Inequality):
    def violation(self) -> Any:
        """The 2-norm of the residual."""
        return np.linalg.norm(np.atleast_1d(super().violation()), 2 if self.ndim <= 2 else None)


class NonPos(SignConstraint):
    """expr <= 0."""

    def __init__(self, expr: Any) -> None:
        super().__init__(expr, 0.0)


class NonNeg(SignConstraint):
    """expr >= 0."""

    is_turned = True

    def __init__(self, expr: Any) -> None:
        super().__init__(0.0, expr)
