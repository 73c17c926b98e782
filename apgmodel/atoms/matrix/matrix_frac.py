"""tr(XᵀP⁻¹X)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Constant, Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.traits import Curvature, Sign
from ...kernels.base import Kernel
from ...kernels.spectra import symmetric_part
from ...operators.base import Array
from ..elementwise.arguments import current_value, is_constant, is_fixed
from ..vector.sum_squares import SumSquares
from .fraction_kernel import MatrixFractionKernel
from .square import square_matrix


class Whitening(Atom):
    """The W with WᵀW = P⁻¹, for a constant P that may hold Parameters."""

    function_name = "whitening"
    atom_curvature = Curvature.UNKNOWN

    def __init__(self, p: Expression) -> None:
        super().__init__((p,), p.shape)

    def evaluate(self, *values: Array) -> Array:
        try:
            return np.linalg.inv(np.linalg.cholesky(symmetric_part(values[0])))
        except np.linalg.LinAlgError:
            raise ValueError(
                f"matrix_frac divides by a positive definite matrix, and {self.args[0]} is not."
            ) from None


class MatrixFraction(Atom):
    function_name = "matrix_frac"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, x: Expression, p: Expression) -> None:
        super().__init__((x, p), ())

    def kernel(self) -> Kernel:
        n = self.args[1].shape[0]
        return MatrixFractionKernel(n, self.args[0].size // n)

    def layout(self, *arrays: Array) -> Array:
        return np.concatenate([np.ravel(each) for each in arrays])[:, None]

    def expand(self) -> Expression | None:
        x, p = self.args
        if not is_constant(p):
            return None
        whitening = Constant(current_value(Whitening(p))) if is_fixed(p) else Whitening(p)
        return SumSquares(whitening @ x)


def matrix_frac(X: Any, P: Any) -> Expression:
    """tr(XᵀP⁻¹X) for a vector or matrix X. P is constrained to be symmetric positive definite."""
    X, P = as_expression(X), square_matrix(P, "matrix_frac")
    if X.ndim not in (1, 2) or X.shape[0] != P.shape[0] or not X.size:
        raise ValueError(
            f"matrix_frac needs a vector or matrix with {P.shape[0]} rows, as {P} has, but {X} "
            f"has shape {X.shape}."
        )
    return MatrixFraction(X, P)
