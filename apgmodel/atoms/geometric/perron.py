"""The spectral radius and the resolvent of a matrix with positive entries."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.traits import Sign
from ...numerics.operators.base import Array


class PfEigenvalue(Atom):
    function_name = "pf_eigenvalue"
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, x: Expression) -> None:
        super().__init__((x,), ())

    def evaluate(self, *values: Array) -> Array:
        if not np.isfinite(values[0]).all():
            return np.array(np.nan)
        return np.abs(np.linalg.eigvals(values[0])).max()


class EyeMinusInv(Atom):
    function_name = "eye_minus_inv"
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, x: Expression) -> None:
        super().__init__((x,), x.shape)

    def evaluate(self, *values: Array) -> Array:
        try:
            return np.linalg.inv(np.eye(self.shape[0]) - values[0])
        except np.linalg.LinAlgError:
            return np.full(self.shape, np.inf)


def _square(x: Any, name: str) -> Expression:
    x = as_expression(x)
    if x.ndim != 2 or x.shape[0] != x.shape[1] or not x.size:
        raise ValueError(f"{name} takes a square matrix, but {x} has shape {x.shape}.")
    return x


def pf_eigenvalue(X: Any) -> Expression:
    """The Perron–Frobenius eigenvalue, or spectral radius, of a matrix with positive entries."""
    return PfEigenvalue(_square(X, "pf_eigenvalue"))


def eye_minus_inv(X: Any) -> Expression:
    """(I − X)⁻¹, on the matrices with positive entries and a spectral radius below 1."""
    return EyeMinusInv(_square(X, "eye_minus_inv"))


def resolvent(X: Any, s: Any) -> Expression:
    """(sI − X)⁻¹, on the matrices with positive entries and a spectral radius below s."""
    return EyeMinusInv(_square(X, "resolvent") / s) / s
