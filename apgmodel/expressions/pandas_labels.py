"""Remembers the labels of pandas data, to warn if two objects in a model order them differently.

A model matches entries by position, where pandas would match them by label.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..numerics.operators.base import Array
from .user_warnings import warn


class _LabelledMemory(np.ndarray):
    """Owns the numbers of a snapshot, so that the labels live exactly as long as the snapshot."""

    axes: list[Any]


def with_labels(numbers: Array, source: Any) -> Array:
    """A plain read-only copy of the numbers, which remembers the axes of their pandas source."""
    memory = numbers.view(_LabelledMemory).copy("K")
    memory.axes = list(source.axes)
    memory.setflags(write=False)
    return memory.view(np.ndarray)


def warn_of_reordered_labels(snapshots: Iterable[Any]) -> None:
    owners = [each.base for each in snapshots if type(each) is np.ndarray]
    by_length: dict[int, list[Any]] = {}
    for axis in (axis for each in owners if type(each) is _LabelledMemory for axis in each.axes):
        known = by_length.setdefault(len(axis), [])
        if not (known and axis.equals(known[0])):
            known.append(axis)
    for axes in by_length.values():
        first_with: dict[frozenset[Any], Any] = {}
        for axis in axes if len(axes) > 1 else ():
            other = first_with.setdefault(frozenset(axis), axis)
            if axis.is_unique and (differs := np.flatnonzero(axis != other)).size:
                at = int(differs[0])
                warn(
                    "Two pandas objects in this model have the same labels in different orders: at "
                    f"position {at}, one has {other[at]} and the other {axis[at]}. A model matches "
                    "entries by position, so align them first, as with data.reindex(other.index). "
                    "If the order is meant, pass data.to_numpy()."
                )
                return
