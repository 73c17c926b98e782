"""Dense symmetric solves that survive a matrix made slightly indefinite by rounding."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy  # loads its subpackages when they are first used

from ..operators.base import Array

# A sum of many products may be singular to rounding, with entries too large for any absolute
# regularization to help. Raising its diagonal by this share keeps it definite.
DIAGONAL_MARGIN = 1e-14
# The shares by which the diagonal is raised, in turn, until Cholesky's method succeeds.
SHIFTS = (1e-15, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4, 1e-1, 1e2)


class DefiniteSolver:
    """Overwrites the matrix's diagonal. Solves give NaN if the matrix is far from definite."""

    def __init__(self, matrix: Array) -> None:
        self._upper = _shifted_cholesky(matrix)

    def __call__(self, b: Array) -> Array:
        if self._upper is None:
            return np.full(len(b), np.nan)
        solve = scipy.linalg.blas.dtrsv
        return solve(self._upper, solve(self._upper, b, trans=1))


def definite_inverse(matrix: Array) -> Callable[[Array], Array]:
    """As `DefiniteSolver`, by NumPy alone: loading SciPy's LAPACK can take longer than a solve."""
    upper = _shifted_cholesky(matrix)
    # LU exchanges no rows of an upper triangle, so this inverse is plain back substitution.
    inverse = np.full(matrix.shape, np.nan) if upper is None else np.linalg.inv(upper)
    return lambda b: inverse @ (b @ inverse)


def _shifted_cholesky(matrix: Array) -> Array | None:
    """The upper factor. NumPy finds it, because the threads of SciPy's LAPACK fight NumPy's."""
    diagonal = np.einsum("ii->i", matrix)
    for shift in SHIFTS:
        try:
            return np.linalg.cholesky(matrix.T).T
        except np.linalg.LinAlgError:
            diagonal += shift * np.abs(diagonal)
    return None


def indefinite_solver(matrix: Array) -> Callable[[Array], Array]:
    """Overwrites the matrix. Solves give NaN if it is singular, as `DefiniteSolver`'s do."""
    lapack = scipy.linalg.lapack
    factors, pivots, failure = lapack.dgetrf(matrix.T, overwrite_a=True)
    if failure:
        return lambda b: np.full(b.shape, np.nan)
    return lambda b: lapack.dgetrs(factors, pivots, b)[0]
