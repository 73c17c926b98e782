"""Which of the rarer features this process has used, so that no model is searched for the rest."""

from __future__ import annotations

from typing import Any

in_use: set[str] = set()


class Feature:
    """Held by a node that needs a reduction. Making or unpickling one adds its name to `in_use`."""

    def __init__(self, name: str) -> None:
        self.name = name
        in_use.add(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Feature, (self.name,)
