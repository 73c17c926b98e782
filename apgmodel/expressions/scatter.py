"""The node of a mostly zero array, which takes memory only for the entries that it places."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.base import Array
from .data import dense_value
from .expression import Expression
from .memory import ALWAYS_FITS
from .rearrange import Gather
from .shapes import Shape


class Scatter(Gather):
    """Entry k of the flattened arg stands at the flat position targets[k]; the rest is zero.

    The targets rise.
    """

    __slots__ = ("targets",)

    def __init__(
        self, x: Expression, targets: Array, shape: Shape, name: str = "scatter", *options: str
    ) -> None:
        self.targets, self.function_name, self.options = targets, name, options  # type: ignore[misc]
        self.args, self.shape = (x,), shape
        self.derive_traits()

    @property
    def positions(self) -> Array:  # type: ignore[override]
        return scattered(np.arange(1, len(self.targets) + 1), self.targets, self.shape) - 1

    def evaluate(self, *values: Array) -> Array:
        return scattered(values[0], self.targets, self.shape)

    def compute(self, *values: Any) -> Any:
        return compactly_scattered(dense_value(values[0]), self.targets, self.shape)


def scattered(entries: Array, targets: Array, shape: Shape) -> Array:
    whole = np.zeros(prod(shape), entries.dtype)
    whole[targets] = entries.ravel()
    return whole.reshape(shape)


def compactly_scattered(entries: Array, targets: Array, shape: Shape) -> Any:
    """As `scattered`, but a large matrix is sparse."""
    if len(shape) != 2 or prod(shape) <= ALWAYS_FITS:
        return scattered(entries, targets, shape)
    return sp.csr_array((entries.ravel(), np.divmod(targets, shape[1])), shape=shape)
