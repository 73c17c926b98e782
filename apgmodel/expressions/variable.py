"""Variables, and how their entries map to the solver's flat vector."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.base import Array
from .data import dense_value, first_flaw
from .deferred import Deferred, written
from .leaf import DISCRETE, Leaf
from .leaf_values import checked
from .memory import ALWAYS_FITS
from .traits import AFFINE


class Variable(Leaf):
    """An unknown of the given shape.

    The attributes `nonneg`, `nonpos`, `pos`, `neg`, `symmetric`, `PSD`, `NSD`, `diag`, `complex`,
    `imag` and `hermitian` are flags; `pos` and `neg` constrain it as `nonneg` and `nonpos` do.
    `bounds=[lower, upper]` takes numbers, arrays, Parameters or None. A `value` is where the next
    solve starts.
    """

    __slots__ = ("_value",)

    prefix = "var"

    def __init__(
        self, shape: Any = (), name: str | None = None, *, value: Any = None, **attributes: Any
    ) -> None:
        super().__init__(shape, name, attributes)
        if attributes and not self.flags.isdisjoint(DISCRETE):
            raise ValueError(
                "integer and boolean variables are not supported, since they make a model "
                "nonconvex. Relax them with bounds=[lower, upper], or use a mixed-integer solver."
            )
        self.dcp_curvature = AFFINE
        self._value: Any = None
        if value is not None:
            self.value = value

    @property
    def value(self) -> Any:
        """None until it is set or solved for. That of a `diag` variable is sparse."""
        if self._value is not None and self.is_diag():
            return sp.diags_array(self._value.diagonal(), format="csc")
        self._value = written(self._value)
        return self._value

    @value.setter
    def value(self, value: Any) -> None:
        if value is not None:
            value, finite = checked(self, value)
            if not finite:
                raise ValueError(f"the value of {self.title} has {first_flaw(value)}.")
            has_pattern = self.is_diag() or self.sparse_idx is not None
            if not (has_pattern and self.size > ALWAYS_FITS and sp.issparse(value)):
                value = np.array(dense_value(value))
        self._value = value

    def compute(self, *values: Any) -> Any:
        if type(self._value) is Deferred:
            self._value = written(self._value)
        return self._value.view() if isinstance(self._value, np.ndarray) else self._value

    def held_value(self) -> Any:
        """The value as it is stored: None, an array, a sparse matrix or a Deferred."""
        return self._value

    def twin(self) -> Variable:
        """A new variable with the same shape, name and attributes, and no value."""
        return Variable(self.shape, self.name(), **self.attributes)

    @property
    def free_size(self) -> int:
        """The number of slots: a symmetric matrix has one for each entry of its upper triangle."""
        if not (self.flags and self.is_structured()) or self.is_complex():
            return self.size
        n = self.shape[0]
        return n if self.is_diag() else n * (n + 1) // 2

    def slot_numbers(self) -> Array:
        """The slot of each entry, counted from the variable's first, or −1 for a fixed zero."""
        if not self.is_structured():
            return np.arange(self.size).reshape(self.shape)
        n = self.shape[0]
        line = np.arange(n)
        if self.is_diag():
            return np.diag(line + 1) - 1
        upper = (line * (2 * n - 1 - line) // 2)[:, None] + line
        return np.where(line[:, None] <= line, upper, upper.T)

    def pack(self, value: Any) -> Array:
        """The slots of a value; of a symmetric variable, those of the value's symmetric part.

        A complex variable is never lowered, and its slots are simply its entries.
        """
        if self.flags and self.is_complex():
            return np.array(dense_value(value), dtype=complex).ravel()
        array = np.array(dense_value(value), dtype=float).reshape(self.shape)
        if not self.is_structured():
            return array.ravel()
        if self.is_diag():
            return array.diagonal().copy()
        line = np.arange(len(array))
        return (0.5 * array + 0.5 * array.T)[line[:, None] <= line]

    def unpack(self, flat: Array) -> Array:
        """A new dense array of the variable's shape."""
        if self.flags and self.is_complex():
            return np.array(flat, dtype=complex).reshape(self.shape)
        flat = np.array(flat, dtype=float)
        if not (self.flags and self.is_structured()):
            return flat.reshape(self.shape)
        return np.diag(flat) if self.is_diag() else flat[self.slot_numbers()]

    def assign(self, value: Any) -> None:
        """Stores an array of the variable's shape, a sparse matrix or a Deferred, unchecked."""
        is_compact = value is None or type(value) is Deferred or sp.issparse(value)
        self._value = value if is_compact else np.asarray(value)

    def save_value(self, flat: Array | None) -> None:
        """Stores a solver's answer, unchecked: its slots, or the whole matrix as CVXPY takes it."""
        if flat is not None and self.flags and np.ndim(flat) == 2:
            self.assign(np.array(dense_value(flat)).reshape(self.shape))
        else:
            self._value = None if flat is None else self.unpack(flat)
