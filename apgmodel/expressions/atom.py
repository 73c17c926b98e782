"""The base classes of the nonlinear functions, which list all that may be known of one."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.errors import DGPError
from .._support.machine import SQRT_EPSILON
from ..numerics.kernels.base import Kernel
from ..numerics.operators.base import Array
from .expression import Expression
from .jacobians import DataJacobians, Jacobian, Triplets, selections
from .shapes import (
    Axis,
    Shape,
    broadcast_shape,
    positions,
    reduced_shape,
    reduction_columns,
    reduction_options,
    some_axes,
)
from .traits import (
    AFFINE,
    ANY_SIGN,
    CONCAVE,
    CONSTANT,
    CURVATURE_OF,
    IMAGINARY,
    Curvature,
    Monotonicity,
    Sign,
    passed_through,
)
from .traversal import value_given

if TYPE_CHECKING:
    from .constraints import Constraint
    from .rule_contexts import LevelSets, Logarithms, LogForm


class Atom(Expression):
    """A function with known curvature, sign and monotonicity.

    A subclass sets its attributes before it calls this constructor. It gives `function_name`,
    `atom_curvature`, `atom_sign` and `atom_monotonicity`, and then either `kernel` and `layout`, or
    `expand` and `evaluate`. The constant expressions that its kernel depends on go in `data`.

    The other facts are optional: its domain, its derivative if the kernel does not give it, and its
    rules for complex args, geometric programs and quasiconvex programs. docs/adding-an-atom.md
    says when each is needed.
    """

    atom_curvature: Curvature = Curvature.UNKNOWN
    atom_sign: Sign = ANY_SIGN
    atom_monotonicity = Monotonicity.NONE
    # Whether an arg is complex. The atom then stands for its `real_form`.
    has_complex_arg = False
    # The domain keeps each entry of each arg at or above this number, if it is not None.
    domain_edge: float | None = None
    # Whether `is_pwl` and `is_quadratic` count the function as such, in its non-constant args.
    piecewise_linear = False
    quadratic = False

    def __init__(self, args: Sequence[Expression], shape: Shape) -> None:
        self.args, self.shape = tuple(args), shape
        self.derive_traits()

    def derive_traits(self) -> None:
        bits, constant, signs = 0, True, 0
        for index, arg in enumerate(self.args):
            curvature = arg.dcp_curvature
            signs |= arg.dcp_sign
            if curvature is not CONSTANT:
                constant = False
                if curvature is not AFFINE:
                    bits |= passed_through(curvature, arg.dcp_sign, self.monotonicity(index))
        self.dcp_curvature = (
            CONSTANT if constant else CURVATURE_OF[bits | AFFINE | self.atom_curvature]
        )
        self.dcp_sign = self.atom_sign
        if signs >= IMAGINARY or self.has_complex_arg:
            self.has_complex_arg = signs >= IMAGINARY
            if self.has_complex_arg:
                self.check_complex_args()

    def check_complex_args(self) -> None:
        self.real_form()

    def compute(self, *values: Any) -> Any:
        if self.has_complex_arg:
            return value_given(self.real_form(), dict(zip(self.args, values, strict=True)))
        return super().compute(*values)

    def compute_in_domain(self, *values: Any) -> Any:
        """As `compute`, for a constant atom. Raises if Parameters take it out of its domain."""
        result = self.compute(*values)
        if np.isfinite(result).all() or not (parameters := self.parameters()):
            return result
        for rule in self.own_domain():
            if (violation := np.asarray(rule.violation())).max(initial=0.0) > 0:
                entry = [int(i) for i in np.unravel_index(violation.argmax(), violation.shape)]
                raise ValueError(
                    f"{' or '.join(each.title for each in parameters)} has a value outside the "
                    f"domain of {self}: {rule} fails by {violation.max():.3g}"
                    f"{f' at {entry}' if entry else ''}. Give it a value in that domain."
                )
        return result

    def monotonicity(self, index: int) -> Monotonicity:
        """In args[index]. Override this if it depends on the index or on the args."""
        return self.atom_monotonicity

    def kernel(self) -> Kernel:
        """The numerics, from the current values of `data`. A concave f has the kernel of −f."""
        raise NotImplementedError(f"{self.function_name} has no kernel.")

    def layout(self, *arrays: Array) -> Array:
        """The kernel's (d, size) argument, made by moving and repeating the arrays' entries.

        By default the atom is a scalar function of all the entries of all its args.
        """
        return np.concatenate([np.ravel(array) for array in arrays])[:, None]

    def layout_key(self) -> Hashable:
        """Equal for atoms of one class and equal shapes only if their layouts are the same."""
        return None if type(self).layout in (Atom.layout, ElementwiseAtom.layout) else id(self)

    def argument(self, *values: Array) -> Array:
        """The `layout` of the args' values, as floats."""
        return np.asarray(self.layout(*values), dtype=float)

    def evaluate(self, *values: Array) -> Array:
        result = self.kernel().value(self.argument(*values))
        return (0.0 - result if self.atom_curvature is CONCAVE else result).reshape(self.shape)

    def expand(self) -> Expression | None:
        """An equal expression that lowering takes instead, or None."""
        return None

    def own_domain(self) -> list[Constraint]:
        """Constraints on the args for the closure of the set on which the function is finite."""
        return [] if self.domain_edge is None else [arg >= self.domain_edge for arg in self.args]

    def subgradient(self, u: Array) -> Array:
        """A gradient or a subgradient of each value in its column of the `argument` u.

        An entry is NaN where there is none. The default asks the kernel. At a kink an atom should
        choose as CVXPY does: zero for abs and the norms, and the first of tied entries.
        """
        try:
            kernel = self.kernel()
        except NotImplementedError:
            raise NotImplementedError(f"the gradient of {self} is not available.") from None
        if kernel.differentiable or kernel.smooth:
            found = kernel.gradient(u)
        else:
            # At this relative step, the error of the difference and that of rounding are equal.
            step = SQRT_EPSILON * (np.abs(u).max() or 1.0)
            found = (u - kernel.prox(u, step)) / step
        found = np.where(np.isfinite(kernel.value(u)), found, np.nan)
        if kernel.nonnegative is not None:
            found[kernel.nonnegative][u[kernel.nonnegative] <= 0] = np.nan
        return -found if self.atom_curvature is CONCAVE else found

    def jacobians(self, *values: Array) -> Sequence[Jacobian] | None:
        """The Jacobian in each arg, or None if there is none. Its adjoint is the pullback.

        Override this in place of `subgradient` if the values are not functions of the columns of a
        layout.
        """
        return self.column_jacobians(self.subgradient(self.argument(*values)))

    def column_jacobians(self, subgradient: Array) -> list[Jacobian]:
        """The Jacobian in each arg, given a subgradient in the (d, size) layout."""
        weights = subgradient.ravel()
        return [
            Triplets((self.size, s.shape[1]), np.mod(s.rows, self.size), s.cols, weights[s.rows])  # type: ignore[arg-type]
            for s in self.selections()
        ]

    def selections(self) -> list[Triplets]:
        """The map from each arg to the flattened layout."""
        return selections([arg.size for arg in self.args], self.layout(*positions(self.args)))

    def data_jacobians(self, index: int, u: Array, subgradient: Array) -> DataJacobians:
        """How the value and the subgradient at the `argument` u change with data[index]."""
        raise NotImplementedError

    def real_form(self) -> Expression:
        """For complex args: an equal expression in which atoms get only real args."""
        z = next(arg for arg in self.args if arg.is_complex())
        raise ValueError(
            f"{self.function_name} takes real arguments, but {z} is complex. Apply it to the "
            "real(), imag() or abs() of that."
        )

    def log_log(self, logs: Logarithms) -> LogForm:
        """For geometric programs: the logarithm of the value, from the logarithms of the args."""
        raise DGPError(f"{self} is neither log-log convex nor log-log concave.")

    def level_set(self, side: float, level: Expression, sets: LevelSets) -> None:
        """For quasiconvex programs: states side·atom ≤ level, for a side of ±1.

        It is called only if the DCP rules do not make that inequality convex.
        """
        raise sets.refusal(self, side)


def real_form(atom: Atom) -> Expression:
    return atom.real_form()


class ElementwiseAtom(Atom):
    """A function of one entry of each arg, after broadcasting."""

    def __init__(self, *args: Expression) -> None:
        self.args, self.shape = args, args[0].shape if len(args) == 1 else broadcast_shape(*args)
        self.derive_traits()

    def layout(self, *arrays: Array) -> Array:
        if len(arrays) == 1:
            return arrays[0].reshape(1, self.size)
        columns = np.empty((len(arrays), *self.shape), np.result_type(*{a.dtype for a in arrays}))
        for row, array in enumerate(arrays):
            columns[row] = array
        return columns.reshape(len(arrays), self.size)

    def level_set(self, side: float, level: Expression, sets: LevelSets) -> None:
        sets.invert(self, side, level)


class AxisAtom(Atom):
    """A function of all the entries of x, or of those along some axes."""

    def __init__(self, x: Expression, axis: Axis = None, keepdims: bool = False) -> None:
        self.args, self.axis, self.keepdims, self.shape = (x,), axis, bool(keepdims), ()
        if axis is not None or keepdims:
            self.axis = some_axes(axis, x)
            self.shape = reduced_shape(x.shape, self.axis, keepdims)
            self.options = (*self.options, *reduction_options(self.axis, keepdims))
        self.derive_traits()

    def layout(self, *arrays: Array) -> Array:
        return reduction_columns(arrays[0], self.axis, self.size)

    def layout_key(self) -> Hashable:
        return self.axis if type(self).layout is AxisAtom.layout else id(self)
