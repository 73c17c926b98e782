"""tr(XᵀP⁻¹X)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Constant, Constraint, Expression, Variable, as_expression
from ...expressions.atom import Atom
from ...expressions.jacobians import Jacobian, Products, gradient_rows
from ...expressions.traits import Curvature, Sign
from ...numerics.cones import Cone
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.kernels.spectra import eigen_decomposition, symmetric_part
from ...numerics.kernels.spectral import OfEigenvalues
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Diagonal
from ..affine import bmat, hstack, imag, real, trace, vstack
from ..affine.embedding import embedded
from ..elementwise.arguments import current_value, is_fixed
from ..vector.sum_squares import SumSquares
from .square import DOMAIN_TOLERANCE, SquareMatrixAtom, hermitian, square_matrix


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

    def jacobians(self, *values: Array) -> Sequence[Jacobian] | None:
        """dW = −Φ(W·dP·Wᵀ)·W, where Φ keeps the lower triangle and half the diagonal."""
        W = self.evaluate(*values)
        lower = np.tri(len(W)) - np.eye(len(W)) / 2

        def apply(dP: Array) -> Array:
            return -(lower * (W @ symmetric_part(dP.reshape(W.shape)) @ W.T)) @ W

        def adjoint(dW: Array) -> Array:
            return -symmetric_part(W.T @ (lower * (dW.reshape(W.shape) @ W.T)) @ W)

        return [Products((W.size, W.size), apply, adjoint)]


@dataclass(frozen=True)
class Orthant(Cone):
    """The nonnegative vectors."""

    def prox(self, v: Array, step: Step) -> Array:
        return np.maximum(v, 0.0)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Diagonal:
        return Diagonal((v > 0).astype(float))

    def epigraph(self) -> Kernel:
        return self

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        graph.nonnegative(u)
        return 0.0

    def eigenvalue_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        graph.semidefinite(matrices)
        return 0.0


class SemidefiniteIndicator(SquareMatrixAtom):
    """Zero, on the symmetric positive semidefinite matrices."""

    function_name = "semidefinite_indicator"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE

    def kernel(self) -> Kernel:
        return OfEigenvalues(Orthant(), self.n, symmetric_only=True)

    def own_domain(self) -> list[Constraint]:
        return [hermitian(self.args[0]), self.args[0] >> 0]


class SchurBound(Variable):
    """The T with T ⪰ XᵀP⁻¹X. It reads as the least one, so that an expansion keeps its value."""

    def __init__(self, x: Expression, p: Expression) -> None:
        super().__init__((x.shape[1],) * 2, "matrix_frac_bound", symmetric=True)
        self.x, self.p = x, p

    def compute(self, *values: Any) -> Any:
        if self.x.value is None or self.p.value is None:
            return None
        x, p = current_value(self.x), symmetric_part(current_value(self.p))
        if not np.isfinite(p).all():
            return np.full(self.shape, np.nan)
        return symmetric_part(x.T @ np.linalg.pinv(p, hermitian=True) @ x)


class MatrixFraction(Atom):
    function_name = "matrix_frac"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE

    def __init__(self, x: Expression, p: Expression) -> None:
        super().__init__((x, p), ())

    def evaluate(self, *values: Array) -> Array:
        sizes, vectors = eigen_decomposition(symmetric_part(values[1]))
        squares = np.square(vectors.T @ values[0].reshape(len(sizes), -1)).sum(axis=1)
        # An answer may lie on the edge of the domain, which it meets only to a tolerance.
        edge = DOMAIN_TOLERANCE * np.abs(sizes).max()
        outside = (sizes < -edge) | ((sizes <= 0) & (squares > DOMAIN_TOLERANCE * squares.sum()))
        if outside.any():
            return np.array(np.inf)
        return np.array((squares[sizes > 0] / sizes[sizes > 0]).sum())

    @property
    def quadratic(self) -> bool:  # type: ignore[override]
        return self.args[1].is_constant()

    def own_domain(self) -> list[Constraint]:
        return [self.args[1] >> 0]

    def jacobians(self, *values: Array) -> Sequence[Jacobian] | None:
        x, p = values[0], symmetric_part(values[1])
        if np.linalg.eigvalsh(p)[0] <= 0:
            return None
        solved = np.linalg.solve(p, x.reshape(len(p), -1))
        return gradient_rows([2 * solved, -solved @ solved.T])

    def real_form(self) -> Expression:
        x, p = self.args
        x = x if x.ndim == 2 else x[:, None]
        if p.is_real():
            return MatrixFraction(hstack([real(x), imag(x)]), p)
        return MatrixFraction(vstack([real(x), imag(x)]), embedded(p))

    def expand(self) -> Expression:
        x, p = self.args
        if p.is_constant():
            whitening = Constant(current_value(Whitening(p))) if is_fixed(p) else Whitening(p)
            return SumSquares(whitening @ x)
        # The prox is itself a hard problem where P is nearly singular. By Schur's complement the
        # value is the least tr T, and that needs only the projection on the cone.
        x = x if x.ndim == 2 else x[:, None]
        bound = SchurBound(x, p)
        return trace(bound) + SemidefiniteIndicator(bmat([[p, x], [x.T, bound]]))


def matrix_frac(X: Any, P: Any) -> Expression:
    """tr(XᵀP⁻¹X) for a vector or matrix X. P is constrained to be symmetric positive definite.

    Args:
        X: A vector or a matrix with n rows.
        P: A matrix of side n.

    Returns:
        A nonnegative scalar, which is jointly convex.

    Raises:
        ValueError: If the shapes do not fit, or `P` is fixed and not symmetric.

    Example:
        >>> round(float(am.matrix_frac([2, 3], np.diag([4, 1])).value), 6)
        10.0
    """
    X, P = as_expression(X), square_matrix(P, "matrix_frac")
    if X.ndim not in (1, 2) or X.shape[0] != P.shape[0] or not X.size:
        raise ValueError(
            f"matrix_frac needs a vector or matrix with {P.shape[0]} rows, as {P} has, but {X} "
            f"has shape {X.shape}."
        )
    return MatrixFraction(X, P)
