"""Ratios of distances and of eigenvalues."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...expressions import Constraint, Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.jacobians import Jacobian, gradient_rows
from ...expressions.rule_contexts import LevelSets
from ...expressions.traits import NONNEGATIVE, Sign
from ...numerics.kernels.spectra import symmetric_part
from ...numerics.operators.base import Array
from ..affine import broadcast_to, multiply
from ..matrix import lambda_max, lambda_min
from ..matrix.square import hermitian, square_matrix
from ..vector.norm2 import Norm2
from ..vector.sum_squares import sum_squares
from .levels import LevelFunction, finite_part, gate


class DistRatio(Atom):
    """Its args are x, a and b."""

    function_name = "dist_ratio"
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, x: Expression, a: Expression, b: Expression) -> None:
        super().__init__((x, a, b), ())

    def evaluate(self, *values: Array) -> Array:
        x, a, b = values
        return np.array(np.linalg.norm(x - a) / np.linalg.norm(x - b))

    def expand(self) -> Expression:
        x, a, b = self.args
        return Norm2(x - a) / Norm2(x - b)

    def level_set(self, side: float, level: Expression, sets: LevelSets) -> None:
        """With d = x − a and e = a − b, it is ‖d‖² ≤ t²‖d + e‖², which is convex for t ≤ 1."""
        x, a, b = self.args
        sets.need_sublevel(self, side, x)
        d, e = x - a, broadcast_to(a - b, x.shape)
        square = LevelFunction("square", lambda t: np.clip(t, 0, 1) ** 2, level, sign=NONNEGATIVE)
        rest = LevelFunction("one_minus", lambda s: 1 - s, square, sign=NONNEGATIVE)
        linear = 2 * multiply(e, d).sum() + sum_squares(e)
        terms = rest * sum_squares(d), square * linear
        sets.add_row(terms[0] - terms[1], gate(level, 0.0), *terms)
        sets.constraints.append(linear >= 0)


class GenLambdaMax(Atom):
    function_name = "gen_lambda_max"

    def __init__(self, a: Expression, b: Expression) -> None:
        super().__init__((a, b), ())

    def evaluate(self, *values: Array) -> Array:
        found = _top_generalized_eigenpair(*values)
        return np.array(np.inf if found is None else found[0])

    def own_domain(self) -> list[Constraint]:
        A, B = self.args
        return [hermitian(A), hermitian(B), B >> 0]

    def jacobians(self, *values: Array) -> Sequence[Jacobian] | None:
        if (found := _top_generalized_eigenpair(*values)) is None:
            return None
        top, v = found
        return gradient_rows([np.outer(v, v), -top * np.outer(v, v)])

    def level_set(self, side: float, level: Expression, sets: LevelSets) -> None:
        sets.need_sublevel(self, side, *self.args)
        a, b = (_symmetric(matrix, sets) for matrix in self.args)
        if not b.is_psd():
            sets.constraints.append(b >> 0)
        share = finite_part(level) * b
        terms = lambda_max(a), lambda_max(share), lambda_min(share)
        sets.add_row(lambda_max(a - share), gate(level), *terms, denominator=lambda_max(b))


class ConditionNumber(Atom):
    function_name = "condition_number"
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, a: Expression) -> None:
        super().__init__((a,), ())

    def evaluate(self, *values: Array) -> Array:
        eigenvalues = np.linalg.eigvalsh(symmetric_part(values[0]))
        return np.array(eigenvalues[-1] / eigenvalues[0] if eigenvalues[0] > 0 else np.inf)

    def own_domain(self) -> list[Constraint]:
        return [hermitian(self.args[0]), self.args[0] >> 0]

    def jacobians(self, *values: Array) -> Sequence[Jacobian] | None:
        eigenvalues, vectors = np.linalg.eigh(symmetric_part(values[0]))
        low, high = eigenvalues[[0, -1]]
        if not low > 0:
            return None
        bottom, top = (np.outer(v, v) for v in vectors.T[[0, -1]])
        return gradient_rows([(top - high / low * bottom) / low])

    def level_set(self, side: float, level: Expression, sets: LevelSets) -> None:
        sets.need_sublevel(self, side, *self.args)
        a = _symmetric(self.args[0], sets)
        if not a.is_psd():
            sets.constraints.append(a >> 0)
        top, share = lambda_max(a), finite_part(level, NONNEGATIVE) * lambda_min(a)
        sets.add_row(top - share, gate(level, 1.0), top, share, denominator=top)


def _top_generalized_eigenpair(a: Array, b: Array) -> tuple[float, Array] | None:
    """The largest λ with Av = λBv, and its v with vᵀBv = 1. None unless B is positive definite."""
    try:
        whitening = np.linalg.inv(np.linalg.cholesky(symmetric_part(b)))
        values, vectors = np.linalg.eigh(whitening @ symmetric_part(a) @ whitening.T)
    except np.linalg.LinAlgError:
        return None
    return values[-1], whitening.T @ vectors[:, -1]


def _symmetric(matrix: Expression, sets: LevelSets) -> Expression:
    """The symmetric part of a matrix, which is constrained to be symmetric."""
    if matrix.is_symmetric():
        return matrix
    upper = np.triu_indices(matrix.shape[0], 1)
    sets.constraints.append(matrix[upper] == matrix.T[upper])
    return (matrix + matrix.T) / 2


def dist_ratio(x: Any, a: Any, b: Any) -> Expression:
    """‖x − a‖₂ / ‖x − b‖₂ for constant a and b, on the x that are no farther from a than from b.

    Args:
        x: An affine expression.
        a: A constant of the shape of `x`, or a number.
        b: Another.

    Returns:
        A quasiconvex scalar, for `solve(qcp=True)`.

    Raises:
        ValueError: If a point is not constant or has another shape.
    """
    x, a, b = map(as_expression, (x, a, b))
    for point in (a, b):
        if not point.is_constant():
            raise ValueError(f"dist_ratio measures from constant points, but {point} is not one.")
        if point.shape not in (x.shape, ()):
            raise ValueError(
                f"dist_ratio needs points of the shape {x.shape} of {x}, but {point} has shape "
                f"{point.shape}."
            )
    return DistRatio(x, a, b)


def gen_lambda_max(A: Any, B: Any) -> Expression:
    """The largest λ with Av = λBv, on a symmetric A and a symmetric positive definite B.

    Args:
        A: A square matrix.
        B: Another of that shape.

    Returns:
        A quasiconvex scalar, for `solve(qcp=True)`.

    Raises:
        ValueError: If the matrices are not square and of one shape, or one is fixed and not
            symmetric.
    """
    A, B = square_matrix(A, "gen_lambda_max"), square_matrix(B, "gen_lambda_max")
    if A.shape != B.shape:
        raise ValueError(
            f"gen_lambda_max needs matrices of one shape, but {A} has shape {A.shape} and {B} has "
            f"shape {B.shape}."
        )
    return GenLambdaMax(A, B)


def condition_number(A: Any) -> Expression:
    """λ_max(A) / λ_min(A), on the symmetric positive definite matrices.

    Args:
        A: A square matrix.

    Returns:
        A quasiconvex scalar, for `solve(qcp=True)`.

    Raises:
        ValueError: If the matrix is not square, or is fixed and not symmetric.
    """
    return ConditionNumber(square_matrix(A, "condition_number"))
