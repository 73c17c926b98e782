"""Maps that keep a matrix's eigenvectors or singular vectors and change its spectrum.

Matrices come in stacks (k, m, n) and their spectra as (k, n). The Jacobian of such a map scales
each entry, in the basis of those vectors, by a divided difference of the old and new spectra.
NumPy's LAPACK is used throughout: SciPy's has its own thread pool, which competes with NumPy's.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._support.machine import SQRT_EPSILON
from ..operators.base import Array
from ..operators.blocks import BlockMatrix, Diagonal, Implicit, LowRank

# Below this order, finding the vectors that can be left out costs more than using them all.
MIN_TRUNCATED_ORDER = 16


def to_matrices(columns: Array, m: int, n: int) -> Array:
    """(…, m·n, k) → (…, k, m, n)."""
    rows = np.ascontiguousarray(columns.swapaxes(-1, -2))
    return rows.reshape(*rows.shape[:-1], m, n)


def to_columns(matrices: Array) -> Array:
    """(…, k, m, n) → (…, m·n, k)."""
    *stack, m, n = matrices.shape
    return np.ascontiguousarray(matrices.reshape(*stack, m * n).swapaxes(-1, -2))


def symmetric_part(matrices: Array) -> Array:
    return 0.5 * (matrices + matrices.mT)


def eigen_decomposition(symmetric: Array) -> tuple[Array, Array]:
    """Rising eigenvalues and their vectors; NaN, not an exception, after an overflow."""
    if not np.isfinite(symmetric).all():
        return np.full(symmetric.shape[:-1], np.nan), np.full(symmetric.shape, np.nan)
    return np.linalg.eigh(symmetric)


def eigenvalues(symmetric: Array) -> Array:
    if not np.isfinite(symmetric).all():
        return np.full(symmetric.shape[:-1], np.nan)
    return np.linalg.eigvalsh(symmetric)


def with_eigenvalues(symmetric: Array, old: Array, vectors: Array, new: Array) -> Array:
    """The same matrices with new eigenvalues, built from as few eigenvectors as possible."""
    if old.shape[1] >= MIN_TRUNCATED_ORDER:
        kept, changed = (new != 0).any(axis=0), (new != old).any(axis=0)
        # A correction that is larger than its result would leave rounding errors behind.
        if changed.sum() < kept.sum() and (abs(old).max(axis=1) <= 4 * abs(new).max(axis=1)).all():
            return symmetric + _combine(vectors[:, :, changed], (new - old)[:, changed])
        vectors, new = vectors[:, :, kept], new[:, kept]
    return _combine(vectors, new)


def _combine(vectors: Array, values: Array) -> Array:
    negative = (values < 0).any()
    if negative and (values > 0).any():
        return symmetric_part((vectors * values[:, None]) @ vectors.mT)
    # A matrix times its own transpose takes half the work.
    root = vectors * np.sqrt(np.abs(values))[:, None]
    product = root @ root.mT
    return (product + product.mT) * (-0.5 if negative else 0.5)


class SpectrumChange:
    """The derivative of old → new, cut down to the `active` part of the spectrum.

    Off that part the map is `base` times the identity, base being 0 or 1, so that a product with
    the Jacobian costs in proportion to the rank or to the corank, whichever is less.
    """

    def __init__(self, old: Array, new: Array, jacobian: BlockMatrix) -> None:
        self.jacobian = jacobian
        # The divided difference of two tied values tends to Jᵢᵢ − Jᵢⱼ. Tied values share the part
        # of low rank, so that limit is the diagonal part.
        assert isinstance(jacobian, Diagonal | LowRank)
        self.slopes = np.broadcast_to(jacobian.entries.T, old.shape)
        gaps = old[:, :, None] - old[:, None]
        size = np.maximum(np.abs(old), np.abs(new))
        # For nearly tied values, the derivative is more accurate than the divided difference.
        self.differences = _ratio(
            new[:, :, None] - new[:, None],
            gaps,
            np.abs(gaps) > SQRT_EPSILON * (size[:, :, None] + size[:, None]),
            0.5 * (self.slopes[:, :, None] + self.slopes[:, None]),
        )
        self.base, self.active = 0.0, np.arange(old.shape[1])
        if old.shape[1] >= MIN_TRUNCATED_ORDER:
            diagonal = jacobian.diagonal().T
            kept = ((new != 0) | (diagonal != 0) | (self.slopes != 0)).any(axis=0)
            changed = ((new != old) | (diagonal != 1) | (self.slopes != 1)).any(axis=0)
            self.base = float(changed.sum() < kept.sum())
            self.active = np.flatnonzero(changed if self.base else kept)

    def active_rows(self, factors: Array) -> Array:
        """Rows of a symmetric array, such that they and their transpose add up to it."""
        rows = factors[:, self.active]
        rows[:, :, self.active] *= 0.5
        return rows

    def add_coupling(self, scaled: Array, rotated: Array, share: float) -> None:
        """Add to the diagonal of `scaled` what the spectrum's entries do to each other."""
        if isinstance(self.jacobian, Diagonal):
            return
        rows = np.arange(len(self.active))
        change = np.zeros((*rotated.shape[:-2], rotated.shape[-1]))
        change[..., self.active] = rotated[..., rows, self.active]
        response = self.jacobian.apply(change.mT).mT - self.slopes * change
        scaled[..., rows, self.active] += share * response[..., self.active]


def _ratio(top: Array, bottom: Array, safe: Array, limit: Array) -> Array:
    ratio = np.divide(top, bottom, out=np.array(limit, dtype=float), where=safe)
    return np.minimum(np.maximum(ratio, 0.0), 1.0)


def eigen_jacobian(
    old: Array, vectors: Array, new: Array, jacobian: BlockMatrix, skew: float
) -> Implicit:
    """The Jacobian of a prox that maps eigenvalues old → new and scales the skew part by `skew`.

    `jacobian` is that of the map on the spectrum, acting on (n, k).
    """
    n = old.shape[1]
    change = SpectrumChange(old, new, jacobian)
    factors = change.active_rows(change.differences - change.base)
    active = vectors[:, :, change.active]

    def product(v: Array) -> Array:
        matrices = to_matrices(v, n, n)
        symmetric = symmetric_part(matrices)
        rotated = active.mT @ symmetric @ vectors
        scaled = factors * rotated
        change.add_coupling(scaled, rotated, 0.5)
        half = active @ (scaled @ vectors.mT)
        result = half + half.mT
        if change.base != skew:
            result += (change.base - skew) * symmetric
        if skew:
            result += skew * matrices
        return to_columns(result)

    squares = vectors**2
    estimate = squares @ change.differences @ squares.mT
    # An entry off the diagonal is half symmetric and half skew.
    estimate = np.where(np.eye(n, dtype=bool), estimate, 0.5 * (estimate + skew))
    return Implicit(product, to_columns(np.minimum(estimate, 1.0)))


def singular_jacobian(
    left: Array, old: Array, right: Array, new: Array, jacobian: BlockMatrix
) -> tuple[Callable[[Array], Array], Array]:
    """The Jacobian at left·diag(old)·rightᵀ, of shape m × n with m ≤ n, and its estimated diagonal.

    Both are in terms of stacks of matrices, not of columns.
    """
    change = SpectrumChange(old, new, jacobian)
    sums = old[:, :, None] + old[:, None]
    turning = _ratio(new[:, :, None] + new[:, None], sums, sums > 0, change.differences)
    shrink = np.diagonal(turning, axis1=1, axis2=2)
    mean = 0.5 * (change.differences + turning)
    direct = change.active_rows(mean - change.base)
    crossed = change.active_rows(0.5 * (change.differences - turning))
    outside = (shrink - change.base)[:, change.active, None]
    active_left, active_right = left[:, :, change.active], right[:, :, change.active]

    def product(matrices: Array) -> Array:
        top = active_left.mT @ matrices
        rows, columns = top @ right, (matrices @ active_right).mT @ left
        scaled = direct * rows + crossed * columns - outside * rows
        change.add_coupling(scaled, rows, 1.0)
        result = active_left @ (scaled @ right.mT + outside * top)
        result += left @ (direct * columns + crossed * rows).mT @ active_right.mT
        return result + matrices if change.base else result

    left_squares, right_squares = left**2, right**2
    estimate = left_squares @ mean @ right_squares.mT
    estimate += (left_squares @ shrink[:, :, None]) * (1 - right_squares.sum(axis=2))[:, None]
    return product, np.clip(estimate, 0.0, 1.0)
