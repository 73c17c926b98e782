"""A memory of the last few results, so that prox, value and Jacobian share one decomposition."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ..operators.base import Array

Result = TypeVar("Result")
# A line search may go back to the trial before its last. With one entry, a graphical lasso takes
# a third more decompositions.
DEPTH = 2


class Memo(Generic[Result]):
    """Keys are compared by content, so a caller may reuse or overwrite its arrays.

    The entries are replaced in one assignment, which makes it safe to share between threads.
    """

    def __init__(self) -> None:
        self._entries: tuple[tuple[Array, Result], ...] = ()

    def find(self, key: Array) -> Result | None:
        for known, result in self._entries:
            if known.shape == key.shape and (known == key).all():
                return result
        return None

    def keep(self, key: Array, result: Result) -> None:
        self._entries = ((key.copy(), result), *self._entries[: DEPTH - 1])

    def get(self, key: Array, compute: Callable[[], Result]) -> Result:
        result = self.find(key)
        if result is None:
            result = compute()
            self.keep(key, result)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()
