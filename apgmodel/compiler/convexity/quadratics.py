"""Linear algebra on the matrix of a quadratic: its pullback, its sign and its square root."""

from __future__ import annotations

import numpy as np

from ..._support import lazy_sparse as sp
from ..._support.machine import SUM_ROUNDING
from ...expressions.definiteness import is_semidefinite, negative_direction
from ...numerics.kernels.affine import MOST_COEFFICIENTS
from ...numerics.linalg.ldl.simplicial import shifted_factors
from ...numerics.operators.algebra import prefers_dense
from ...numerics.operators.base import Array, Matrix
from .flat import TOO_LARGE, compact
from .terms import TooLarge

# Rows are scaled to a unit diagonal. A diagonal entry counts as at least this share of the largest
# entry, so that rounding errors in a row of zeros are not scaled up.
LEAST_DIAGONAL_SHARE = 1e-4


def symmetric_matrix(pairs: Array, coefficients: Array, size: int) -> Matrix:
    """The Q with tᵀQt = Σ coefficient·tᵢ·tⱼ over the pairs (i, j)."""
    places = (pairs.T.ravel(), pairs[:, ::-1].T.ravel())
    return sp.csr_array((np.tile(0.5 * coefficients, 2), places), shape=(size, size))


def pulled_back(matrix: Matrix, forms: Matrix) -> Matrix:
    """FᵀQF, without the entries that are only rounding errors."""
    lengths, size, entries = np.diff(forms.indptr), forms.shape[1], matrix.tocoo()
    work = float(lengths[entries.row] @ lengths[entries.col].astype(float))
    if min(work, size * size) > MOST_COEFFICIENTS:
        raise TooLarge(TOO_LARGE)
    # Dense products are some fifty times faster for each multiplication.
    dense = 50 * work > forms.shape[0] * size * size and forms.shape[0] * size <= MOST_COEFFICIENTS
    forms = forms.toarray() if dense else forms
    product, sizes = forms.T @ (matrix @ forms), abs(forms).T @ (abs(matrix) @ abs(forms))
    product = 0.5 * (product + product.T)
    result = sp.csr_array(product * (abs(product) > 0.5 * SUM_ROUNDING * (sizes + sizes.T)))
    result.eliminate_zeros()
    return result


def _balanced(matrix: Matrix, owners: Array) -> tuple[Matrix, Array]:
    """Each owner's block in its own units, so that a large one does not excuse a small one."""
    rows = np.repeat(np.arange(len(owners)), np.diff(matrix.indptr))
    largest = np.zeros(owners.max(initial=0) + 1)
    np.maximum.at(largest, owners[rows], np.abs(matrix.data))
    sizes = np.maximum(matrix.diagonal(), LEAST_DIAGONAL_SHARE * largest[owners])
    units = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
    data = matrix.data * units[rows] * units[matrix.indices]
    return sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape), units


def is_convex(matrix: Matrix, owners: Array) -> bool:
    return is_semidefinite(compact(_balanced(matrix, owners)[0]))


def downward_direction(matrix: Matrix, owners: Array) -> Array | None:
    """A v with vᵀQv < 0 within one owner's block, or None if Q is positive semidefinite."""
    balanced, units = _balanced(matrix, owners)
    direction = negative_direction(compact(balanced))
    if direction is None:
        return None
    worst = np.bincount(owners, direction * (balanced @ direction)).argmin()
    return direction * units * (owners == worst)


def square_root(matrix: Matrix) -> Matrix:
    """A sparse R with RᵀR = Q for a semidefinite Q. No row of R spans two blocks of Q."""
    from scipy.sparse.csgraph import connected_components

    size, matrix = matrix.shape[0], sp.csr_array(matrix)
    labels = connected_components(matrix, directed=False)[1]
    widths = np.bincount(labels)[labels]
    order, parts = np.lexsort((labels, widths)), [sp.csr_array((0, size))]
    for width in np.unique(widths):
        members = order[widths[order] == width].reshape(-1, width)
        # Small blocks are factored together, and large ones one by one.
        for batch in [members] if prefers_dense((width, width), 0) else members[:, None]:
            block = matrix[batch.ravel()][:, batch.ravel()]
            root = sp.csr_array(_large_root(block) if len(batch) == 1 else _roots(block, width))
            places = (root.data, batch.ravel()[root.indices], root.indptr)
            parts.append(sp.csr_array(places, shape=(root.shape[0], size)))
    root = sp.vstack(parts, format="csr")
    root.eliminate_zeros()
    return root[np.diff(root.indptr) > 0]


def dense_roots(blocks: Array) -> Array:
    """An R with RᵀR = Q for each Q in a stack of matrices, which may be singular."""
    units = np.sqrt(np.abs(np.einsum("kii->ki", blocks)))
    units = np.maximum(units, np.sqrt(LEAST_DIAGONAL_SHARE) * units.max(axis=1, keepdims=True))
    units = np.where(units > 0, units, 1.0)
    values, vectors = np.linalg.eigh(blocks / units[:, None] / units[:, :, None])
    values = np.where(values > SUM_ROUNDING * values[:, -1:], values, 0.0)
    return np.sqrt(values)[:, :, None] * vectors.mT * units[:, None]


def dense_root(matrix: Array) -> Array:
    try:
        root = np.linalg.cholesky(matrix).T
        # A pivot at the level of rounding would put its square root, 1e-8, into the factor.
        if (np.square(root.diagonal()) > 1e-12 * matrix.diagonal()).all():
            return root
    except np.linalg.LinAlgError:
        pass
    root = dense_roots(matrix[None])[0]
    return root[root.any(axis=1)]


def _roots(block_diagonal: Matrix, width: int) -> Matrix:
    entries, count = block_diagonal.tocoo(), block_diagonal.shape[0] // width
    blocks = np.zeros((count, width, width))
    blocks[entries.row // width, entries.row % width, entries.col % width] = entries.data
    return sp.bsr_array((dense_roots(blocks), np.arange(count), np.arange(count + 1)))


def _large_root(matrix: Matrix) -> Matrix:
    size = matrix.shape[0]
    if prefers_dense(matrix.shape, 0) or 20 * matrix.nnz > size * size:
        return dense_root(matrix.toarray())
    # The least shift that the factorization of a singular matrix needs.
    for shift in (1e-15, 1e-13, 1e-11, 1e-9):
        lower, pivots, order = shifted_factors(matrix, shift * abs(matrix).max())
        if pivots.min() > 0:
            root = sp.diags_array(np.sqrt(pivots)) @ sp.csr_array(lower.T + sp.eye(size))
            return root[:, np.argsort(order)]
    raise TooLarge("its matrix is too nearly indefinite to be factored")
