"""Turns the user's numbers into checked float64 or complex128 snapshots."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.chunked import ChunkedArray
from ..numerics.operators.structured import Foreign
from .pandas_labels import with_labels
from .traits import ANY_SIGN, COMPLEX, IMAGINARY, ZERO, Sign, sign_between

# From about this many entries on, a pass over an array costs more than the call that makes it. A
# smaller one is cheaper to copy or take whole than to search for its zeros or its factors.
LARGE_ARRAY = 2500

_DENSE = (np.ndarray, np.generic)
_converters: dict[str, Callable[[Any], Any]] = {}


def register_matrix_type(package: str, convert: Callable[[Any], Any]) -> None:
    """Lets arrays whose class comes from this top-level package be constants.

    `convert(array)` returns a LinearMap, which may then stand on either side of `@`, or else an
    array to be read in the usual way.
    """
    _converters[package] = convert


def converted(value: Any) -> Any:
    convert = _converters.get(type(value).__module__.partition(".")[0])
    return value if convert is None else convert(value)


def snapshot(value: Any, what: str) -> Any:
    """A NumPy scalar, a read-only array, a canonical CSR array or a LinearMap of our own."""
    if type(value) is not np.ndarray:
        value = converted(value)
        if isinstance(value, LinearMap):
            return value.vector if isinstance(value, ChunkedArray) and value.is_vector else value
        if sp.issparse(value):
            _check_kind(value.dtype, what)
            if value.ndim == 2:
                return _sparse_snapshot(value)
            value = value.toarray()
        elif _is_scipy_operator(value):
            _check_kind(np.dtype(value.dtype), what)
            if np.dtype(value.dtype).kind == "c":
                raise ValueError(
                    f"{what} is a complex LinearOperator, and only real ones are supported: make "
                    "one for its real part and one for its imaginary part."
                )
            return Foreign(value)
        source, value = value, _as_array(value, what)
        if type(source).__module__.partition(".")[0] == "pandas" and hasattr(source, "axes"):
            return with_labels(snapshot(value, what), source)
    if value.dtype.kind == "O":
        value = _from_objects(value, what)
    _check_kind(value.dtype, what)
    kind = _stored_type(value)
    if not value.ndim:
        return kind(value)
    array = value.astype(kind)
    array.setflags(write=False)
    return array


def _stored_type(value: Any) -> Any:
    return np.complex128 if value.dtype.kind == "c" else np.float64


def _is_scipy_operator(value: Any) -> bool:
    module = sys.modules.get("scipy.sparse.linalg")
    return module is not None and isinstance(value, module.LinearOperator)


def _sparse_snapshot(value: Any) -> Any:
    kind = _stored_type(value)
    if value.dtype != kind and value.format == "coo":
        # Duplicates must add up as floats: small integers would wrap around.
        value = sp.coo_array((value.data.astype(kind), value.coords), shape=value.shape)
    matrix = sp.csr_array(value, dtype=kind, copy=value.format == "csr")
    matrix.sum_duplicates()
    return matrix


def _as_array(value: Any, what: str) -> Array:
    masked = sys.modules.get("numpy.ma")
    if masked is not None and masked.is_masked(value):
        raise ValueError(f"{what} has masked entries: fill them with .filled(), or leave them out.")
    if type(value).__module__.partition(".")[0] == "cvxpy":
        raise TypeError(f"{what} is a CVXPY object: build the whole model with apgmodel.")
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{what} is not a rectangular array of numbers: {error}") from None


def _from_objects(array: Array, what: str) -> Array:
    numbers: list[complex] = []
    for position, entry in np.ndenumerate(array):
        if isinstance(entry, complex | np.complexfloating):
            numbers.append(complex(entry))
            continue
        try:
            numbers.append(float(None if isinstance(entry, str | bytes) else entry))  # type: ignore[arg-type]
        except (TypeError, ValueError):
            where = f" at {list(position)}" if position else ""
            raise TypeError(f"{what} must hold numbers, but has {entry!r}{where}.") from None
    return np.array(numbers).reshape(array.shape)


def _check_kind(dtype: np.dtype[Any], what: str) -> None:
    if dtype.kind not in "biufc":
        raise TypeError(f"{what} must hold numbers, not values of type {dtype}.")


def survey(value: Any, what: str) -> tuple[Sign, bool]:
    """The sign of a snapshot and whether it is finite. NaN is an error."""
    if isinstance(value, LinearMap):
        if isinstance(value, ChunkedArray):
            return sign_between(value.low, value.high), True
        return ANY_SIGN, True
    entries: Any = value.ravel("K") if isinstance(value, _DENSE) else value.data
    if entries.dtype.kind == "c":
        (real, finite), (imag, also) = survey(value.real, what), survey(value.imag, what)
        return IMAGINARY if real is ZERO and imag is not ZERO else COMPLEX, finite and also
    if not entries.size:
        return ZERO, True
    if entries.size <= LARGE_ARRAY:
        low, high = entries.item(entries.argmin()), entries.item(entries.argmax())
    else:
        head = entries[:LARGE_ARRAY]
        with np.errstate(all="ignore"):
            if head.min() < 0 < head.max() and math.isfinite(entries @ entries):
                return ANY_SIGN, True
        low, high = entries.min(), entries.max()
    if math.isnan(low):
        shape = f" of shape {value.shape}" if value.shape else ""
        raise ValueError(f"{what}{shape} has {first_flaw(value, np.isnan)}: fill or drop it.")
    return sign_between(low, high), math.isfinite(low) and math.isfinite(high)


def first_flaw(value: Any, test: Callable[[Array], Array] | None = None) -> str | None:
    """The first entry that passes the test, or else is not finite, as in "NaN at [17, 4]"."""
    if isinstance(value, LinearMap):
        return None
    if test is None and np.isfinite(value if isinstance(value, _DENSE) else value.data).all():
        return None
    entries = value.tocoo() if sp.issparse(value) else None
    numbers = np.ravel(value) if entries is None else entries.data
    flawed = ~np.isfinite(numbers) if test is None else test(numbers)
    if not flawed.any():
        return None
    first = flawed.argmax()
    if entries is None:
        position = [int(i) for i in np.unravel_index(first, np.shape(value))]
    else:
        position = [int(axis[first]) for axis in entries.coords]
    number = f"{numbers[first]:g}".replace("nan", "NaN")
    return f"{number} at {position}" if position else f"the value {number}"


def dense_value(value: Any) -> Array:
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, LinearMap):
        if isinstance(value, ChunkedArray):
            raise value.refusal()
        raise TypeError(
            f"the matrix-free constant of shape {value.shape} can only be scaled, transposed or "
            "multiplied with @: any other use would have to gather all its entries."
        )
    return (
        np.asarray(value) if isinstance(value, float) or not sp.issparse(value) else value.toarray()
    )


def same_values(a: Any, b: Any) -> bool:
    """Whether two dense arrays, or two canonical CSR arrays, hold the same entries."""
    if a is None or b is None or sp.issparse(a) != sp.issparse(b) or a.shape != b.shape:
        return False
    if sp.issparse(a):
        parts = ("indptr", "indices", "data")
        return all(np.array_equal(getattr(a, part), getattr(b, part)) for part in parts)
    if a.size > LARGE_ARRAY and not (a.flat[:64] == b.flat[:64]).all():
        return False
    return bool((a == b).all())
