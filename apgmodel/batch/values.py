"""Reads the values of the instances, and checks them all before any is solved."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from ..expressions import Parameter
from ..expressions.data import dense_value
from ..expressions.leaf import SIGNS
from ..expressions.leaf_values import checked
from ..numerics.operators.base import Array


def as_rows(values: Iterable[Any]) -> Any:
    """A data frame as the array of its rows, since iterating over a frame gives its columns."""
    if hasattr(values, "columns") and hasattr(values, "to_numpy"):
        return values.to_numpy()
    return values


@contextmanager
def naming_instance(number: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"In instance {number}, {error}") from None


def read_stack(parameter: Parameter, values: Any) -> Array:
    """The checked values along a leading axis. The result may be the user's own array."""
    values = as_rows(values)
    if sp.issparse(values):
        values = values.toarray()
    if hasattr(values, "__array__"):
        is_masked = hasattr(values, "mask") and np.ma.is_masked(values)
        values = values if is_masked else np.asarray(values)
    if getattr(values, "ndim", 1) == 0 or not np.iterable(values) or isinstance(values, str):
        raise TypeError(
            f"{parameter.title} needs one value for each instance, not {values!r}. To give all "
            "instances the same, set its .value and leave it out."
        )
    values = values if isinstance(values, np.ndarray) else list(values)
    stack = _as_real_stack(parameter, values)
    if stack is None:
        each = [_checked_instance(parameter, n, value) for n, value in enumerate(values)]
        return np.array(each).reshape(len(each), *parameter.shape)
    doubtful = np.flatnonzero(_needs_own_check(parameter, stack)).tolist()
    stack = stack.copy() if doubtful else stack
    for number in doubtful:
        stack[number] = _checked_instance(parameter, number, stack[number])
    return stack


def _checked_instance(parameter: Parameter, number: int, value: Any) -> Array:
    with naming_instance(number):
        return dense_value(checked(parameter, value)[0])


def _as_real_stack(parameter: Parameter, values: Any) -> Array | None:
    """None unless the values are plainly real numbers of the right shape."""
    if parameter.is_complex() or hasattr(values, "mask"):
        return None
    try:
        stack = np.asarray(values)
    except ValueError:
        return None
    if stack.dtype.kind not in "biuf":
        return None
    if stack.shape[1:] != parameter.shape and not (parameter.size == 1 == stack[:1].size):
        if stack.shape == parameter.shape:
            raise ValueError(
                f"the values of {parameter.title} must have a leading axis for the instances, "
                f"but have the shape {stack.shape} of one value. To give all instances that "
                "value, set its .value and leave it out."
            )
        return None
    return stack.astype(float, copy=False).reshape(len(stack), *parameter.shape)


def _needs_own_check(parameter: Parameter, stack: Array) -> Array:
    """A mask of the instances that cannot be seen at a glance to have the attributes."""
    if parameter.bounds or parameter.sparse_idx or parameter.flags - {*SIGNS, "symmetric", "PSD"}:
        return np.ones(len(stack), bool)
    flaws = np.isnan(stack)
    if parameter.is_nonneg():
        flaws |= stack < 0
    if parameter.is_nonpos():
        flaws |= stack > 0
    if parameter.is_structured():
        flaws |= ~np.isclose(stack, stack.mT, rtol=1e-10, atol=0.0) | np.isinf(stack)
    if "PSD" in parameter.flags and not flaws.any():
        try:
            np.linalg.cholesky(stack + 1e-10 * stack * np.eye(parameter.shape[0]))
        except np.linalg.LinAlgError:
            flaws[:] = True
    return np.asarray(flaws.reshape(len(stack), parameter.size).any(axis=1))
