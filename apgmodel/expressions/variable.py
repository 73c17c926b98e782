"""Variables, and how their entries map to the solver's flat vector."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from .._support.errors import ParameterError
from ..numerics.operators.base import Array
from .data import dense_value, first_flaw
from .deferred import Deferred, written
from .leaf import DISCRETE, Leaf
from .leaf_values import checked
from .memory import ALWAYS_FITS
from .traits import AFFINE, NONNEGATIVE, SIGN_OF


class Variable(Leaf):
    """An unknown of the given shape.

    Args:
        shape: An integer or a tuple of integers. The default is a scalar.
        name: What messages and printed expressions call it.
        value: Where the next solve starts.
        **attributes: The flags `nonneg`, `nonpos`, `pos`, `neg`, `symmetric`, `PSD`, `NSD`, `diag`,
            `complex`, `imag` and `hermitian`; `pos` and `neg` constrain it as `nonneg` and `nonpos`
            do. `bounds=[lower, upper]` takes numbers, arrays, Parameters or None. `sparsity` lists
            the entries that may be nonzero, as `numpy.nonzero` would. `boolean` and `integer` take
            True or such a list, and send the problem to one of CVXPY's integer solvers.

    Raises:
        TypeError: If an attribute is unknown, or the name is not a string.
        ValueError: If the attributes do not fit the shape, each other or the value.

    Example:
        >>> x = am.Variable(2, bounds=[0, [1, 5]])
        >>> _ = am.Problem(am.Maximize(x[0] - x[1])).solve()
        >>> x.value
        array([1., 0.])
    """

    __slots__ = ("_reduced_cost", "_value", "discrete")

    prefix = "var"

    def __init__(
        self, shape: Any = (), name: str | None = None, *, value: Any = None, **attributes: Any
    ) -> None:
        # For "integer" and "boolean", if set: True, or the entries as one array for each axis.
        self.discrete: dict[str, Any] | None = None
        if "integer" in attributes or "boolean" in attributes:
            self._declare_discrete(shape, name, attributes)
        else:
            super().__init__(shape, name, attributes)
        self.dcp_curvature = AFFINE
        self._value: Any = None
        self._reduced_cost: Any = None
        if value is not None:
            self.value = value

    def _declare_discrete(self, shape: Any, name: str | None, attributes: dict[str, Any]) -> None:
        given = {key: attributes.pop(key, False) for key in DISCRETE}
        flags = {key: True for key, on in given.items() if not np.iterable(on) and on}
        super().__init__(shape, name, attributes | flags)
        listed = {key: list(entries) for key, entries in given.items() if np.iterable(entries)}
        some = {key: self._read_entries(key, entries) for key, entries in listed.items() if entries}
        if some and self.is_complex():
            raise ValueError(f"{self.title} is complex, so it cannot be whole.")
        self.discrete = flags | some or None
        if "boolean" in flags:
            self.dcp_sign = SIGN_OF[self.dcp_sign & NONNEGATIVE]

    def _read_entries(self, attribute: str, entries: list[Any]) -> tuple[Array, ...]:
        """CVXPY reads one list of indices for each axis, and documents one tuple for each entry."""
        if len(entries) != self.ndim:
            entries = list(np.transpose(entries).reshape(-1, len(entries)))
        return self._read_indices(attribute, entries)

    def discrete_entries(self, *kinds: str) -> Array:
        """A mask of the entries that are "integer" or "boolean"; by default, either."""
        mask = np.zeros(self.shape, bool)
        for kind, entries in (self.discrete or {}).items():
            if kind in (kinds or DISCRETE):
                mask[... if entries is True else entries] = True
        return mask

    def present_bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds that all its attributes set together, in its own shape."""
        lower = np.full(self.shape, -np.inf if self.flags.isdisjoint(("nonneg", "pos")) else 0.0)
        upper = np.full(self.shape, np.inf if self.flags.isdisjoint(("nonpos", "neg")) else 0.0)
        is_boolean = self.discrete_entries("boolean")
        lower[is_boolean], upper[is_boolean] = 0.0, np.minimum(upper[is_boolean], 1.0)
        sides = zip((lower, upper), self.bounds or (), (np.maximum, np.minimum), strict=False)
        for ends, bound, tighter in sides:
            if bound is not None:
                if (value := bound.value) is None:
                    raise ParameterError(f"the bound {bound} of {self.title} has no value: set it.")
                tighter(ends, dense_value(value), out=ends)
        return lower, upper

    @property
    def attributes(self) -> dict[str, Any]:
        """Each attribute's name, with its setting."""
        return super().attributes | (self.discrete or {})

    @property
    def reduced_cost(self) -> Any:
        """The rate at which the optimal value changes with the bound that holds each entry.

        It is for the bounds that attributes set, such as `bounds` and `nonneg`, and is zero where
        none of them holds the entry. It has the variable's shape, and is None unless the last solve
        gave a point and multipliers.
        """
        if (costs := self._reduced_cost) is None:
            return None
        return (written(costs) + np.zeros(self.shape))[()]

    def save_reduced_cost(self, costs: Any) -> None:
        """Stores what broadcasts to the variable's shape, or a Deferred, unchecked."""
        self._reduced_cost = costs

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
        self._value, self._reduced_cost = value, None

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
        self._reduced_cost = None if value is None else 0.0

    def save_value(self, flat: Array | None) -> None:
        """Stores a solver's answer, unchecked: its slots, or the whole matrix as CVXPY takes it."""
        if flat is not None and self.flags and np.ndim(flat) == 2:
            self.assign(np.array(dense_value(flat)).reshape(self.shape))
        else:
            self._value = None if flat is None else self.unpack(flat)
            self._reduced_cost = None if flat is None else 0.0
