"""Cached properties that a change of Parameters leaves as they are.

Each new value of the Parameters gives a new model. It asks the first model of the same maps for
these properties, so they are computed once in a loop of solves.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar

T = TypeVar("T")


def of_maps(compute: Callable[[Any], T]) -> cached_property[T]:
    """For a property that depends only on the model's maps and kernels."""
    return _shared(compute, lambda model: model.first_with_maps)


def of_hessian(compute: Callable[[Any], T]) -> cached_property[T]:
    """For a property that also depends on the weights of the smooth terms."""
    return _shared(compute, lambda model: model.first_with_hessian)


def _shared(compute: Callable[[Any], T], first_of: Callable[[Any], Any]) -> cached_property[T]:
    @wraps(compute)
    def get(model: Any) -> T:
        first = first_of(model)
        return compute(model) if first is None else getattr(first, compute.__name__)

    return cached_property(get)
