"""The extreme eigenvalues of a symmetric matrix, and their sums."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Constraint, Expression
from ...expressions.traits import Curvature
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.spectral import OfEigenvalues
from ...numerics.operators.base import Array
from ..affine.embedding import embedded
from ..elementwise.arguments import as_count
from ..vector.max_kernel import MaxKernel, top_weights
from ..vector.sum_largest import SumLargestKernel
from .square import SquareMatrixAtom, hermitian, square_matrix


class ExtremeEigenvalues(SquareMatrixAtom):
    """The sum of k eigenvalues at one end of the spectrum."""

    def __init__(self, x: Expression, k: float, function_name: str) -> None:
        self.k, self.function_name = k, function_name
        self.options = (f"{k:.12g}",) if "sum" in function_name else ()
        super().__init__(x)

    def latex_form(self, *args: str) -> str:
        if self.options:
            return super().latex_form(*args)
        return rf"\lambda_{{\{self.function_name[-3:]}}}\left({args[0]}\right)"

    def own_domain(self) -> list[Constraint]:
        return [hermitian(self.args[0])]

    def real_form(self) -> Expression:
        kind, matrix = type(self), embedded(self.args[0])
        if self.k == 1:
            return kind(matrix, 1.0, self.function_name)
        return 0.5 * kind(matrix, 2 * self.k, self.function_name)


class LargestEigenvalues(ExtremeEigenvalues):
    atom_curvature = Curvature.CONVEX

    def kernel(self) -> Kernel:
        inner = MaxKernel() if self.k == 1 else SumLargestKernel(self.k)
        return OfEigenvalues(inner, self.n, symmetric_only=True)

    def subgradient(self, u: Array) -> Array:
        matrices = u.T.reshape(-1, self.n, self.n)
        values, vectors = np.linalg.eigh(matrices + matrices.mT)
        weighted = vectors * top_weights(values.T, self.k).T[:, None, :]
        return (weighted @ vectors.mT).reshape(u.T.shape).T


class SmallestEigenvalues(ExtremeEigenvalues):
    atom_curvature = Curvature.CONCAVE

    def _mirror(self) -> LargestEigenvalues:
        name = self.function_name.replace("min", "max").replace("smallest", "largest")
        return LargestEigenvalues(-self.args[0], self.k, name)

    def evaluate(self, *values: Array) -> Array:
        return -self._mirror().evaluate(-values[0])

    def expand(self) -> Expression:
        return -self._mirror()


def lambda_max(A: Any) -> Expression:
    """The largest eigenvalue. Using it constrains the matrix to be symmetric.

    Args:
        A: A square matrix, or a stack of them along leading axes.

    Returns:
        A convex scalar for each matrix.

    Raises:
        ValueError: If the matrix is not square, or is fixed and not symmetric.

    Example:
        >>> float(am.lambda_max(np.diag([1.0, 3.0])).value)
        3.0
    """
    return LargestEigenvalues(square_matrix(A, "lambda_max", stacks=True), 1.0, "lambda_max")


def lambda_min(X: Any) -> Expression:
    """The smallest eigenvalue. Using it constrains the matrix to be symmetric.

    Args:
        X: A square matrix, or a stack of them along leading axes.

    Returns:
        A concave scalar for each matrix.

    Raises:
        ValueError: If the matrix is not square, or is fixed and not symmetric.
    """
    return SmallestEigenvalues(square_matrix(X, "lambda_min", stacks=True), 1.0, "lambda_min")


def lambda_sum_largest(X: Any, k: float) -> Expression:
    """The sum of the k largest eigenvalues of a matrix, which is constrained to be symmetric.

    Args:
        X: A square matrix, or a stack of them along leading axes.
        k: How many. A fraction takes that share of the next eigenvalue.

    Returns:
        A convex scalar for each matrix.

    Raises:
        ValueError: If the matrix is not square, or is fixed and not symmetric; or if `k` is not
            positive.
    """
    name = "lambda_sum_largest"
    return LargestEigenvalues(square_matrix(X, name, stacks=True), as_count(k, name), name)


def lambda_sum_smallest(X: Any, k: float) -> Expression:
    """The sum of the k smallest eigenvalues of a matrix, which is constrained to be symmetric.

    Args:
        X: A square matrix, or a stack of them along leading axes.
        k: How many. A fraction takes that share of the next eigenvalue.

    Returns:
        A concave scalar for each matrix.

    Raises:
        ValueError: If the matrix is not square, or is fixed and not symmetric; or if `k` is not
            positive.
    """
    name = "lambda_sum_smallest"
    return SmallestEigenvalues(square_matrix(X, name, stacks=True), as_count(k, name), name)
