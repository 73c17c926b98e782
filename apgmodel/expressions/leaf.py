"""What Variables and Parameters share: a name, an id, and attributes that values must satisfy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.base import LinearMap
from . import printing
from .constant import as_expression
from .data import dense_value, first_flaw, snapshot, survey
from .definiteness import is_semidefinite
from .expression import Expression
from .persistence import SavedId, new_id, restore, state_of
from .shapes import as_shape
from .traits import ANY_SIGN, CONSTANT, NONNEGATIVE, NONPOSITIVE, SIGN_OF, Sign

SIGNS = {"nonneg": NONNEGATIVE, "pos": NONNEGATIVE, "nonpos": NONPOSITIVE, "neg": NONPOSITIVE}
STRUCTURES = ("symmetric", "PSD", "NSD", "diag")
DISCRETE = ("integer", "boolean")
COMPLEX = ("complex", "imag", "hermitian")
# A value may miss an attribute by this share of its largest entry, as rounding makes it do.
TOLERANCE = 1e-8
NO_FLAGS: frozenset[str] = frozenset()


class Leaf(Expression):
    __slots__ = ("_name", "bounds", "flags", "id")

    prefix: str

    def __init__(self, shape: Any, name: str | None, attributes: Mapping[str, Any]) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(
                f"the name must be a string, not {name!r}. For a matrix, pass the shape as one "
                f"tuple: {type(self).__name__}((rows, columns))."
            )
        self.args, self.shape, self.dcp_sign = (), as_shape(shape), ANY_SIGN
        self.id, self._name = new_id(), name
        self.flags = NO_FLAGS
        # The lower and the upper bound, each a constant expression or None.
        self.bounds: tuple[Expression | None, Expression | None] | None = None
        if attributes:
            self._read_attributes(attributes)

    def _read_attributes(self, attributes: Mapping[str, Any]) -> None:
        for key in attributes:
            if key not in (*SIGNS, *STRUCTURES, *DISCRETE, *COMPLEX, "bounds"):
                known = ", ".join((*SIGNS, *STRUCTURES, "bounds"))
                raise TypeError(f"{type(self).__name__} has no attribute {key!r}; it has {known}.")
        self.flags = frozenset(key for key, on in attributes.items() if key != "bounds" and on)
        if not self.flags.isdisjoint(COMPLEX):
            raise ValueError(
                f"{self.title} cannot be complex: model its real and imaginary parts separately."
            )
        if self.is_structured() and (self.ndim != 2 or self.shape[0] != self.shape[1]):
            flag = min(self.flags.intersection(STRUCTURES))
            raise ValueError(f"{flag}=True needs a square matrix, not the shape {self.shape}.")
        sign = int(ANY_SIGN)
        for flag in self.flags:
            sign &= SIGNS.get(flag, ANY_SIGN)
        if attributes.get("bounds") is not None:
            self.bounds = lower, upper = self._read_bounds(attributes["bounds"])
            sign &= NONNEGATIVE if lower is not None and lower.is_nonneg() else ANY_SIGN
            sign &= NONPOSITIVE if upper is not None and upper.is_nonpos() else ANY_SIGN
        self.dcp_sign = SIGN_OF[sign]

    def _read_bounds(self, bounds: Any) -> tuple[Expression | None, Expression | None]:
        if not np.iterable(bounds) or isinstance(bounds, Expression) or len(list(bounds)) != 2:
            raise ValueError(f"the bounds of {self.title} must be a pair [lower, upper].")
        lower, upper = (None if bound is None else as_expression(bound) for bound in bounds)
        for bound in (lower, upper):
            if bound is None:
                continue
            if bound.dcp_curvature is not CONSTANT:
                raise ValueError(f"the bound {bound} is not constant: write it as a constraint.")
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
        flags = {flag: flag in self.flags for flag in (*SIGNS, *STRUCTURES, *DISCRETE, *COMPLEX)}
        return {**flags, "bounds": self.bounds}

    @property
    def title(self) -> str:
        return f"the {type(self).__name__} {self.name()}"

    def name(self) -> str:
        return f"{self.prefix}{self.id}" if self._name is None else self._name

    def is_structured(self) -> bool:
        """Whether an attribute makes it a symmetric matrix."""
        return not self.flags.isdisjoint(STRUCTURES)

    def is_diag(self) -> bool:
        return "diag" in self.flags

    def is_pos(self) -> bool:
        return "pos" in self.flags

    def is_neg(self) -> bool:
        return "neg" in self.flags

    def checked(self, value: Any) -> tuple[Any, bool]:
        """A snapshot of a value that has the shape and the attributes, and whether it is finite."""
        what = f"the value of {self.title}"
        if isinstance(value, Expression):
            raise TypeError(f"{what} must be numbers, not the expression {value}: use its .value.")
        value = snapshot(value, what)
        if isinstance(value, LinearMap):
            raise TypeError(f"{what} must be an array: only a Constant can be matrix-free.")
        if value.shape != self.shape:
            if self.size != 1 or np.prod(value.shape) != 1:
                raise ValueError(f"{what} must have shape {self.shape}, not {value.shape}.")
            value = snapshot(dense_value(value).reshape(self.shape), what)
        sign, finite = survey(value, what)
        if (self.flags or self.bounds) and self.size:
            with np.errstate(all="ignore"):
                value = self._within_signs(value, sign, what)
                self._check_entries(value, what)
                if self.is_structured():
                    self._check_structure(value, what)
        return value, finite

    def _within_signs(self, value: Any, sign: Sign, what: str) -> Any:
        """Rounding errors on the wrong side of zero are cut off: convexity rests on the sign."""
        if sign | self.dcp_sign == self.dcp_sign:
            return value
        slack = _slack(value)
        for wanted, side in ((NONNEGATIVE, 1.0), (NONPOSITIVE, -1.0)):
            if self.dcp_sign | wanted == wanted:
                if flaw := first_flaw(value, lambda v: side * v < -slack):  # noqa: B023
                    raise ValueError(f"{what} must be {wanted.name.lower()}, but has {flaw}.")
                clip = "maximum" if side > 0 else "minimum"
                clipped = (
                    getattr(value, clip)(0) if sp.issparse(value) else getattr(np, clip)(value, 0)
                )
                value = snapshot(clipped, what)
        return value

    def _check_entries(self, value: Any, what: str) -> None:
        if not self.flags.isdisjoint(DISCRETE):
            boolean = "boolean" in self.flags
            if flaw := first_flaw(value, lambda v: v != (v != 0 if boolean else np.round(v))):
                raise ValueError(
                    f"{what} must be {'0 or 1' if boolean else 'whole'}, but has {flaw}."
                )
        for bound, side in zip(self.bounds or (), (1.0, -1.0), strict=False):
            if bound is not None and (limit := bound.value) is not None:
                outside = side * (dense_value(limit) - dense_value(value)) > _slack(value)
                if flaw := first_flaw(dense_value(value), lambda _: outside.ravel()):  # noqa: B023
                    raise ValueError(f"{what} must lie within its bounds, but has {flaw}.")

    def _check_structure(self, value: Any, what: str) -> None:
        slack = _slack(value)
        if self.is_diag():
            diagonal = sp.diags_array(value.diagonal())
            if abs(value - diagonal).max() > slack:
                raise ValueError(f"{what} must be a diagonal matrix.")
        elif abs(value - value.T).max() > slack:
            raise ValueError(f"{what} must be a symmetric matrix.")
        for flag, side, word in (("PSD", 1.0, "positive"), ("NSD", -1.0, "negative")):
            if flag in self.flags and not is_semidefinite(side * value, TOLERANCE):
                raise ValueError(f"{what} must be {word} semidefinite.")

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
        state = state_of(self) | {"id": SavedId(self.id), "_name": self.name()}
        return restore, (type(self), state)


def _slack(value: Any) -> float:
    sizes = np.abs(value.data if sp.issparse(value) else np.ravel(value))
    return TOLERANCE * float(sizes.max(initial=0.0, where=np.isfinite(sizes)))
