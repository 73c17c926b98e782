"""Large arrays that are written out only if somebody reads them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._support import lazy_sparse as sp
from ..numerics.operators.base import Array


class Deferred:
    """The array `make(*args)`. Nobody edits the args, so a Deferred may be shared."""

    def __init__(self, make: Callable[..., Array], *args: Any) -> None:
        self.make, self.args = make, args


def written(value: Any) -> Any:
    """A new dense array for a Deferred or a sparse one. Any other value is returned as it is."""
    if type(value) is Deferred:
        return value.make(*value.args)
    return value.toarray() if sp.issparse(value) else value


class DeferredAttribute:
    """An attribute that is None until it is set, and that `defer` can set to a Deferred.

    An ordinary assignment goes to the instance and hides this descriptor, so it costs nothing.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        value = vars(instance)[self.name] = written(vars(instance).pop("_deferred", None))
        return value

    def held(self, instance: Any) -> Any:
        """The value, or the Deferred if nobody has read it yet."""
        return vars(instance).get(self.name, vars(instance).get("_deferred"))

    def defer(self, instance: Any, value: Any) -> None:
        vars(instance).pop(self.name, None)
        vars(instance)["_deferred"] = value
