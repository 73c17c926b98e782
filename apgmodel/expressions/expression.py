"""The base class of all nodes: its facts, its operators and its methods."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np

from ..numerics.operators.base import Array
from . import hooks, printing
from .data import dense_value
from .deferred import written
from .inspection import Inspectable
from .modes import ExpressionModes
from .persistence import reduce_graph, restore, state_of
from .proofs import proven_curvature
from .shapes import Axis, Shape
from .traits import (
    AFFINE,
    CONCAVE,
    CONSTANT,
    CONVEX,
    IMAGINARY,
    NONNEGATIVE,
    NONPOSITIVE,
    ZERO,
    Curvature,
    Sign,
)
from .traversal import fold, leaves, postorder
from .user_warnings import is_own_frame, warn

# The way out of Python's own functions and statements, which need numbers.
INSTEAD = (
    "In a model, use apgmodel's maximum(a, b) and minimum(a, b), or its max(x) and min(x) for the "
    "entries of one expression. After a solve, use the expression's .value."
)


class Expression(Inspectable, ExpressionModes):
    """A scalar, vector, matrix or N-d array that may depend on Variables and Parameters.

    Expressions are made from Variables, Parameters and numbers by `+`, `-`, `*`, `/`, `@`, `**`,
    indexing and the atoms, and broadcast as NumPy's arrays do. They never change. Comparing two by
    `==`, `<=`, `>=`, `>>` or `<<` makes a `Constraint`. A question such as `is_convex()` or
    `is_nonneg()` is True only if that is certain for all values of the leaves.

    Example:
        >>> x = am.Variable(2, name="x", value=[3.0, 4.0])
        >>> length = am.norm(x) + 1
        >>> length.shape, length.curvature, length.sign, float(length.value)
        ((), 'CONVEX', 'NONNEGATIVE', 6.0)
    """

    # Scripts hang attributes of their own on expressions. The dict is made only when one does.
    __slots__ = ("__dict__", "args", "dcp_curvature", "dcp_sign", "shape")

    args: tuple[Expression, ...]
    shape: Shape
    # By the DCP rules alone.
    dcp_curvature: Curvature
    dcp_sign: Sign

    # Constant expressions that the node depends on besides its args.
    data: tuple[Expression, ...] = ()
    function_name: str = ""
    options: tuple[str, ...] = ()
    binding: int = printing.TIGHT

    # Arrays of other libraries hand their operators over to us.
    __array_priority__ = 100
    __pandas_priority__ = 5000

    def derive_traits(self) -> None:
        """Sets `dcp_curvature` and `dcp_sign` from the args."""
        raise NotImplementedError

    def evaluate(self, *values: Array) -> Array:
        """The value, given a dense value for each arg."""
        raise NotImplementedError

    def compute(self, *values: Any) -> Any:
        """As `evaluate`, but a value may also be sparse or a LinearMap."""
        return self.evaluate(*map(dense_value, values))

    def with_args(self, *args: Expression) -> Expression:
        """The same node on other arguments of the same shapes."""
        if not args:
            return self
        node = restore(type(self), state_of(self))
        node.args = args
        node.derive_traits()
        return node

    def text_form(self, *args: str) -> str:
        """This node as text, given the text of its args."""
        return f"{self.function_name}({', '.join([*args, *map(str, self.data), *self.options])})"

    def latex_form(self, *args: str) -> str:
        """This node as LaTeX, given that of its args."""
        options = [rf"\mathrm{{{printing.escape(option)}}}" for option in self.options]
        data = [each.latex() for each in self.data]
        return printing.latex_call(self.function_name, [*args, *data, *options])

    @property
    def size(self) -> int:
        """The number of entries."""
        return prod(self.shape)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def value(self) -> Any:
        """The value at the leaves' current values, or None if one of them has none."""
        root, order = self, postorder([self])
        if any(map(chunked_matrix, order)):
            root, order = hooks.for_value(self), []
        with np.errstate(all="ignore"):
            value = fold(root, _value_of, order=order)
        if self.dcp_curvature is not CONSTANT or self.function_name == "diag":
            # Large `diag` nodes and variables with a pattern compute as sparse matrices.
            value = written(value)
        if isinstance(value, np.ndarray):
            # A view would let an edit of the result reach a leaf.
            is_own = value.flags.owndata and value.flags.writeable
            return value[()] if not value.ndim else value if is_own else value.copy()
        return value

    @property
    def grad(self) -> dict[Variable, Any]:
        """For each variable, the transposed Jacobian at the current values, or a subgradient.

        It is a sparse (variable.size, size) array whose entries are counted column by column, or a
        number if both sizes are 1. It is None outside the domain, or if a leaf has no value.
        """
        return hooks.gradients(self)

    @property
    def domain(self) -> list[Constraint]:
        """Constraints for the closure of the set on which it is finite."""
        return hooks.domain(self)

    @staticmethod
    def cast_to_const(expr: Any) -> Expression:
        """An expression as it is, and numbers as a Constant."""
        return as_expression(expr)

    cast = cast_to_const

    def variables(self) -> list[Variable]:
        """The Variables in it, each once, in order of appearance."""
        return leaves([self], Variable)

    def parameters(self) -> list[Parameter]:
        """The Parameters in it, each once, in order of appearance."""
        return leaves([self], Parameter)

    def constants(self) -> list[Constant]:
        """The Constants in it, each once, in order of appearance."""
        return leaves([self], Constant)

    @property
    def curvature(self) -> str:
        """The first that holds of CONSTANT, AFFINE, CONVEX, CONCAVE and the other modes' kinds."""
        curvature = proven_curvature(self)
        return self._weaker_curvature() if curvature is Curvature.UNKNOWN else curvature.name

    @property
    def sign(self) -> str:
        """One of ZERO, NONNEGATIVE, NONPOSITIVE and UNKNOWN."""
        return "UNKNOWN" if self.is_complex() else self.dcp_sign.name

    def is_constant(self) -> bool:
        """Whether it has no Variable."""
        return self.dcp_curvature is CONSTANT

    def is_affine(self) -> bool:
        """Whether it is affine, by the DCP rules or by a proof."""
        return proven_curvature(self) <= AFFINE

    def is_convex(self) -> bool:
        """Whether it is convex, by the DCP rules or by a proof."""
        return proven_curvature(self) in (CONSTANT, AFFINE, CONVEX)

    def is_concave(self) -> bool:
        """Whether it is concave, by the DCP rules or by a proof."""
        return proven_curvature(self) in (CONSTANT, AFFINE, CONCAVE)

    def is_dcp(self, dpp: bool = False) -> bool:
        """Whether it is certified convex or concave. Parameters need follow no further rules."""
        return proven_curvature(self) is not Curvature.UNKNOWN

    def is_pwl(self) -> bool:
        """Whether it is piecewise linear."""
        return hooks.degree(self).pwl

    def is_quadratic(self) -> bool:
        """Whether it is a polynomial of degree two at most."""
        return hooks.degree(self).quadratic

    def is_qpwa(self) -> bool:
        """Whether it is a quadratic of piecewise affine expressions."""
        return hooks.degree(self).qpwa

    def has_quadratic_term(self) -> bool:
        """Whether it is an affine function of terms of which one is quadratic."""
        return hooks.degree(self).has_quadratic_term

    def is_zero(self) -> bool:
        """Whether every entry is always zero."""
        return self.dcp_sign is ZERO

    def is_nonneg(self) -> bool:
        """Whether no entry is ever negative."""
        return self.dcp_sign in (ZERO, NONNEGATIVE)

    def is_nonpos(self) -> bool:
        """Whether no entry is ever positive."""
        return self.dcp_sign in (ZERO, NONPOSITIVE)

    def is_scalar(self) -> bool:
        """Whether it has just one entry."""
        return self.size == 1

    def is_vector(self) -> bool:
        """Whether it is a scalar, a vector, a row or a column."""
        return self.ndim <= 1 or (self.ndim == 2 and min(self.shape) == 1)

    def is_matrix(self) -> bool:
        """Whether it has two axes, both longer than 1."""
        return self.ndim == 2 and min(self.shape) > 1

    def is_symmetric(self) -> bool:
        """Whether it is known to equal its transpose."""
        return hooks.matrix_facts(self).symmetric

    def is_psd(self) -> bool:
        """Whether it is known to be positive semidefinite."""
        return hooks.matrix_facts(self).psd

    def is_nsd(self) -> bool:
        """Whether it is known to be negative semidefinite."""
        return hooks.matrix_facts(self).nsd

    def is_hermitian(self) -> bool:
        """Whether it is known to equal its conjugate transpose."""
        return hooks.matrix_facts(self).hermitian

    def is_skew_symmetric(self) -> bool:
        """Whether it is known to equal the negative of its transpose."""
        return hooks.matrix_facts(self).skew

    def is_real(self) -> bool:
        """Whether its imaginary part is always zero."""
        return self.dcp_sign < IMAGINARY

    def is_complex(self) -> bool:
        """Whether it may have an imaginary part."""
        return self.dcp_sign >= IMAGINARY

    def is_imag(self) -> bool:
        """Whether it is complex and its real part is always zero."""
        return self.dcp_sign is IMAGINARY

    def name(self) -> str:
        """The expression as text."""
        return printing.text(self)

    def format_labeled(self) -> str:
        """The expression as text, with each label in place of what it names."""
        return printing.labeled_text(self)

    def latex(self) -> str:
        """The expression as LaTeX, without the dollar signs."""
        return printing.latex(self)

    def __str__(self) -> str:
        return printing.text(self)

    def __repr__(self) -> str:
        return f"Expression({self}, shape={self.shape})"

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_graph(self)

    def __copy__(self) -> Expression:
        return self

    def __add__(self, other: Any) -> Expression:
        return arithmetic.add(self, as_expression(other))

    def __radd__(self, other: Any) -> Expression:
        if type(other) is int and other == 0:
            return self
        return arithmetic.add(as_expression(other), self)

    def __sub__(self, other: Any) -> Expression:
        return arithmetic.subtract(self, as_expression(other))

    def __rsub__(self, other: Any) -> Expression:
        return arithmetic.subtract(as_expression(other), self)

    def __neg__(self) -> Expression:
        return Add((self,), (-1.0,), self.shape)

    def __pos__(self) -> Expression:
        return self

    def __mul__(self, other: Any) -> Expression:
        return arithmetic.star(self, as_expression(other))

    def __rmul__(self, other: Any) -> Expression:
        return arithmetic.star(as_expression(other), self)

    def __truediv__(self, other: Any) -> Expression:
        return arithmetic.divide(self, as_expression(other))

    def __rtruediv__(self, other: Any) -> Expression:
        return arithmetic.divide(as_expression(other), self)

    def __matmul__(self, other: Any) -> Expression:
        return arithmetic.matmul(self, as_expression(other))

    def __rmatmul__(self, other: Any) -> Expression:
        return arithmetic.matmul(as_expression(other), self)

    def __pow__(self, exponent: Any) -> Expression:
        return hooks.atoms["power"](self, exponent)

    def __rpow__(self, base: Any) -> Expression:
        return as_expression(base) ** self

    def __abs__(self) -> Expression:
        return hooks.atoms["abs"](self)

    def __getitem__(self, key: Any) -> Expression:
        return Index(self, key)

    def __iter__(self) -> Iterator[Expression]:
        if not self.shape:
            raise TypeError(f"cannot iterate over the scalar {self}.")
        return (Index(self, i) for i in range(self.shape[0]))

    def __eq__(self, other: Any) -> Equality:  # type: ignore[override]
        if other is None or isinstance(other, str):
            return NotImplemented
        return Equality(self, other)

    def __ne__(self, other: Any) -> Any:
        if other is None or isinstance(other, str):
            return NotImplemented
        raise TypeError("!= is not a convex constraint. To compare two objects, write `is not`.")

    __hash__ = object.__hash__

    def __le__(self, other: Any) -> Inequality:
        return Inequality(self, other)

    def __ge__(self, other: Any) -> Inequality:
        rule = Inequality(other, self)
        rule.is_turned = True
        return rule

    def __lt__(self, other: Any) -> Any:
        raise NotImplementedError(
            f"strict inequalities are not allowed, and {self} stands in one: in a constraint, "
            "write <= or >=. Python's own max, min, sorted and `if` compare with < or > too. "
            + INSTEAD
        )

    __gt__ = __lt__

    def __bool__(self) -> bool:
        # CVXPY's expressions are true, and scripts rely on that to tell them from None.
        if not is_own_frame(sys._getframe(1)):
            warn(
                f"Python's `if`, `and`, `or` and `not` take the expression {self} for true, "
                f"whatever its value. To test for None, write `is not None`. {INSTEAD}"
            )
        return True

    def __rshift__(self, other: Any) -> PSD:
        return PSD(self - other)

    def __lshift__(self, other: Any) -> PSD:
        return PSD(as_expression(other) - self)

    __rrshift__, __rlshift__ = __lshift__, __rshift__

    def __float__(self) -> float:
        raise TypeError(
            f"{self} is an expression, not a number. Read its .value after solving, and use "
            "apgmodel's functions in place of those of math or NumPy."
        )

    __array_interface__ = property(lambda self: numpy_protocol.array_interface(self))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return numpy_protocol.apply_ufunc(self, ufunc, method, inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return numpy_protocol.apply_function(self, function, args, options)

    @property
    def T(self) -> Expression:
        """The transpose: the axes reversed."""
        return self if self.ndim < 2 else Transpose(self, None)

    @property
    def H(self) -> Expression:
        """The conjugate transpose."""
        return self.conj().T

    def conj(self) -> Expression:
        """As `apgmodel.conj` of this expression."""
        return Conjugate(self) if self.is_complex() else self

    conjugate = conj

    def reshape(self, shape: int | Sequence[int], order: str | None = None) -> Expression:
        """As `apgmodel.reshape` of this expression."""
        return Reshape(self, shape, order)

    def flatten(self, order: str | None = None) -> Expression:
        """As `apgmodel.vec` of this expression."""
        return Reshape(self, (self.size,), order)

    def sum(self, axis: Axis = None, *, keepdims: bool = False) -> Expression:
        """As `apgmodel.sum` of this expression."""
        return Sum(self, axis, keepdims)

    def mean(self, axis: Axis = None, *, keepdims: bool = False) -> Expression:
        """As `apgmodel.mean` of this expression."""
        return hooks.atoms["mean"](self, axis, keepdims)

    def cumsum(self, axis: int | None = 0) -> Expression:
        """As `apgmodel.cumsum` of this expression."""
        return hooks.atoms["cumsum"](self, axis)

    def trace(self) -> Expression:
        """As `apgmodel.trace` of this expression."""
        return hooks.atoms["trace"](self)

    def max(self, axis: Axis = None, *, keepdims: bool = False) -> Expression:
        """As `apgmodel.max` of this expression."""
        return hooks.atoms["max"](self, axis, keepdims)

    def min(self, axis: Axis = None, *, keepdims: bool = False) -> Expression:
        """As `apgmodel.min` of this expression."""
        return hooks.atoms["min"](self, axis, keepdims)

    def prod(self, axis: Axis = None, *, keepdims: bool = False) -> Expression:
        """As `apgmodel.prod` of this expression."""
        return hooks.atoms["prod"](self, axis, keepdims)

    def ptp(self, axis: Axis = None, *, keepdims: bool = False) -> Expression:
        """As `apgmodel.ptp` of this expression."""
        return hooks.atoms["ptp"](self, axis, keepdims)

    def std(self, axis: Axis = None, *, ddof: float = 0, keepdims: bool = False) -> Expression:
        """As `apgmodel.std` of this expression."""
        return hooks.atoms["std"](self, axis, keepdims, ddof)

    def var(self, axis: Axis = None, *, ddof: float = 0, keepdims: bool = False) -> Expression:
        """As `apgmodel.var` of this expression."""
        return hooks.atoms["var"](self, axis, keepdims, ddof)


def _value_of(node: Expression, values: list[Any]) -> Any:
    if any(value is None for value in values):
        return None
    if node.args and any(each.value is None for each in node.data):
        return None
    return node.compute(*values)


# The subclasses need Expression to exist, and its operators need them.
from . import arithmetic, numpy_protocol  # noqa: E402
from .affine import Add, Sum  # noqa: E402
from .complex_parts import Conjugate  # noqa: E402
from .cone_constraints import PSD  # noqa: E402
from .constant import Constant, as_expression, chunked_matrix  # noqa: E402
from .constraints import Constraint, Equality, Inequality  # noqa: E402
from .parameter import Parameter  # noqa: E402
from .rearrange import Index, Reshape, Transpose  # noqa: E402
from .variable import Variable  # noqa: E402
