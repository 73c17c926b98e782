"""Factors stacks of small symmetric blocks, of which only the upper triangles are read.

For each block A the result is a lower triangle L, its inverse, and signs J with A = L J Lᵀ.
NumPy has no triangular solve, and with the inverse at hand all later work is matrix products.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...operators.base import Array

# A pivot of the wrong sign and below this size is rounding error, and is replaced by this size with
# the right sign. Merely turning its sign would double the error in each pivot after it. Replacing
# a larger pivot would change the matrix by more than refinement can undo.
LARGEST_LOST = 1e-5
# Up to this Skeel condition number, a product with the inverse needs no refinement.
WELL_CONDITIONED = 50.0


def regularized(pivots: Array, signs: Array | None) -> Array:
    if signs is None or (pivots * signs).min() > 0:
        return pivots
    is_lost = (pivots * signs <= 0) & (abs(pivots) < LARGEST_LOST)
    return np.where(is_lost, LARGEST_LOST * signs, pivots)


class Triangles(NamedTuple):
    lower: Array
    inverse: Array
    signs: Array  # a column for each block, with NaN for a pivot that is zero or not finite

    def solve(self, b: Array) -> Array:
        """L⁻¹b. The inverse alone would leave errors that swamp the small pivots still to come."""
        x = self.inverse @ b
        sizes = abs(self.lower).sum(axis=2, keepdims=True)
        if (abs(self.inverse) @ sizes).max() > WELL_CONDITIONED:
            x += self.inverse @ (b - self.lower @ x)
        return x


def triangles(blocks: Array, signs: Array | None) -> Triangles:
    """With `signs`, a row for each block, the pivots are `regularized`."""
    count, size, _ = blocks.shape
    # With more blocks than pivots, one elimination across the stack beats LAPACK.
    if count <= size and size > 2:
        expected = np.copysign(1.0, blocks.diagonal(0, 1, 2)) if signs is None else signs
        changes = np.nonzero((expected[:, 1:] != expected[:, :-1]).any(axis=0))[0]
        if len(changes):
            return _by_halves(blocks, signs, changes[len(changes) // 2] + 1)
        with suppress(np.linalg.LinAlgError):
            return _by_cholesky(blocks, expected[:, :1, None])
    return _by_elimination(blocks, signs)


def _by_cholesky(blocks: Array, signs: Array) -> Triangles:
    lower = np.linalg.cholesky(blocks.mT * signs)
    pivots = lower.diagonal(0, 1, 2)[:, :, None]
    # LU exchanges no rows of an upper triangle, so this inverse is plain back substitution.
    return Triangles(lower, np.linalg.inv(lower.mT).mT, signs * pivots / pivots)


def _by_halves(blocks: Array, signs: Array | None, cut: int) -> Triangles:
    early, late = (None, None) if signs is None else (signs[:, :cut], signs[:, cut:])
    first = triangles(blocks[:, :cut, :cut], early)
    coupling = first.solve(blocks[:, :cut, cut:])
    corner = (first.signs * coupling).mT
    second = triangles(blocks[:, cut:, cut:] - corner @ coupling, late)
    lower, inverse = np.zeros((2, *blocks.shape))
    lower[:, :cut, :cut], inverse[:, :cut, :cut] = first.lower, first.inverse
    lower[:, cut:, cut:], inverse[:, cut:, cut:] = second.lower, second.inverse
    lower[:, cut:, :cut], inverse[:, cut:, :cut] = corner, -second.inverse @ corner @ first.inverse
    return Triangles(lower, inverse, np.concatenate([first.signs, second.signs], axis=1))


def _by_elimination(blocks: Array, signs: Array | None) -> Triangles:
    """Gaussian elimination on [A, I], stored with the longer axis innermost."""
    count, size, _ = blocks.shape
    if count > size:
        work = np.zeros((size, 2 * size, count)).transpose(2, 0, 1)
    else:
        work = np.zeros((count, size, 2 * size))
    work[:, :, :size], work[:, :, size:] = blocks, np.eye(size)
    for j in range(size):
        work[:, j, j] = pivot = regularized(work[:, j, j], None if signs is None else signs[:, j])
        if j + 1 < size:
            row = work[:, j, None, j + 1 : size + j + 1]
            multipliers = work[:, j, j + 1 : size, None] / pivot[:, None, None]
            work[:, j + 1 :, j + 1 : size + j + 1] -= multipliers * row
    pivots = work.diagonal(0, 1, 2)[:, :, None]
    found, roots = pivots / abs(pivots), np.sqrt(abs(pivots))
    upper = np.divide(np.triu(work[:, :, :size]), found * roots, order="C")
    return Triangles(upper.mT, np.divide(work[:, :, size:], roots, order="C"), found)
