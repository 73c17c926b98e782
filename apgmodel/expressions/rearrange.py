"""The affine nodes that only move, repeat or drop entries, or insert zeros."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.structured import transposed
from .affine import Affine
from .expression import Expression
from .printing import TIGHT, grouped
from .shapes import Shape, as_shape, blank, integers, one_axis, require_square
from .traits import NONNEGATIVE, NONPOSITIVE, SIGN_OF
from .user_warnings import warn

_PLAIN_KEYS = frozenset({int, slice, type(None), type(...), np.int64})


class Rearrange(Affine):
    """`evaluate` keeps the type of its arrays, so it also works on positions counted from 1."""

    __slots__ = ()

    def _adopt(self, x: Expression, shape: Shape) -> None:
        self.args, self.shape = (x,), shape
        self.dcp_curvature, self.dcp_sign = x.dcp_curvature, x.dcp_sign


class Index(Rearrange):
    __slots__ = ("key",)

    def __init__(self, x: Expression, key: Any) -> None:
        if type(key) is tuple:
            if not _PLAIN_KEYS.issuperset(map(type, key)):
                key = tuple(map(_key_snapshot, key))
        elif type(key) not in _PLAIN_KEYS:
            key = _key_snapshot(key)
        try:
            self.shape = blank(x.shape)[key].shape
        except IndexError as error:
            raise IndexError(f"cannot index {x} of shape {x.shape}: {error}") from None
        self.args, self.key = (x,), key
        self.dcp_curvature, self.dcp_sign = x.dcp_curvature, x.dcp_sign

    def evaluate(self, *values: Array) -> Array:
        return values[0][self.key]

    def compute(self, *values: Any) -> Any:
        if type(values[0]) is np.ndarray:
            return values[0][self.key]
        if not sp.issparse(values[0]):
            return super().compute(*values)
        matrix, parts = sp.csr_array(values[0]), self._parts()
        slices = sum(isinstance(part, slice) for part in parts)
        plain = all(isinstance(part, slice) or np.ndim(part) == 1 for part in parts)
        if plain and self.ndim == 2 and slices >= len(parts) - 1:
            return matrix[self.key]
        if not self.size:
            return np.zeros(self.shape)
        lines = np.ogrid[: matrix.shape[0], : matrix.shape[1]]
        rows, cols = (np.broadcast_to(line, matrix.shape)[self.key].ravel() for line in lines)
        return np.reshape(matrix[rows, cols], self.shape)

    def _parts(self) -> tuple[Any, ...]:
        return self.key if type(self.key) is tuple else (self.key,)

    def _key_text(self) -> str:
        return ", ".join(map(_part_text, self._parts()))

    def text_form(self, *args: str) -> str:
        return f"{grouped(self.args[0], args[0], TIGHT)}[{self._key_text()}]"

    def latex_form(self, *args: str) -> str:
        key = self._key_text().replace("<", "[").replace(">", "]").replace(" indices", r"\ indices")
        return f"{{{grouped(self.args[0], args[0], TIGHT, True)}}}_{{{key}}}"


def _key_snapshot(part: Any) -> Any:
    if type(part) in _PLAIN_KEYS:
        return part
    if isinstance(part, Expression):
        raise IndexError(f"an index must be made of integers, not of the expression {part}.")
    array = part.toarray() if sp.issparse(part) else np.array(part)
    return array if array.size or array.dtype == bool else array.astype(int)


def _part_text(part: Any) -> str:
    if isinstance(part, slice):
        ends = (part.start, part.stop) + (() if part.step is None else (part.step,))
        return ":".join("" if end is None else str(end) for end in ends)
    if isinstance(part, np.ndarray):
        return str(part.tolist()) if part.size <= 6 else f"<{part.size} indices>"
    return "..." if part is ... else str(part)


class Reshape(Rearrange):
    __slots__ = ("order",)

    function_name = "reshape"

    def __init__(self, x: Expression, shape: Any, order: str | None) -> None:
        if order not in ("C", "F", None):
            raise ValueError(
                f"order must be 'F' or 'C', not {order!r}. Pass a new shape as one tuple."
            )
        lengths = integers(shape)
        known = -prod(lengths)
        if lengths.count(-1) == 1 and known > 0:
            lengths = tuple(x.size // known if each == -1 else each for each in lengths)
        if prod(lengths) != x.size or min(lengths, default=0) < 0:
            raise ValueError(f"cannot reshape {x} of shape {x.shape} to {shape}.")
        if order is None and _long_axes(lengths) != _long_axes(x.shape):
            warn(
                "no order was given, so entries are taken column by column (order='F') as in "
                "CVXPY, and not row by row (order='C') as in NumPy. Pass the order that you mean.",
                FutureWarning,
            )
        self.order: Any = order or "F"
        self._adopt(x, lengths)

    @property
    def options(self) -> tuple[str, ...]:  # type: ignore[override]
        matters = _long_axes(self.shape) != _long_axes(self.args[0].shape)
        return (str(self.shape), f"order='{self.order}'") if matters else (str(self.shape),)

    def evaluate(self, *values: Array) -> Array:
        return values[0].reshape(self.shape, order=self.order)


def shaped(expr: Expression, shape: Shape) -> Expression:
    """The same entries in this shape, row by row; or broadcast to it, if it has more entries."""
    if expr.shape == shape:
        return expr
    return Reshape(expr, shape, "C") if expr.size == prod(shape) else Broadcast(expr, shape)


def _long_axes(shape: Shape) -> list[int]:
    return [length for length in shape if length != 1]


class Transpose(Rearrange):
    __slots__ = ("axes",)

    function_name = "transpose"

    def __init__(self, x: Expression, axes: Sequence[int] | None) -> None:
        every = range(x.ndim)
        self.axes = tuple(every[::-1] if axes is None else (one_axis(each, x) for each in axes))
        if sorted(self.axes) != list(every):
            raise ValueError(f"axes={axes} must name each axis of the shape {x.shape} once.")
        self._adopt(x, tuple(x.shape[axis] for axis in self.axes))

    @property
    def options(self) -> tuple[str, ...]:  # type: ignore[override]
        return (str(self.axes),)

    def evaluate(self, *values: Array) -> Array:
        return values[0].transpose(self.axes)

    def compute(self, *values: Any) -> Any:
        if self.axes != (1, 0):
            return super().compute(*values)
        return transposed(values[0]) if isinstance(values[0], LinearMap) else values[0].T

    def text_form(self, *args: str) -> str:
        if self.axes != (1, 0):
            return super().text_form(*args)
        return f"{grouped(self.args[0], args[0], TIGHT)}.T"

    def latex_form(self, *args: str) -> str:
        if self.axes != (1, 0):
            return super().latex_form(*args)
        return rf"{{{grouped(self.args[0], args[0], TIGHT, True)}}}^\top"


class Broadcast(Rearrange):
    __slots__ = ()

    function_name = "broadcast_to"

    def __init__(self, x: Expression, shape: Any) -> None:
        try:
            self._adopt(x, np.broadcast_to(blank(x.shape), as_shape(shape)).shape)
        except ValueError:
            raise ValueError(f"cannot broadcast {x} of shape {x.shape} to {shape}.") from None

    @property
    def options(self) -> tuple[str, ...]:  # type: ignore[override]
        return (str(self.shape),)

    def evaluate(self, *values: Array) -> Array:
        return np.broadcast_to(values[0], self.shape)


class Concatenate(Rearrange):
    """Joins its args along `axis`, each read with its shape in `pieces`, which adds axes of 1."""

    __slots__ = ("axis", "function_name", "pieces")

    def __init__(
        self, args: Sequence[Expression], pieces: Sequence[Shape], axis: int, name: str
    ) -> None:
        if not args:
            raise ValueError(f"{name} needs at least one expression.")
        first = pieces[0]
        axis = one_axis(axis, args[0], len(first))
        before, after = first[:axis], first[axis + 1 :]
        for piece in dict.fromkeys(pieces):
            if len(piece) != len(first) or piece[:axis] != before or piece[axis + 1 :] != after:
                raise _misfit(name, args[0], args[pieces.index(piece)])
        self.args, self.pieces, self.axis = tuple(args), tuple(pieces), axis
        self.function_name = name  # type: ignore[misc]
        self.shape = (*before, sum(piece[axis] for piece in pieces), *after)
        self.derive_traits()

    def evaluate(self, *values: Array) -> Array:
        parts = [value.reshape(piece) for value, piece in zip(values, self.pieces, strict=True)]
        return np.concatenate(parts, axis=self.axis)

    def compute(self, *values: Any) -> Any:
        if self.ndim == 2 and all(map(sp.issparse, values)):
            return (sp.hstack if self.axis else sp.vstack)(values, format="csr")
        return super().compute(*values)

    def text_form(self, *args: str) -> str:
        plain = self.function_name in ("hstack", "vstack") or not self.axis
        return f"{self.function_name}([{', '.join(args)}]{'' if plain else f', axis={self.axis}'})"

    def latex_form(self, *args: str) -> str:
        if self.ndim > 2:
            return super().latex_form(*args)
        body = (" & " if self.axis else r" \\ ").join(f"{{{arg}}}" for arg in args)
        return rf"\begin{{bmatrix}}{body}\end{{bmatrix}}"


def _misfit(name: str, a: Expression, b: Expression) -> ValueError:
    return ValueError(f"{name} cannot join {a} of shape {a.shape} and {b} of shape {b.shape}.")


def stacked(args: Sequence[Expression], axis: int) -> Concatenate:
    """Expressions of one shape along a new axis."""
    if not args:
        raise ValueError("stack needs at least one expression.")
    shape = args[0].shape
    for arg in args:
        if arg.shape != shape:
            raise _misfit("stack", args[0], arg)
    axis = one_axis(axis, args[0], len(shape) + 1)
    return Concatenate(args, [(*shape[:axis], 1, *shape[axis:])] * len(args), axis, "stack")


class Gather(Rearrange):
    """Each entry is that of the flattened arg at `positions`, or zero where that is −1."""

    __slots__ = ("function_name", "options")

    def __init__(self, x: Expression, positions: Array, name: str, *options: str) -> None:
        self.positions, self.function_name, self.options = positions, name, options  # type: ignore[misc]
        self.args, self.shape = (x,), positions.shape
        self.derive_traits()

    def derive_traits(self) -> None:
        x = self.args[0]
        self.dcp_curvature, self.dcp_sign = x.dcp_curvature, x.dcp_sign
        if self.function_name == "diag" and not self.options and x.is_real():
            # The diagonal of a semidefinite leaf has a sign, and so has its trace.
            for flag, sign in (("PSD", NONNEGATIVE), ("NSD", NONPOSITIVE)):
                if flag in getattr(x, "flags", ()):
                    self.dcp_sign = SIGN_OF[self.dcp_sign & sign]

    def evaluate(self, *values: Array) -> Array:
        return np.append(values[0], 0)[self.positions]


class Wrap(Rearrange):
    """Its arg, claimed to be "psd", "nsd", "symmetric", "hermitian" or "skew_symmetric"."""

    __slots__ = ("claim",)

    def __init__(self, x: Expression, claim: str) -> None:
        require_square(x, f"{claim}_wrap")
        self.claim = claim
        self._adopt(x, x.shape)

    @property
    def function_name(self) -> str:  # type: ignore[override]
        return f"{self.claim}_wrap"

    def evaluate(self, *values: Array) -> Array:
        return values[0]

    def compute(self, *values: Any) -> Any:
        return values[0]
