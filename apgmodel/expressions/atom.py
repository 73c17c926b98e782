"""The base classes of the nonlinear functions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import singledispatch
from typing import Any

import numpy as np

from ..numerics.kernels.base import Kernel
from ..numerics.operators.base import Array
from .expression import Expression
from .shapes import (
    Axis,
    Shape,
    broadcast_shape,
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


class Atom(Expression):
    """A function with known curvature, sign and monotonicity.

    A subclass sets its attributes before it calls this constructor. It gives `function_name`,
    `atom_curvature`, `atom_sign` and `monotonicity`, and then either `kernel` and `layout`, or
    `expand` and `evaluate`. The constant expressions that its kernel depends on go in `data`.
    """

    atom_curvature: Curvature = Curvature.UNKNOWN
    atom_sign: Sign = ANY_SIGN
    # Whether an arg is complex. The atom then stands for its `real_form`.
    has_complex_arg = False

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
        real_form(self)

    def compute(self, *values: Any) -> Any:
        if self.has_complex_arg:
            return value_given(real_form(self), dict(zip(self.args, values, strict=True)))
        return super().compute(*values)

    def monotonicity(self, index: int) -> Monotonicity:
        return Monotonicity.NONE

    def kernel(self) -> Kernel:
        """The numerics, from the current values of `data`. A concave atom's is its negative."""
        raise NotImplementedError(f"{self.function_name} has no kernel.")

    def layout(self, *arrays: Array) -> Array:
        """The kernel's (d, size) argument, made by moving and repeating the arrays' entries.

        By default the atom is a scalar function of all the entries of all its args.
        """
        return np.concatenate([np.ravel(array) for array in arrays])[:, None]

    def layout_key(self) -> Hashable:
        """Equal for atoms of one class and equal shapes only if their layouts are the same."""
        return None if type(self).layout in (Atom.layout, ElementwiseAtom.layout) else id(self)

    def evaluate(self, *values: Array) -> Array:
        result = self.kernel().value(np.asarray(self.layout(*values), dtype=float))
        return (0.0 - result if self.atom_curvature is CONCAVE else result).reshape(self.shape)

    def expand(self) -> Expression | None:
        """An equal expression that lowering takes instead, or None."""
        return None


@singledispatch
def real_form(atom: Atom) -> Expression:
    """An equal expression in which only the real and imaginary parts of the args enter an atom.

    The atoms that take complex args register their forms in `atoms.complex`.
    """
    z = next(arg for arg in atom.args if arg.is_complex())
    raise ValueError(
        f"{atom.function_name} takes real arguments, but {z} is complex. Apply it to the real(), "
        "imag() or abs() of that."
    )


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
