"""Dense symmetric solves that survive a matrix made slightly indefinite by rounding."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy  # loads its subpackages when they are first used

from ..operators.base import Array

# SciPy's LAPACK has the least overhead, but on larger matrices its threads fight NumPy's.
SINGLE_THREADED = 96
SHIFTS = (1e-15, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4, 1e-1, 1e2)


def definite_solver(matrix: Array) -> Callable[[Array], Array]:
    """Overwrites the diagonal. Solves give NaN if the matrix is far from definite."""
    blas, lapack = scipy.linalg.blas, scipy.linalg.lapack
    diagonal = np.einsum("ii->i", matrix)
    for shift in SHIFTS:
        if len(matrix) <= SINGLE_THREADED:
            upper, failure = lapack.dpotrf(matrix.T, clean=False)
            if not failure:
                return lambda b: lapack.dpotrs(upper, b)[0]
        else:
            try:
                upper = np.linalg.cholesky(matrix).T
                return lambda b: blas.dtrsv(upper, blas.dtrsv(upper, b, trans=1))
            except np.linalg.LinAlgError:
                pass
        diagonal += shift * np.abs(diagonal)
    return lambda b: np.full(len(b), np.nan)


def indefinite_solver(matrix: Array) -> Callable[[Array], Array]:
    lapack = scipy.linalg.lapack
    factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    return lambda b: lapack.dgetrs(factors, pivots, b)[0]
