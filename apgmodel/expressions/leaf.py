"""What Variables and Parameters share: a name, an id, and attributes that values must satisfy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.base import Array
from . import leaf_values, printing
from .constant import as_expression
from .expression import Expression
from .persistence import Numbered, new_id, restore
from .shapes import as_shape
from .traits import ANY_SIGN, CONSTANT, NONNEGATIVE, NONPOSITIVE, SIGN_OF, Sign

SIGNS = {"nonneg": NONNEGATIVE, "pos": NONNEGATIVE, "nonpos": NONPOSITIVE, "neg": NONPOSITIVE}
STRUCTURES = ("symmetric", "PSD", "NSD", "diag", "hermitian")
DISCRETE = ("integer", "boolean")
COMPLEX = ("complex", "imag", "hermitian")
VALUED = ("bounds", "sparsity")
ATTRIBUTES = frozenset((*SIGNS, *STRUCTURES, *DISCRETE, *COMPLEX, *VALUED))
NO_FLAGS: frozenset[str] = frozenset()


class Leaf(Expression, Numbered):
    __slots__ = ("_id", "_name", "bounds", "delta", "flags", "gradient", "sparse_idx")

    prefix: str

    def __init__(self, shape: Any, name: str | None, attributes: Mapping[str, Any]) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(
                f"the name must be a string, not {name!r}. For a matrix, pass the shape as one "
                f"tuple: {type(self).__name__}((rows, columns))."
            )
        self.args, self.shape, self.dcp_sign = (), as_shape(shape), ANY_SIGN
        self._id, self._name = new_id(), name
        self.flags = NO_FLAGS
        # What `Problem.backward` and `Problem.derivative` read and write.
        self.gradient: Any = None
        self.delta: Any = None
        # The entries that may be nonzero, as one array for each axis, in row-major order.
        self.sparse_idx: tuple[Array, ...] | None = None
        # The lower and the upper bound, each a constant expression or None.
        self.bounds: tuple[Expression | None, Expression | None] | None = None
        if attributes:
            self._read_attributes(attributes)

    def _read_attributes(self, attributes: Mapping[str, Any]) -> None:
        for key in attributes:
            if key not in ATTRIBUTES:
                known = ", ".join((*SIGNS, *STRUCTURES, *DISCRETE, "complex", "imag", *VALUED))
                raise TypeError(f"{type(self).__name__} has no attribute {key!r}; it has {known}.")
        self.flags = frozenset(key for key, on in attributes.items() if key not in VALUED and on)
        if (pattern := attributes.get("sparsity")) is not None and pattern is not False:
            self.sparse_idx = self._read_pattern(pattern)
        if self.is_structured() and (self.ndim != 2 or self.shape[0] != self.shape[1]):
            flag = min(self.flags.intersection(STRUCTURES))
            raise ValueError(f"{flag}=True needs a square matrix, not the shape {self.shape}.")
        if not self.flags.isdisjoint(COMPLEX):
            if attributes.get("bounds") is not None or self.flags & {*SIGNS, *DISCRETE}:
                raise ValueError(
                    f"{self.title} is complex, so it cannot have a sign or bounds, or be whole. "
                    "Constrain its real(), imag() or abs()."
                )
            self.dcp_sign = Sign.IMAGINARY if "imag" in self.flags else Sign.COMPLEX
            return
        sign = int(ANY_SIGN)
        for flag in self.flags:
            sign &= SIGNS.get(flag, ANY_SIGN)
        if attributes.get("bounds") is not None:
            self.bounds = lower, upper = self._read_bounds(attributes["bounds"])
            sign &= NONNEGATIVE if lower is not None and lower.is_nonneg() else ANY_SIGN
            sign &= NONPOSITIVE if upper is not None and upper.is_nonpos() else ANY_SIGN
        self.dcp_sign = SIGN_OF[sign]

    def _read_pattern(self, pattern: Any) -> tuple[Array, ...]:
        if self.is_structured():
            flag = min(self.flags.intersection(STRUCTURES))
            raise ValueError(f"{self.title} cannot have both sparsity and {flag}: constrain one.")
        return self._read_indices("sparsity", pattern)

    def _read_indices(self, attribute: str, pattern: Any) -> tuple[Array, ...]:
        try:
            given = [np.array(line, ndmin=1) for line in list(pattern) or [()] * self.ndim]
            lines = tuple(line if len(line) else line.astype(int) for line in given)
            return np.unravel_index(np.unique(np.ravel_multi_index(lines, self.shape)), self.shape)
        except (TypeError, ValueError):
            raise ValueError(
                f"the {attribute} of {self.title} must hold one array of indices for each axis of "
                f"the shape {self.shape}, as numpy.nonzero returns them."
            ) from None

    def _read_bounds(self, bounds: Any) -> tuple[Expression | None, Expression | None]:
        if not np.iterable(bounds) or isinstance(bounds, Expression) or len(list(bounds)) != 2:
            raise ValueError(f"the bounds of {self.title} must be a pair [lower, upper].")
        lower, upper = (None if bound is None else as_expression(bound) for bound in bounds)
        for bound in (lower, upper):
            if bound is None:
                continue
            if bound.dcp_curvature is not CONSTANT:
                raise ValueError(f"the bound {bound} is not constant: write it as a constraint.")
            if bound.is_complex():
                raise ValueError(f"the bound {bound} of {self.title} must be real.")
            lengths = zip(bound.shape[::-1], self.shape[::-1], strict=False)
            if bound.ndim > self.ndim or any(a not in (1, b) for a, b in lengths):
                raise ValueError(
                    f"a bound of shape {bound.shape} does not fit {self.title} of shape "
                    f"{self.shape}."
                )
        return lower, upper

    @property
    def data(self) -> tuple[Expression, ...]:  # type: ignore[override]
        if self.bounds is None:
            return ()
        return tuple(bound for bound in self.bounds if bound is not None)

    @property
    def attributes(self) -> dict[str, Any]:
        """Each attribute's name, with its setting."""
        flags = {flag: flag in self.flags for flag in (*SIGNS, *STRUCTURES, *DISCRETE, *COMPLEX)}
        return {**flags, "bounds": self.bounds, "sparsity": self.sparse_idx or False}

    @property
    def title(self) -> str:
        """Its name in a message, such as "the Variable x"."""
        return f"the {type(self).__name__} {self.name()}"

    def name(self) -> str:
        """The name that it was given, or else one that is made from its id."""
        return f"{self.prefix}{self.id}" if self._name is None else self._name

    def is_structured(self) -> bool:
        """Whether an attribute makes it a symmetric or a Hermitian matrix."""
        return not self.flags.isdisjoint(STRUCTURES)

    def is_declared_hermitian(self) -> bool:
        """Whether an attribute makes it equal to its conjugate transpose."""
        if self.is_real():
            return self.is_structured()
        return not self.flags.isdisjoint(("hermitian", "PSD", "NSD"))

    def is_declared_symmetric(self) -> bool:
        if self.is_real():
            return self.is_structured()
        return not self.flags.isdisjoint(("symmetric", "diag"))

    def is_diag(self) -> bool:
        """Whether it is declared `diag`."""
        return "diag" in self.flags

    def is_pos(self) -> bool:
        """Whether it is declared `pos`."""
        return "pos" in self.flags

    def is_neg(self) -> bool:
        """Whether it is declared `neg`."""
        return "neg" in self.flags

    @property
    def value_sparse(self) -> Any:
        """The value as a COO array. With a sparsity pattern, it stores just those entries."""
        value, at = self.compute(), self.sparse_idx
        if value is None:
            return None
        entries = value if at is None else (leaf_values.entries_at(value, at), at)
        return sp.coo_array(entries, self.shape, copy=True)

    @value_sparse.setter
    def value_sparse(self, value: Any) -> None:
        self.value = value  # type: ignore[misc]

    def project(self, val: Any) -> Any:
        """The nearest value that has the attributes. Several attributes are imposed in turn."""
        return leaf_values.projected(self, val)

    def project_and_assign(self, val: Any) -> None:
        """Sets `value` to `project(val)`."""
        self.value = self.project(val)  # type: ignore[misc]

    def text_form(self, *args: str) -> str:
        return self.name()

    def latex_form(self, *args: str) -> str:
        if self._name is None:
            return rf"{{\mathrm{{{self.prefix}}}_{{{self.id}}}}}"
        return printing.latex_name(self._name)

    def __repr__(self) -> str:
        flags = "".join(f", {flag}=True" for flag in sorted(self.flags))
        return f"{type(self).__name__}({self.shape}, name={self.name()!r}{flags})"

    def __reduce__(self) -> tuple[Any, ...]:
        state = self._saved_state() | {"_name": self.name()}
        return restore, (type(self), state)
