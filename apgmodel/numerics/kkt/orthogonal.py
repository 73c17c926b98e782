"""The dense route that keeps twice the digits: QR of the rows times their weights' roots.

With W = RᵀR, the matrix is BᵀB for the stacked rows B = RA. It is never formed, and the weighted
rows come from Q, so they balance the right side however flat a direction is.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy  # loads its subpackages when they are first used

from ..linalg.congruence import Congruence
from ..linalg.explicit import ExplicitMatrix
from ..linalg.terms import Term
from ..operators.base import Array, consecutive_slices
from ..operators.blocks import Diagonal
from ..operators.matrices import dense
from ..prices import MOST_WRITTEN
from .normal import dense_matrix

# QR takes several times as long as Cholesky's method, so it is offered up to this many products.
MOST_QR_WORK = 1e10


def is_affordable(rows: int, size: int) -> bool:
    cells = (rows + size) * size
    return cells <= MOST_WRITTEN and cells * size <= MOST_QR_WORK


class _DiagonalRoot:
    def __init__(self, weight: Diagonal) -> None:
        self._roots = np.sqrt(np.maximum(weight.entries.ravel(), 0.0))

    def apply(self, v: Array) -> Array:
        return v * self._roots

    adjoint = apply


class _CongruenceRoot:
    """Takes V to the upper triangle of R·sym(V)·Rᵀ, scaled so that lengths are kept."""

    def __init__(self, weight: Congruence) -> None:
        self._inverse = np.linalg.inv(weight.root)
        self._upper = np.triu_indices(weight.root.shape[1])
        self._scales = np.where(self._upper[0] == self._upper[1], 0.5, 0.5**0.5)

    def apply(self, v: Array) -> Array:
        (k, n, _), (i, j), lead = self._inverse.shape, self._upper, v.shape[:-1]
        matrices = v.reshape(*lead, n * n, k).swapaxes(-1, -2).reshape(*lead, k, n, n)
        scaled = self._inverse @ matrices @ self._inverse.mT
        return ((scaled[..., i, j] + scaled[..., j, i]) * self._scales).reshape(*lead, -1)

    def adjoint(self, u: Array) -> Array:
        half = np.zeros(self._inverse.shape)
        half[:, self._upper[0], self._upper[1]] = u.reshape(len(half), -1) * self._scales
        return (
            (self._inverse.mT @ (half + half.mT) @ self._inverse).reshape(len(half), -1).T.ravel()
        )


class Orthogonal:
    def __init__(self, diagonal: Array, terms: Sequence[Term]) -> None:
        roots: dict[int, _DiagonalRoot | _CongruenceRoot] = {}
        for number, term in enumerate(terms):
            if isinstance(term.weight, Congruence):
                roots[number] = _CongruenceRoot(term.weight)
            elif isinstance(term.weight, Diagonal) and not term.is_diagonal:
                roots[number] = _DiagonalRoot(term.weight)
        others = [term for number, term in enumerate(terms) if number not in roots]
        parts = [
            root.apply(dense(ExplicitMatrix.of(terms[i].map).transpose)).T
            for i, root in roots.items()
        ]
        rows = np.concatenate([*parts, _square_root(dense_matrix(diagonal, others))])
        # Householder's method keeps the digits of light rows only if the heavy ones come first.
        order = np.argsort(-np.abs(rows).max(axis=1))
        basis, self._triangle = np.linalg.qr(rows[order])
        self._basis = basis[np.argsort(order)]
        spans = consecutive_slices([len(part) for part in parts])
        self._roots = {i: (roots[i], span) for i, span in zip(roots, spans, strict=True)}
        self.kept = frozenset(roots)

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        scaled = np.zeros(len(self._basis))
        for number, target in targets.items():
            root, span = self._roots[number]
            scaled[span] = root.apply(target)
        solve = scipy.linalg.blas.dtrsv
        weights = solve(self._triangle, b, trans=1) + scaled @ self._basis
        rows = self._basis @ weights - scaled
        found = {number: root.adjoint(rows[span]) for number, (root, span) in self._roots.items()}
        return solve(self._triangle, weights), found


def _square_root(matrix: Array) -> Array:
    """Rows whose Gram matrix is this one, which rounding may have left slightly indefinite."""
    scales = np.sqrt(matrix.diagonal())
    if np.count_nonzero(matrix) == len(matrix):
        return np.diag(scales)
    values, vectors = np.linalg.eigh(matrix / scales / scales[:, None])
    return np.sqrt(np.maximum(values, 1e-15))[:, None] * vectors.T * scales
