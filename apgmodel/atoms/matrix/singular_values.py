"""The nuclear and the spectral norm."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.traits import Curvature, Sign
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.singular import OfSingularValues
from ...numerics.operators.base import Array
from ..affine.embedding import embedded
from ..vector.norm1 import Norm1Kernel
from ..vector.norm2 import Norm2
from ..vector.norm_inf import NormInfKernel


class SingularNorm(Atom):
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, x: Expression) -> None:
        if x.ndim != 2 or not x.size:
            raise ValueError(f"{self.function_name} takes a matrix, but {x} has shape {x.shape}.")
        super().__init__((x,), ())

    def expand(self) -> Expression | None:
        return Norm2(self.args[0]) if min(self.args[0].shape) == 1 else None


class NuclearNorm(SingularNorm):
    function_name = "normNuc"

    def kernel(self) -> Kernel:
        m, n = self.args[0].shape
        return OfSingularValues(Norm1Kernel(), m, n)

    def latex_form(self, *args: str) -> str:
        return rf"\left\|{args[0]}\right\|_*"

    def subgradient(self, u: Array) -> Array:
        left, _, right = np.linalg.svd(u.reshape(self.args[0].shape), full_matrices=False)
        return (left @ right).reshape(u.shape)

    def real_form(self) -> Expression:
        return 0.5 * NuclearNorm(embedded(self.args[0]))


class SpectralNorm(SingularNorm):
    function_name = "sigma_max"

    def kernel(self) -> Kernel:
        m, n = self.args[0].shape
        return OfSingularValues(NormInfKernel(), m, n)

    def latex_form(self, *args: str) -> str:
        return rf"\sigma_{{\max}}\left({args[0]}\right)"

    def subgradient(self, u: Array) -> Array:
        left, _, right = np.linalg.svd(u.reshape(self.args[0].shape), full_matrices=False)
        return np.outer(left[:, 0], right[0]).reshape(u.shape)

    def real_form(self) -> Expression:
        return SpectralNorm(embedded(self.args[0]))


def normNuc(A: Any) -> Expression:
    """The sum of the singular values.

    Args:
        A: A matrix, which may be complex.

    Returns:
        A convex and nonnegative scalar.

    Raises:
        ValueError: If `A` is not a matrix.
    """
    return NuclearNorm(as_expression(A))


def sigma_max(A: Any) -> Expression:
    """The largest singular value.

    Args:
        A: A matrix, which may be complex.

    Returns:
        A convex and nonnegative scalar.

    Raises:
        ValueError: If `A` is not a matrix.
    """
    return SpectralNorm(as_expression(A))
