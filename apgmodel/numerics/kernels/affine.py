"""Arrays of affine functions of numbered unknowns, in which kernels write their graph forms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np

from ..operators.base import Array

# No graph form may have more coefficients than this.
MOST_COEFFICIENTS = 5e7


class NoGraphForm(Exception):
    """A function has no graph form, or none that fits in memory."""


@dataclass(slots=True)
class GraphAffine:
    """constant + Σₜ coefficients[t]·unknown[index[t]]. It broadcasts and is indexed as NumPy's."""

    index: Array
    coefficients: Array
    constant: Array

    # Leaves `array * affine` to this class.
    __array_ufunc__ = None

    @classmethod
    def of(cls, value: Operand) -> GraphAffine:
        if isinstance(value, GraphAffine):
            return value
        constant = np.asarray(value, dtype=float)
        return cls(np.zeros((0, *constant.shape), int), np.zeros((0, *constant.shape)), constant)

    @classmethod
    def unknowns(cls, index: Array) -> GraphAffine:
        return cls(index[None], np.ones((1, *index.shape)), np.zeros(index.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, key: Any) -> GraphAffine:
        each = (slice(None), *key) if isinstance(key, tuple) else (slice(None), key)
        return GraphAffine(self.index[each], self.coefficients[each], self.constant[key])

    def reshape(self, *shape: int) -> GraphAffine:
        constant = self.constant.reshape(shape)
        full = (len(self.index), *constant.shape)
        return GraphAffine(self.index.reshape(full), self.coefficients.reshape(full), constant)

    def transposed(self) -> GraphAffine:
        """With the first two axes exchanged."""
        terms = self.index.swapaxes(1, 2), self.coefficients.swapaxes(1, 2)
        return GraphAffine(*terms, self.constant.swapaxes(0, 1))

    def broadcast(self, shape: tuple[int, ...]) -> GraphAffine:
        if shape == self.shape:
            return self
        if len(self.index) * prod(shape) > MOST_COEFFICIENTS:
            raise NoGraphForm
        padded = self.reshape(*(1,) * (len(shape) - len(self.shape)), *self.shape)
        full = (len(self.index), *shape)
        terms = np.broadcast_to(padded.index, full), np.broadcast_to(padded.coefficients, full)
        return GraphAffine(*terms, np.broadcast_to(self.constant, shape))

    def sum(self) -> GraphAffine:
        """Over the first axis."""
        full = (len(self.index) * len(self), *self.shape[1:])
        terms = self.index.reshape(full), self.coefficients.reshape(full)
        return GraphAffine(*terms, self.constant.sum(axis=0))

    def __add__(self, other: Operand) -> GraphAffine:
        a, b = broadcast(self, other)
        index = np.concatenate([a.index, b.index])
        return GraphAffine(
            index, np.concatenate([a.coefficients, b.coefficients]), a.constant + b.constant
        )

    __radd__ = __add__

    def __mul__(self, factor: Array | float) -> GraphAffine:
        whole = self.broadcast(np.broadcast_shapes(self.shape, np.shape(factor)))
        return GraphAffine(whole.index, whole.coefficients * factor, whole.constant * factor)

    __rmul__ = __mul__

    def __neg__(self) -> GraphAffine:
        return GraphAffine(self.index, -self.coefficients, -self.constant)

    def __sub__(self, other: Operand) -> GraphAffine:
        return self + -other

    def __rsub__(self, other: Operand) -> GraphAffine:
        return -self + other


Operand: TypeAlias = GraphAffine | Array | float


def broadcast(*operands: Operand) -> list[GraphAffine]:
    parts = [GraphAffine.of(operand) for operand in operands]
    shape = np.broadcast_shapes(*(part.shape for part in parts))
    return [part.broadcast(shape) for part in parts]


def concatenate(parts: Sequence[GraphAffine], axis: int = 0) -> GraphAffine:
    terms = max(len(part.index) for part in parts)

    def padded(array: Array) -> Array:
        return np.concatenate([array, np.zeros((terms - len(array), *array.shape[1:]), int)])

    return GraphAffine(
        np.concatenate([padded(part.index) for part in parts], axis + 1),
        np.concatenate([padded(part.coefficients) for part in parts], axis + 1),
        np.concatenate([part.constant for part in parts], axis),
    )


def symmetric_blocks(first: Operand, corner: GraphAffine, last: Operand) -> GraphAffine:
    """[[first, corner], [cornerᵀ, last]], for stacks of matrices of shape (rows, columns, k)."""
    m, n, k = corner.shape
    top = concatenate([GraphAffine.of(first).broadcast((m, m, k)), corner], 1)
    bottom = concatenate([corner.transposed(), GraphAffine.of(last).broadcast((n, n, k))], 1)
    return concatenate([top, bottom])


def identity(n: int) -> Array:
    """As a stack of one matrix."""
    return np.eye(n)[:, :, None]


def diagonal(matrices: GraphAffine) -> GraphAffine:
    line = np.arange(len(matrices))
    return matrices[line, line]
