"""The record of one rewriting, which `explain()` shows."""

from typing import NamedTuple

from ...expressions import Expression


class Note(NamedTuple):
    """The reason is a phrase such as "a product of equal factors is a power"."""

    original: Expression
    rewritten: Expression
    reason: str
