"""The operations of a tape. Each maps slots of shape (rows, width) to a new one, row by row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array


@dataclass
class Linear:
    """Linear in the slots `reads`. It may also look at constant slots among the `values`."""

    reads: tuple[int, ...]

    def forward(self, values: list[Array], *operands: Array) -> Array:
        raise NotImplementedError

    def backward(self, values: list[Array], pull: Array, power: int) -> list[Array]:
        """The adjoint of the map with its coefficients raised to a power, for each operand."""
        raise NotImplementedError


@dataclass
class SignedSum(Linear):
    signs: tuple[float, ...]

    def forward(self, values: list[Array], *operands: Array) -> Array:
        total = operands[0] if self.signs[0] > 0 else -operands[0]
        for sign, operand in zip(self.signs[1:], operands[1:], strict=True):
            total = total + operand if sign > 0 else total - operand
        return total

    def backward(self, values: list[Array], pull: Array, power: int) -> list[Array]:
        return [pull if sign**power > 0 else -pull for sign in self.signs]


@dataclass
class Multiple(Linear):
    factor: int

    def forward(self, values: list[Array], *operands: Array) -> Array:
        return values[self.factor] * operands[0]

    def backward(self, values: list[Array], pull: Array, power: int) -> list[Array]:
        factor = values[self.factor]
        return [pull * (factor if power == 1 else factor**power)]


@dataclass
class Mixing(Linear):
    """Each row times a small matrix, which may sum, pick or place its entries."""

    matrix: Array

    def forward(self, values: list[Array], *operands: Array) -> Array:
        return operands[0] @ self.matrix

    def backward(self, values: list[Array], pull: Array, power: int) -> list[Array]:
        return [pull @ self.matrix.T**power]


@dataclass
class Curved:
    """sign·kernel, of one entry of each operand, or `across` each row of its one operand."""

    reads: tuple[int, ...]
    kernel: Kernel
    sign: float
    across: bool

    def columns(self, operands: list[Array]) -> Array:
        """The kernel's (d, k) argument."""
        if self.across:
            return np.ascontiguousarray(operands[0].T)
        if len(operands) == 1:
            return operands[0].reshape(1, -1)
        return np.array(np.broadcast_arrays(*operands)).reshape(len(operands), -1)

    def operands(self, columns: Array, shape: tuple[int, ...]) -> list[Array]:
        """The inverse of `columns`, given the result's shape."""
        return [columns.T] if self.across else [row.reshape(shape) for row in columns]
