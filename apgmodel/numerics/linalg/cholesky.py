"""Dense symmetric solves that survive a matrix made slightly indefinite by rounding."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy  # loads its subpackages when they are first used

from ..operators.base import Array

# SciPy's LAPACK has the least overhead, but on larger matrices its threads fight NumPy's.
SINGLE_THREADED = 96
# NumPy's inverse does eight times the work that a triangle needs, which pays only below this half.
SMALLEST_HALF = 20
# A sum of many products may be singular to rounding, with entries too large for any absolute
# regularization to help. Raising its diagonal by this share keeps it definite.
DIAGONAL_MARGIN = 1e-14
# The shares by which the diagonal is raised, in turn, until Cholesky's method succeeds.
SHIFTS = (1e-15, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4, 1e-1, 1e2)


class DefiniteSolver:
    """Overwrites the matrix's diagonal. Solves give NaN if the matrix is far from definite."""

    def __init__(self, matrix: Array) -> None:
        self._diagonal, self._upper = matrix.diagonal(), _shifted(_cholesky, matrix)

    def __call__(self, b: Array) -> Array:
        upper, linalg = self._upper, scipy.linalg
        if upper is None:
            return np.full(len(b), np.nan)
        if len(b) <= SINGLE_THREADED:
            return linalg.lapack.dpotrs(upper, b)[0]
        return linalg.blas.dtrsv(upper, linalg.blas.dtrsv(upper, b, trans=1))

    def has_lost_digits(self) -> bool:
        """Whether a pivot cancelled so far that forming the matrix may have hidden a direction."""
        upper = self._upper
        return upper is not None and bool((upper.diagonal() ** 2 < 1e-11 * self._diagonal).any())


def definite_inverse(matrix: Array) -> Callable[[Array], Array]:
    """As `DefiniteSolver`, by NumPy alone: loading SciPy's LAPACK can take longer than a solve."""
    upper = _shifted(_numpy_cholesky, matrix)
    inverse = np.full(matrix.shape, np.nan) if upper is None else triangular_inverse(upper)
    return lambda b: inverse @ (b @ inverse)


def triangular_inverse(upper: Array) -> Array:
    """Of an upper triangle, or a stack of them. Halving it leaves most of the work to products."""
    if (half := upper.shape[-1] // 2) < SMALLEST_HALF:
        # LU exchanges no rows of an upper triangle, so this inverse is plain back substitution.
        return np.linalg.inv(upper)
    inverse = np.zeros(upper.shape)
    inverse[..., :half, :half] = first = triangular_inverse(upper[..., :half, :half])
    inverse[..., half:, half:] = second = triangular_inverse(upper[..., half:, half:])
    inverse[..., :half, half:] = -first @ upper[..., :half, half:] @ second
    return inverse


def _shifted(factor: Callable[[Array], Array | None], matrix: Array) -> Array | None:
    diagonal = np.einsum("ii->i", matrix)
    for shift in SHIFTS:
        if (upper := factor(matrix)) is not None:
            return upper
        diagonal += shift * np.abs(diagonal)
    return None


def _cholesky(matrix: Array) -> Array | None:
    if len(matrix) > SINGLE_THREADED:
        return _numpy_cholesky(matrix)
    upper, failure = scipy.linalg.lapack.dpotrf(matrix.T, clean=False)
    return None if failure else upper


def _numpy_cholesky(matrix: Array) -> Array | None:
    try:
        return np.linalg.cholesky(matrix.T).T
    except np.linalg.LinAlgError:
        return None


def indefinite_solver(matrix: Array) -> Callable[[Array], Array]:
    """Overwrites the matrix. Solves give NaN if it is singular, as `DefiniteSolver`'s do."""
    lapack = scipy.linalg.lapack
    factors, pivots, failure = lapack.dgetrf(matrix.T, overwrite_a=True)
    if failure:
        return lambda b: np.full(b.shape, np.nan)
    return lambda b: lapack.dgetrs(factors, pivots, b)[0]
