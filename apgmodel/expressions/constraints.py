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
    """Made by ==, <=, >=, >> and <<, or as a cone. A solve sets its `dual_value`.

    Attributes:
        dual_value: The multiplier from the last solve, with CVXPY's sign and shape, or None. That
            of a cone of several arguments is a list, with one array for each.
        gradient: The gradient of a loss in the dual, which `Problem.backward` reads.
        delta: The dual's first-order change, which `Problem.derivative` writes.

    Example:
        >>> x = am.Variable()
        >>> floor = x >= 2
        >>> _ = am.Problem(am.Minimize(x**2), [floor]).solve()
        >>> floor.value(), round(float(floor.dual_value), 3)
        (True, 4.0)
    """

    args: tuple[Expression, ...]
    dual_value: Any = DeferredAttribute()
    gradient: Any = None
    delta: Any = None

    __array_ufunc__ = None

    @property
    def shape(self) -> Shape:
        """The shape of its rows, after broadcasting."""
        return self.args[0].shape

    @property
    def size(self) -> int:
        """The number of its rows."""
        return int(np.prod(self.shape))

    @property
    def ndim(self) -> int:
        """The number of axes of its `shape`."""
        return len(self.shape)

    @property
    def constr_id(self) -> int:
        """Another name for `id`."""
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
        """Sets `dual_value`."""
        self.dual_value = value

    @property
    def residual(self) -> Any:
        """How far the current values are from satisfying it, or None if a leaf has no value."""
        raise NotImplementedError

    def violation(self) -> Any:
        """The `residual`.

        Raises:
            ValueError: If a Variable or a Parameter has no value.
        """
        residual = self.residual
        if residual is None:
            raise ValueError(f"{self} has no violation yet: a Variable or Parameter has no value.")
        return residual

    def value(self, tolerance: float = 1e-8) -> bool:
        """Whether it holds at the current values.

        Args:
            tolerance: The absolute violation that is allowed.

        Raises:
            ValueError: If a Variable or a Parameter has no value.
        """
        return bool(np.all(self.violation() <= tolerance))

    def is_dcp(self, dpp: bool = False) -> bool:
        """Whether it is certified convex."""
        return all(arg.is_affine() for arg in self.args)

    def is_complex(self) -> bool:
        """Whether an argument is complex."""
        return any(arg.is_complex() for arg in self.args)

    def is_imag(self) -> bool:
        """Whether every argument is imaginary."""
        return all(arg.is_imag() for arg in self.args)

    def is_real(self) -> bool:
        """Whether every argument is real."""
        return not self.is_complex()

    def save_dual(self, y: Array | None) -> None:
        """Takes the flat multiplier of the rows, or the (d, k) element of the dual cone."""
        self.dual_value = None if y is None else self.shaped_dual(np.array(y, dtype=float))

    def shaped_dual(self, y: Array) -> Any:
        """The multiplier that `save_dual` takes, in the form of `dual_value`."""
        return y.reshape(self.shape)[()]

    def with_args(self, *args: Expression) -> Constraint:
        """The same constraint, with the same id, on other arguments of the same shapes."""
        return restore(type(self), state_of(self) | {"args": args, "dual_value": None})

    def variables(self) -> list[Variable]:
        """The Variables in it, each once, in order of appearance."""
        return leaves(self.args, Variable)

    def parameters(self) -> list[Parameter]:
        """The Parameters in it, each once, in order of appearance."""
        return leaves(self.args, Parameter)

    def constants(self) -> list[Constant]:
        """The Constants in it, each once, in order of appearance."""
        return leaves(self.args, Constant)

    def latex(self) -> str:
        """The constraint as LaTeX, without the dollar signs."""
        raise NotImplementedError

    def name(self) -> str:
        """The constraint as text."""
        return str(self)

    def format_labeled(self) -> str:
        """The constraint as text, after its label if it has one."""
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
        self.expr, self._id = subtract(as_expression(lhs), as_expression(rhs)), new_id()
        # One tuple for both: the garbage collector's passes take half the time of a long loop.
        self.args = self.expr.args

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
    """expr == 0.

    Args:
        expr: An affine expression.
    """

    def __init__(self, expr: Any) -> None:
        super().__init__(expr, 0.0)


class SignConstraint(Inequality):
    def violation(self) -> Any:
        """The 2-norm of the residual."""
        return np.linalg.norm(np.atleast_1d(super().violation()), 2 if self.ndim <= 2 else None)


class NonPos(SignConstraint):
    """expr <= 0.

    Args:
        expr: A convex expression.

    Raises:
        ValueError: If it is complex.
    """

    def __init__(self, expr: Any) -> None:
        super().__init__(expr, 0.0)


class NonNeg(SignConstraint):
    """expr >= 0.

    Args:
        expr: A concave expression.

    Raises:
        ValueError: If it is complex.
    """

    is_turned = True

    def __init__(self, expr: Any) -> None:
        super().__init__(0.0, expr)
