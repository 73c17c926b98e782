"""Ratios of distances and of eigenvalues."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.traits import Sign
from ...numerics.operators.base import Array
from ..elementwise.arguments import is_constant
from ..matrix.square import square_matrix


class DistRatio(Atom):
    """Its args are x, a and b."""

    function_name = "dist_ratio"
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, x: Expression, a: Expression, b: Expression) -> None:
        super().__init__((x, a, b), ())

    def evaluate(self, *values: Array) -> Array:
        x, a, b = values
        return np.array(np.linalg.norm(x - a) / np.linalg.norm(x - b))


class GenLambdaMax(Atom):
    function_name = "gen_lambda_max"

    def __init__(self, a: Expression, b: Expression) -> None:
        super().__init__((a, b), ())

    def evaluate(self, *values: Array) -> Array:
        a, b = (0.5 * (matrix + matrix.T) for matrix in values)
        try:
            whitening = np.linalg.inv(np.linalg.cholesky(b))
            return np.linalg.eigvalsh(whitening @ a @ whitening.T)[-1]
        except np.linalg.LinAlgError:
            return np.array(np.inf)


class ConditionNumber(Atom):
    function_name = "condition_number"
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, a: Expression) -> None:
        super().__init__((a,), ())

    def evaluate(self, *values: Array) -> Array:
        eigenvalues = np.linalg.eigvalsh(0.5 * (values[0] + values[0].T))
        return np.array(eigenvalues[-1] / eigenvalues[0] if eigenvalues[0] > 0 else np.inf)


def dist_ratio(x: Any, a: Any, b: Any) -> Expression:
    """‖x − a‖₂ / ‖x − b‖₂ for constant a and b, on the x that are no farther from a than from b."""
    x, a, b = map(as_expression, (x, a, b))
    for point in (a, b):
        if not is_constant(point):
            raise ValueError(f"dist_ratio measures from constant points, but {point} is not one.")
        if point.shape not in (x.shape, ()):
            raise ValueError(
                f"dist_ratio needs points of the shape {x.shape} of {x}, but {point} has shape "
                f"{point.shape}."
            )
    return DistRatio(x, a, b)


def gen_lambda_max(A: Any, B: Any) -> Expression:
    """The largest λ with Av = λBv, on a symmetric A and a symmetric positive definite B."""
    A, B = square_matrix(A, "gen_lambda_max"), square_matrix(B, "gen_lambda_max")
    if A.shape != B.shape:
        raise ValueError(
            f"gen_lambda_max needs matrices of one shape, but {A} has shape {A.shape} and {B} has "
            f"shape {B.shape}."
        )
    return GenLambdaMax(A, B)


def condition_number(A: Any) -> Expression:
    """λ_max(A) / λ_min(A), on the symmetric positive definite matrices."""
    return ConditionNumber(square_matrix(A, "condition_number"))
