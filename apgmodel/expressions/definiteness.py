"""Whether a symmetric matrix, dense or sparse, is positive semidefinite up to rounding."""

from __future__ import annotations

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.linalg.ldl.simplicial import shifted_factors
from ..numerics.operators.base import Array, Matrix
from ..numerics.prices import CACHED

# Eigenvalues above −TOLERANCE times the largest diagonal entry count as nonnegative. No entry of
# a semidefinite matrix is larger than that one, so this is a norm that costs no pass.
TOLERANCE = 1e-10


def symmetrized(matrix: Matrix) -> Matrix:
    """(M + Mᵀ)/2, which is M itself and no copy if M is symmetric."""
    if sp.issparse(matrix):
        differs = (matrix != matrix.T).nnz
    else:
        # The transpose of a strip stays in the cache, where that of a large matrix would not.
        rows = 1 + CACHED // max(len(matrix), 1)
        differs = any(
            (matrix[i:, i : i + rows] != matrix[i : i + rows, i:].T).any()
            for i in range(0, len(matrix), rows)
        )
    return 0.5 * (matrix + matrix.T) if differs else matrix


def is_diagonal(matrix: Matrix) -> bool:
    if sp.issparse(matrix):
        return bool(matrix.count_nonzero() == np.count_nonzero(matrix.diagonal()))
    if matrix[:1, 1:].any():
        return False
    return bool(np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()))


def is_semidefinite(matrix: Matrix, tolerance: float = TOLERANCE) -> bool:
    """Whether a symmetric matrix is positive semidefinite, to a tolerance relative to its norm."""
    diagonal = matrix.diagonal()
    shift = tolerance * diagonal.max(initial=0.0)
    if diagonal.min(initial=0.0) < -shift:
        return False
    if _is_dominant(matrix, diagonal, shift):
        return True
    if not shift:
        return False
    if sp.issparse(matrix):
        return bool(shifted_factors(matrix, shift)[1].min() > 0)
    shifted = np.array(matrix, dtype=float)
    shifted.flat[:: len(shifted) + 1] += shift
    try:
        # LAPACK wants columns, and copies them faster from the transpose.
        np.linalg.cholesky(shifted if shifted.flags.f_contiguous else shifted.T)
    except np.linalg.LinAlgError:
        return False
    return True


def negative_direction(matrix: Matrix, tolerance: float = TOLERANCE) -> Array | None:
    """A unit vector v with vᵀMv < 0, or None if `is_semidefinite` accepts the symmetric M."""
    if is_semidefinite(matrix, tolerance):
        return None
    diagonal = matrix.diagonal()
    shift = tolerance * diagonal.max(initial=0.0)
    direction = np.zeros(len(diagonal))
    if diagonal.min() < -shift:
        direction[diagonal.argmin()] = 1.0
    elif sp.issparse(matrix):
        from scipy.sparse.linalg import spsolve_triangular

        # Up to its first bad pivot the factorization is Cholesky's, and so is stable.
        lower, pivots, order = shifted_factors(matrix, shift or tolerance * abs(matrix).max())
        size = int(np.argmin(pivots > 0)) + 1
        last = np.zeros(size)
        last[-1] = 1.0
        upper = sp.csr_matrix(lower[:size, :size].T + sp.eye(size))
        direction[order[:size]] = spsolve_triangular(upper, last, lower=False)
    else:
        direction = np.linalg.eigh(matrix)[1][:, 0]
    return direction / np.linalg.norm(direction)


def _is_dominant(matrix: Matrix, diagonal: Array, shift: float) -> bool:
    """Whether Gershgorin's discs settle it. The first row mostly shows that they do not."""
    if (
        not sp.issparse(matrix)
        and len(matrix)
        and np.abs(matrix[0]).sum() > 2 * diagonal[0] + shift
    ):
        return False
    return bool((np.asarray(abs(matrix).sum(axis=1)).ravel() <= 2 * diagonal + shift).all())
