"""Norms of a matrix's singular values, and their balls."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..operators.base import Array
from ..operators.blocks import BlockMatrix, Implicit
from .affine import GraphAffine, Operand
from .base import Kernel, Step
from .graph import Graph
from .memo import Memo
from .spectra import MIN_TRUNCATED_ORDER, singular_jacobian, to_columns, to_matrices
from .spectral import Change, Spectral

# The Gram matrix gives the singular values above this share of the largest to eight digits or more.
RESOLVED = 1e-4


@dataclass(frozen=True)
class OfSingularValues(Spectral):
    """`inner` is the ℓ1 or ℓ∞ norm or the unit ball of one; the matrix is m × n.

    The eigenvectors of MMᵀ cost less than a singular value decomposition. They are enough
    whenever the values that they do not resolve are all erased or all left as they are.
    """

    m: int
    n: int
    rough: Memo[tuple[Array, Array]] = field(
        default_factory=Memo, init=False, compare=False, repr=False
    )
    exact: Memo[tuple[Array, Array, Array]] = field(
        default_factory=Memo, init=False, compare=False, repr=False
    )

    @property
    def restricted(self) -> bool:  # type: ignore[override]
        return self.inner.restricted

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 100.0 + min(self.m, self.n)

    def _wide(self, u: Array) -> Array:
        matrices = to_matrices(u, self.m, self.n)
        return matrices.mT if self.m > self.n else matrices

    def _columns(self, wide: Array) -> Array:
        return to_columns(wide.mT if self.m > self.n else wide)

    def spectrum(self, u: Array) -> Array:
        if not np.isfinite(u).all():
            return np.full((min(self.m, self.n), u.shape[1]), np.nan)
        return np.linalg.svd(self._wide(u), compute_uv=False).T

    def _factors(self, v: Array, change: Change) -> tuple[Array, Array, Array | None, Array]:
        """The left vectors, the old values, the right vectors if at hand, and the new values."""
        wide, size = self._wide(v), np.abs(v).max(axis=0)
        if wide.shape[1] >= MIN_TRUNCATED_ORDER and ((size > 1e-100) & (size < 1e100)).all():
            old, left = self.rough.get(v, lambda: _from_gram(wide))
            new, unresolved = change(old.T).T, _unresolved(old)
            if not new[unresolved].any() or (new == old)[unresolved].all():
                return left, old, None, new
        left, old, right = self.exact.get(v, lambda: _decomposition(wide))
        return left, old, right, change(old.T).T

    def mapped(self, v: Array, change: Change) -> Array:
        left, old, right, new = self._factors(v, change)
        kept, changed = (new != 0).any(axis=0), (new != old).any(axis=0)
        if not changed.any():
            return v.copy()
        wide = self._wide(v)
        # A correction that is larger than its result would leave rounding errors behind.
        correct = changed.sum() < kept.sum() and (old.max(axis=1) <= 4 * new.max(axis=1)).all()
        used, amounts = (changed, new - old) if correct else (kept, new)
        left = left[:, :, used]
        rows = left.mT @ wide / old[:, used, None] if right is None else right[:, :, used].mT
        result = (left * amounts[:, None, used]) @ rows
        point = self._columns(result + wide if correct else result)
        if not self.indicator:
            certain = new if right is not None else np.where(_unresolved(old), 0.0, new)
            if (self.inner.value(certain.T) == self.inner.value(new.T)).all():
                self.spectra.keep(point, certain.T)
        return point

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> BlockMatrix:
        left, old, right, new = self._factors(v, lambda old: self.inner.prox(old, step))
        if right is None:
            right = self._wide(v).mT @ left / old[:, None]
        jacobian = self.inner.prox_jacobian(old.T, step, new.T)
        product, estimate = singular_jacobian(left, old, right, new, jacobian)
        return Implicit(lambda u: self._columns(product(self._wide(u))), self._columns(estimate))

    def unit_ball(self) -> Kernel | None:
        ball = self.inner.unit_ball()
        return None if ball is None else OfSingularValues(ball, self.m, self.n)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        return self.inner.singular_value_graph(u.reshape(self.m, self.n, -1), graph)


def _from_gram(wide: Array) -> tuple[Array, Array]:
    """Rising singular values, those not resolved raised to a bound on them, and left vectors."""
    squares, left = np.linalg.eigh(wide @ wide.mT)
    values = np.sqrt(np.maximum(squares, 0.0))
    return np.maximum(values, RESOLVED * values[:, -1:]), left


def _unresolved(rising: Array) -> Array:
    return rising <= RESOLVED * rising[:, -1:]


def _decomposition(wide: Array) -> tuple[Array, Array, Array]:
    """NaN, not an exception, after an overflow."""
    k, m, n = wide.shape
    if not np.isfinite(wide).all():
        return np.full((k, m, m), np.nan), np.full((k, m), np.nan), np.full((k, n, m), np.nan)
    try:
        left, values, rows = np.linalg.svd(wide, full_matrices=False)
    except np.linalg.LinAlgError:
        # Divide and conquer fails to converge on rare matrices; the QR iteration does not.
        from scipy.linalg import svd

        parts = [svd(each, full_matrices=False, lapack_driver="gesvd") for each in wide]
        left, values, rows = (np.array(each) for each in zip(*parts, strict=True))
    return left, values, rows.mT
