"""Which variable, parameter or constraint of one problem is which of its translation."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import cvxpy as cp
from cvxpy.constraints.constraint import Constraint


def identity(item: Any) -> Hashable:
    """CVXPY takes objects of one kind with one `id`, such as pickled copies, for the same."""
    for kind in (cp.Variable, cp.Parameter, Constraint):
        if kind in type(item).__mro__:
            return kind, item.id
    return id(item)


class Twins:
    def __init__(self, pairs: Iterable[tuple[Any, Any]], frozen: Iterable[Any] = ()) -> None:
        # `frozen` holds the Parameters whose values were written into the translation.
        self._pairs, self._frozen = list(pairs), list(frozen)

    def __getitem__(self, item: Any) -> Any:
        if identity(item) in map(identity, self._frozen):
            raise KeyError(
                f"the translation rests on the value of the Parameter {item}, which therefore has "
                "no twin: set its value and translate again."
            )
        for key in (id(item), identity(item)):
            if key in self._index:
                return self._index[key]
        raise KeyError(
            f"{item} has no twin: only the variables, parameters and constraints of the "
            "original problem have one."
        )

    @cached_property
    def _index(self) -> dict[Hashable, Any]:
        """Of several copies, the first is the one that stands for them."""
        ways = [way for pair in reversed(self._pairs) for way in (pair, pair[::-1])]
        return {key(a): b for a, b in ways for key in (id, identity)}

    def __reduce__(self) -> tuple[Any, ...]:
        return Twins, (self._pairs, self._frozen)
