"""Which variable, parameter or constraint of one problem is which of its translation."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any


class Twins:
    def __init__(self, pairs: Iterable[tuple[Any, Any]], frozen: Iterable[Any] = ()) -> None:
        # `frozen` holds the Parameters whose values were written into the translation.
        self._pairs, self._frozen = list(pairs), list(frozen)
        self._index = {id(a): b for pair in self._pairs for a, b in (pair, pair[::-1])}

    def __getitem__(self, item: Any) -> Any:
        if any(item is parameter for parameter in self._frozen):
            raise KeyError(
                f"the translation rests on the value of the Parameter {item}, which therefore has "
                "no twin: set its value and translate again."
            )
        if id(item) not in self._index:
            raise KeyError(
                f"{item} has no twin: only the variables, parameters and constraints of the "
                "original problem have one."
            )
        return self._index[id(item)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Twins, (self._pairs, self._frozen)
