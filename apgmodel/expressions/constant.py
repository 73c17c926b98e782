"""Constants, and the reading of anything else as an expression."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.base import LinearMap
from ..numerics.operators.chunked import ChunkedArray
from . import printing
from .data import LARGE_ARRAY, converted, dense_value, same_values, snapshot, survey
from .expression import Expression
from .persistence import restore, state_of
from .traits import CONSTANT, sign_between

# No more entries of an array are shown. A larger constant prints as its shape.
MOST_PRINTED = 9
# A tuple, since `float | int` would be built anew at each of a loop's numbers.
_NUMBERS = (float, int)


class Constant(Expression):
    """A snapshot of numbers: editing the array afterwards changes nothing.

    The value may be a number, nested lists, a NumPy, pandas or SciPy sparse array, or a SciPy
    LinearOperator, which is not copied.

    Args:
        value: The numbers.
        name: What messages and printed expressions call it.

    Raises:
        TypeError: If the value does not hold numbers, or is an expression already.
        ValueError: If it has a NaN or a masked entry, or is not rectangular.
    """

    __slots__ = ("__weakref__", "_name", "finite", "stored")

    def __init__(self, value: Any, name: str | None = None) -> None:
        self.args, self.dcp_curvature, self._name = (), CONSTANT, name
        self.stored: Any
        if isinstance(value, _NUMBERS) and value == value:
            self.stored, self.shape = np.float64(value), ()
            self.dcp_sign, self.finite = sign_between(value, value), math.isfinite(value)
            return
        what = "the constant" if name is None else f"the constant {name}"
        if isinstance(value, Expression):
            raise TypeError(f"Constant takes numbers, but {value} is already an expression.")
        self.stored = snapshot(value, what)
        self.shape = tuple(self.stored.shape)
        self.dcp_sign, self.finite = survey(self.stored, what)

    @property
    def value(self) -> Any:
        """The snapshot itself, not to be edited; for a matrix-free constant, what it wraps."""
        stored = self.stored
        return getattr(stored, "source", stored) if isinstance(stored, LinearMap) else stored

    def compute(self, *values: Any) -> Any:
        return self.stored

    @property
    def binding(self) -> int:  # type: ignore[override]
        if self.shape or self._name is not None:
            return printing.TIGHT
        if self.stored.real and self.stored.imag:
            return printing.SUM
        return printing.PRODUCT if self.stored.real + self.stored.imag < 0 else printing.TIGHT

    def _is_printed(self) -> bool:
        return self.ndim <= 2 and 0 < self.size <= MOST_PRINTED and not self.is_matrix_free()

    def is_matrix_free(self) -> bool:
        return isinstance(self.stored, LinearMap)

    def text_form(self, *args: str) -> str:
        if self._name is not None:
            return self._name
        if not self._is_printed():
            kind = {1: "vector", 2: "matrix"}.get(self.ndim, "array")
            return f"<{'x'.join(map(str, self.shape))} {kind}>"
        style: Any = {"float": printing.number_text, "complexfloat": printing.number_text}
        listed = np.array2string(dense_value(self.stored), separator=", ", formatter=style)
        return " ".join(listed.split())

    def latex_form(self, *args: str) -> str:
        if self._name is not None:
            return printing.latex_name(self._name)
        if not self.shape:
            return printing.latex_number(self.stored)
        if not self._is_printed():
            lengths = r" \times ".join(map(str, self.shape))
            return rf"{{[\,\cdot\,]_{{{lengths}}}}}"
        rows = dense_value(self.stored).reshape(self.shape[0], -1)
        body = r" \\ ".join(" & ".join(map(printing.latex_number, row)) for row in rows)
        return rf"\begin{{bmatrix}}{body}\end{{bmatrix}}"

    def __repr__(self) -> str:
        return f"Constant({self})"

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (type(self), state_of(self))


class ChunkedVector(Constant):
    """A vector that stays in its chunks until some use other than a loss over rows reads it."""

    __slots__ = ("chunks",)

    def __init__(self, chunks: ChunkedArray) -> None:
        self.args, self.dcp_curvature, self._name = (), CONSTANT, None
        self.chunks, self.shape = chunks, chunks.shape
        self.dcp_sign, self.finite = sign_between(chunks.low, chunks.high), True

    @property
    def stored(self) -> Any:  # type: ignore[override]
        return self.chunks.vector

    def __reduce__(self) -> tuple[Any, ...]:
        return ChunkedVector, (self.chunks,)


def chunked_matrix(node: Expression) -> ChunkedArray | None:
    return node.stored if type(node) is Constant and isinstance(node.stored, ChunkedArray) else None


# A matrix that a loop uses again and again is stored once, and lowering sees that it is the same.
_matrices: WeakValueDictionary[Hashable, Constant] = WeakValueDictionary()


def as_expression(value: Any) -> Expression:
    """The value itself if it is an expression, and otherwise a Constant or a stack of its items."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, _NUMBERS):
        return Constant(value)
    if type(value) is np.ndarray:
        if value.dtype.kind == "O":
            return _from_items(value.tolist(), scalars_only=True)
        return _shared_dense(value) if value.ndim == 2 and value.size else Constant(value)
    if isinstance(value, list | tuple):
        return _from_items(value, scalars_only=False)
    value = converted(value)
    if isinstance(value, ChunkedArray):
        kind = ChunkedVector if value.is_vector else Constant
        return _matrices.setdefault(id(value), kind(value))
    constant = Constant(value)
    if sp.issparse(constant.stored):
        key = (constant.shape, constant.stored.nnz, constant.stored.data[:16].tobytes())
        known = _matrices.get(key)
        if known is not None and same_values(known.stored, constant.stored):
            return known
        _matrices[key] = constant
    return constant


def _shared_dense(matrix: Any) -> Constant:
    small = matrix.size <= LARGE_ARRAY
    sample = matrix if small else matrix.flat[:: matrix.size // 61]
    key = (matrix.shape, matrix.dtype, sample.tobytes())
    known = _matrices.get(key)
    if known is None or not (small or same_values(known.stored, matrix)):
        known = _matrices[key] = Constant(matrix)
    return known


def holds_expression(items: Any) -> bool:
    if not isinstance(items, list | tuple):
        return isinstance(items, Expression)
    kinds = set(map(type, items))
    return not kinds <= {float, int} and any(map(holds_expression, items))


def _from_items(items: Any, scalars_only: bool) -> Expression:
    if not holds_expression(items):
        return Constant(items)
    if isinstance(items, Expression):
        if scalars_only and items.shape:
            raise TypeError(
                f"a NumPy array holds the expression {items} of shape {items.shape} as one entry. "
                "Write A @ x in place of A.dot(x), and stack expressions with hstack or vstack."
            )
        return items
    from .rearrange import stacked

    return stacked([_from_items(item, scalars_only) for item in items], 0)
