"""Sums of a scalar function over the eigenvalues of a positive definite matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Constraint, Expression
from ...expressions.traits import Curvature, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.spectra import to_columns
from ...numerics.kernels.spectral import OfEigenvalues
from ...numerics.kernels.summed import Summed
from ...numerics.operators.base import Array
from ..affine.embedding import embedded
from ..elementwise.entr import NegativeEntropyKernel
from ..elementwise.log import NegativeLogKernel
from ..elementwise.power_kernels import HalfLinePowerKernel
from .square import SquareMatrixAtom, square_matrix

# A matrix whose diagonal spans more than this factor is rescaled, or its eigenvalues lose digits.
MAX_DIAGONAL_RANGE = 1e3


@dataclass(frozen=True)
class NegativeLogDetKernel(OfEigenvalues):
    """Takes the units out of a matrix first, since log det(DXD) = log det X + 2 log det D."""

    def _factors(self, u: Array) -> Array | None:
        """The factor on each entry that gives a unit diagonal; None if u is not to be scaled."""
        diagonal = u[:: self.n + 1]
        if not 0 < MAX_DIAGONAL_RANGE * diagonal.min() < diagonal.max() < np.inf:
            return None
        roots = diagonal**-0.5
        return (roots[:, None] * roots).reshape(u.shape)

    def value(self, u: Array) -> Array:
        if (factors := self._factors(u)) is None:
            return super().value(u)
        values = super().value(u * factors) + np.log(factors[:: self.n + 1]).sum(axis=0)
        # The last prox may have kept tiny eigenvalues that rounding lost in its matrix.
        return values if np.isfinite(values).all() else np.minimum(values, super().value(u))

    def gradient(self, u: Array) -> Array:
        factors = self._factors(u)
        return super().gradient(u) if factors is None else factors * super().gradient(u * factors)

    def tangent(self, u: Array, slope: Array) -> tuple[Array, Array]:
        """The gradient is −X⁻¹, so it also takes a slope back to its point."""
        slope = to_columns(self._symmetric(slope))
        if not np.isfinite(slope).all():
            return super().tangent(u, slope)
        skew = u - to_columns(self._symmetric(u))
        return skew - self.gradient(-slope), slope


class SpectralSum(SquareMatrixAtom):
    def own_domain(self) -> list[Constraint]:
        return [self.args[0] >> 0]

    def real_form(self) -> Expression:
        return 0.5 * type(self)(embedded(self.args[0]))


class LogDet(SpectralSum):
    function_name = "log_det"
    atom_curvature = Curvature.CONCAVE

    def kernel(self) -> Kernel:
        return NegativeLogDetKernel(Summed(NegativeLogKernel()), self.n)

    def latex_form(self, *args: str) -> str:
        return rf"\log\det\left({args[0]}\right)"


class TraceInverse(SpectralSum):
    function_name = "tr_inv"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE

    def kernel(self) -> Kernel:
        return OfEigenvalues(Summed(HalfLinePowerKernel(-1.0)), self.n)

    def latex_form(self, *args: str) -> str:
        return rf"\operatorname{{tr}}\left({args[0]}\right)^{{-1}}"


class VonNeumannEntropy(SpectralSum):
    function_name = "von_neumann_entr"
    atom_curvature = Curvature.CONCAVE

    def kernel(self) -> Kernel:
        return OfEigenvalues(Summed(NegativeEntropyKernel()), self.n)


def log_det(A: Any) -> Expression:
    """The log-determinant of a matrix's symmetric part, where that is positive definite.

    Args:
        A: A square matrix.

    Returns:
        A concave scalar.

    Raises:
        ValueError: If the matrix is not square, or is fixed and not symmetric.
    """
    return LogDet(square_matrix(A, "log_det"))


def tr_inv(X: Any) -> Expression:
    """The trace of the inverse of a matrix's symmetric part, where that is positive definite.

    Args:
        X: A square matrix.

    Returns:
        A convex and positive scalar.

    Raises:
        ValueError: If the matrix is not square, or is fixed and not symmetric.
    """
    return TraceInverse(square_matrix(X, "tr_inv"))


def von_neumann_entr(X: Any, quad_approx: tuple[int, ...] = ()) -> Expression:
    """−tr(X log X) of a matrix's symmetric part, where that is positive semidefinite.

    It is never approximated, so `quad_approx` changes nothing.

    Args:
        X: A square matrix.
        quad_approx: Ignored; CVXPY takes it.

    Returns:
        A concave scalar.

    Raises:
        ValueError: If the matrix is not square, or is fixed and not symmetric.
    """
    return VonNeumannEntropy(square_matrix(X, "von_neumann_entr"))
