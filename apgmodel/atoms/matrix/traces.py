"""Sums of a scalar function over the eigenvalues of a positive definite matrix."""

from __future__ import annotations

from typing import Any

from ...expressions import Expression
from ...expressions.traits import Curvature, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.spectral import OfEigenvalues
from ...numerics.kernels.summed import Summed
from ..elementwise.entr import NegativeEntropyKernel
from ..elementwise.log import NegativeLogKernel
from ..elementwise.power_kernels import HalfLinePowerKernel
from .square import SquareMatrixAtom, square_matrix


class LogDet(SquareMatrixAtom):
    function_name = "log_det"
    atom_curvature = Curvature.CONCAVE

    def kernel(self) -> Kernel:
        return OfEigenvalues(Summed(NegativeLogKernel()), self.n)

    def latex_form(self, *args: str) -> str:
        return rf"\log\det\left({args[0]}\right)"


class TraceInverse(SquareMatrixAtom):
    function_name = "tr_inv"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE

    def kernel(self) -> Kernel:
        return OfEigenvalues(Summed(HalfLinePowerKernel(-1.0)), self.n)

    def latex_form(self, *args: str) -> str:
        return rf"\operatorname{{tr}}\left({args[0]}\right)^{{-1}}"


class VonNeumannEntropy(SquareMatrixAtom):
    function_name = "von_neumann_entr"
    atom_curvature = Curvature.CONCAVE

    def kernel(self) -> Kernel:
        return OfEigenvalues(Summed(NegativeEntropyKernel()), self.n)


def log_det(A: Any) -> Expression:
    """The log-determinant of a matrix's symmetric part, where that is positive definite."""
    return LogDet(square_matrix(A, "log_det"))


def tr_inv(X: Any) -> Expression:
    """The trace of the inverse of a matrix's symmetric part, where that is positive definite."""
    return TraceInverse(square_matrix(X, "tr_inv"))


def von_neumann_entr(X: Any, quad_approx: tuple[int, ...] = ()) -> Expression:
    """−tr(X log X) of a matrix's symmetric part, where that is positive semidefinite.

    It is never approximated, so `quad_approx` changes nothing.
    """
    return VonNeumannEntropy(square_matrix(X, "von_neumann_entr"))
