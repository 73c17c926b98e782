"""What the functions of a square matrix have in common."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Constraint, Expression
from ...expressions.atom import Atom
from ...expressions.data import dense_value
from ...expressions.shapes import require_square
from ...numerics.kernels.spectra import symmetric_part
from ...numerics.operators.base import Array
from ..affine import swapaxes
from ..elementwise.arguments import is_fixed, stored_value
from ..vector.reduction import nonempty

# The relative asymmetry of a constant that is taken for rounding.
ASYMMETRY = 1e-5
# An answer may leave the semidefinite cone by this much, relative to its largest eigenvalue.
DOMAIN_TOLERANCE = 1e-6


class SquareMatrixAtom(Atom):
    """One value for each matrix in the last two axes."""

    def __init__(self, x: Expression) -> None:
        self.n = x.shape[-1]
        super().__init__((x,), x.shape[:-2])

    def layout(self, *arrays: Array) -> Array:
        return np.reshape(arrays[0], (-1, self.n * self.n)).T

    def evaluate(self, *values: Array) -> Array:
        # An answer is symmetric only to the tolerance of its solve.
        return super().evaluate(symmetric_part(np.asarray(values[0], dtype=float)))


def hermitian(matrix: Expression) -> Constraint:
    """The constraint that a matrix, or each in a stack, is symmetric or Hermitian."""
    return swapaxes(matrix.conj(), -2, -1) == matrix


def square_matrix(x: Any, name: str, stacks: bool = False) -> Expression:
    x = require_square(nonempty(x, name), name, stacks)
    if is_fixed(x):
        value = dense_value(stored_value(x))
        if np.abs(value - value.conj().mT).max() > ASYMMETRY * np.abs(value).max():
            raise ValueError(
                f"{name} takes a symmetric or Hermitian matrix, and {x} is neither. For its "
                "symmetric part, write (M + M.T) / 2, and for its Hermitian part (M + M.H) / 2."
            )
    return x
