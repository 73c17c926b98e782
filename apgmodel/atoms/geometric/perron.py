"""The spectral radius and the resolvent of a matrix with positive entries."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...expressions import Expression, Gather, Variable
from ...expressions.atom import Atom
from ...expressions.jacobians import Jacobian, Products, gradient_rows
from ...expressions.rearrange import shaped
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.shapes import require_square
from ...expressions.traits import Sign
from ...numerics.operators.base import Array
from ..affine import multiply
from ..vector.reduction import nonempty


class PfEigenvalue(Atom):
    function_name = "pf_eigenvalue"
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, x: Expression) -> None:
        super().__init__((x,), ())

    def evaluate(self, *values: Array) -> Array:
        if not np.isfinite(values[0]).all():
            return np.array(np.nan)
        return np.abs(np.linalg.eigvals(values[0])).max()

    def jacobians(self, *values: Array) -> Sequence[Jacobian] | None:
        """dλ = wᵀ·dX·v for the left and right eigenvectors, scaled so that wᵀv = 1."""
        eigenvalues, right = np.linalg.eig(values[0])
        top = np.abs(eigenvalues).argmax()
        left = np.linalg.pinv(right)[top]
        phase = abs(eigenvalues[top]) / eigenvalues[top]
        return gradient_rows([np.real(phase * np.outer(left, right[:, top]))])

    def log_log(self, logs: Logarithms) -> LogForm:
        """By Collatz and Wielandt, it is the least maxᵢ (Xv)ᵢ / vᵢ over the positive v."""
        X, n = self.args[0], self.args[0].shape[0]
        if n == 1:
            return shaped(logs.of(X), ())
        # The scale of v is free, so its last entry is fixed at 1.
        v = Gather(Variable(n - 1, "log_eigenvector"), np.append(np.arange(n - 1), -1), "padded")
        ratios = logs.exponential(v[None, :] - v[:, None])
        return logs.of_nonzeros(multiply(X, ratios).sum(axis=1)).max()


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

    def jacobians(self, *values: Array) -> Sequence[Jacobian] | None:
        Y = self.evaluate(*values)
        if not np.isfinite(Y).all():
            return None
        return [
            Products(
                (Y.size, Y.size),
                lambda dX: Y @ dX.reshape(Y.shape) @ Y,
                lambda dY: Y.T @ dY.reshape(Y.shape) @ Y.T,
            )
        ]

    def log_log(self, logs: Logarithms) -> LogForm:
        """(I − X)⁻¹ is the least I + YX over the positive Y with I + YX ≤ Y."""
        log_y = Variable(self.shape, "log_inverse")
        X = logs.exponential(logs.of(self.args[0]))
        bound = logs.of(logs.exponential(log_y) @ X + np.eye(self.shape[0]))
        logs.constraints.append(bound <= log_y)
        return bound


def _square(x: Any, name: str) -> Expression:
    return require_square(nonempty(x, name), name)


def pf_eigenvalue(X: Any) -> Expression:
    """The Perron–Frobenius eigenvalue, or spectral radius, of a matrix with positive entries.

    Args:
        X: A square matrix of positive entries.

    Returns:
        A log-log convex and increasing scalar, for `solve(gp=True)`.

    Raises:
        ValueError: If the matrix is not square.
    """
    return PfEigenvalue(_square(X, "pf_eigenvalue"))


def eye_minus_inv(X: Any) -> Expression:
    """(I − X)⁻¹, on the matrices with positive entries and a spectral radius below 1.

    Args:
        X: A square matrix of positive entries.

    Returns:
        A log-log convex and increasing matrix, for `solve(gp=True)`.

    Raises:
        ValueError: If the matrix is not square.
    """
    return EyeMinusInv(_square(X, "eye_minus_inv"))


def resolvent(X: Any, s: Any) -> Expression:
    """(sI − X)⁻¹, on the matrices with positive entries and a spectral radius below s.

    Args:
        X: A square matrix of positive entries.
        s: A positive scalar.

    Returns:
        A log-log convex matrix, for `solve(gp=True)`.

    Raises:
        ValueError: If the matrix is not square.
    """
    return EyeMinusInv(_square(X, "resolvent") / s) / s
