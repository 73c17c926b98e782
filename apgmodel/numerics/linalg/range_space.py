"""The matrices of a quadratic program, factored so that any active set is a small dense solve.

K = [H + τ, Eᵀ; E, −δ] holds the Hessian and the equalities. The other rows G enter through
M = G·K⁻¹·Gᵀ + δ, whose rows are computed when they are first active, and kept.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy  # loads its subpackages when they are first used

from ..._support import lazy_sparse as sp
from ..operators.base import Array, LinearMap
from ..operators.entries import Entries
from ..operators.matrices import Dense, Sparse
from .costs import CALL
from .sparse import Pattern

# δ, in units in which rows have length one: with and without pivoting.
DENSE_REGULARIZATION, SPARSE_REGULARIZATION = 1e-10, 1e-8
# Rounding in M, as a share of its diagonal.
ROUNDING = 1e-10
# Up to this order of K, a dense factorization costs less than planning a sparse one; and up to the
# second, less than a sparse one whose plan is kept.
LARGEST_DENSE, LARGEST_REPEATED = 350, 150
# A face has no flat direction if its `flatness` is at most this.
CURVED = 1e-2
# Up to this work, all of M is computed at once.
AT_ONCE = 100 * CALL


def is_best_dense(order: int, is_repeated: bool = False) -> bool:
    return order <= (LARGEST_REPEATED if is_repeated else LARGEST_DENSE)


def dense_factor_cost(order: int) -> float:
    return 60 * CALL + order**2 * (30 + 0.1 * order)


def _inverse_lengths(squares: Array) -> Array:
    return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))


def _sparse_map(rows: Entries, width: int) -> LinearMap:
    """Never dense, as a small `as_map` would be: it is applied once for each active row."""
    starts = np.concatenate([[0], rows.counts().cumsum()])
    return Sparse(sp.csr_array((rows.vals, rows.cols, starts), shape=(rows.height, width)))


class RangeSpace:
    """Works on variables divided by `columns`, and on rows scaled to length one in those."""

    def __init__(
        self,
        hessian: Array | Entries,
        rows: Array | Entries,
        equalities: int,
        columns: Array,
        tau: float,
        known: Pattern | None = None,
    ) -> None:
        """The first rows are the equalities. A sparse K shares a `known` pattern, if that fits."""
        self.tau, self._size = tau, len(columns)
        self.order, self.rank = len(columns) + equalities, len(columns) - equalities
        self.pattern: Pattern | None = None
        if isinstance(hessian, Entries) and isinstance(rows, Entries):
            self._plan_sparse(hessian, rows, columns, known)
        else:
            assert isinstance(hessian, np.ndarray) and isinstance(rows, np.ndarray)
            self._plan_dense(hessian, rows, columns)
        count = self.inequalities.shape[0]
        self._products, self._is_known = np.empty((count, count)), np.zeros(count, bool)
        self._is_complete = False

    def _regularization(self) -> Array:
        return np.repeat([self.tau, -self.delta], [self._size, self.order - self._size])

    def _plan_dense(self, hessian: Array, rows: Array, columns: Array) -> None:
        n, equalities, rows = self._size, self.order - self._size, rows * columns
        self.delta = DENSE_REGULARIZATION
        self.row_scale = _inverse_lengths(np.einsum("ij,ij->i", rows, rows))
        rows *= self.row_scale[:, None]
        self._values = kkt = np.diag(self._regularization())
        kkt[:n, :n] += hessian * columns * columns[:, None]
        kkt[n:, :n], kkt[:n, n:] = rows[:equalities], rows[:equalities].T
        self.inequalities: LinearMap = Dense(rows[equalities:])
        self._solve_cost = 0.3 * self.order**2

    def _plan_sparse(
        self, hessian: Entries, rows: Entries, columns: Array, known: Pattern | None
    ) -> None:
        n, equalities, each = self._size, self.order - self._size, np.arange(self.order)
        rows, upper = rows.merged(), hessian.keeping(hessian.rows <= hessian.cols)
        vals, self.delta = rows.vals * columns[rows.cols], SPARSE_REGULARIZATION
        self.row_scale = _inverse_lengths(np.bincount(rows.rows, vals * vals, rows.height))
        vals, end = vals * self.row_scale[rows.rows], np.searchsorted(rows.rows, equalities)
        shape = rows.height - equalities, n
        self._rows = Entries(shape[0], rows.rows[end:] - equalities, rows.cols[end:], vals[end:])
        self.inequalities = _sparse_map(self._rows, n)
        places = (
            self.order,
            np.concatenate([upper.rows, rows.cols[:end], each]),
            np.concatenate([upper.cols, rows.rows[:end] + n, each]),
        )
        diagonal, scales = self._regularization(), columns[upper.rows] * columns[upper.cols]
        self._values = np.concatenate([upper.vals * scales, vals[:end], diagonal])
        fits = known is not None and known.fits(*places)
        self.pattern = known if fits else Pattern(*places, np.sign(diagonal))
        self._solve_cost = 5 * CALL + 30 * len(self._values)

    def factor_cost(self, rival: float) -> float:
        return dense_factor_cost(self.order) if self.pattern is None else self.pattern.cost(rival)

    def factor(self) -> bool:
        if self.pattern is not None:
            self._solve = self.pattern.factor(self._values[:0], self.pattern.summed(self._values))
            return self._solve is not None
        *self._lu, failure = scipy.linalg.lapack.dgetrf(self._values.T, overwrite_a=True)
        return not failure

    def solve(self, side: Array) -> Array:
        """K⁻¹·side."""
        if self.pattern is not None:
            return self._solve(side)
        return scipy.linalg.lapack.dgetrs(*self._lu, side)[0]

    def flatness(self, chosen: Array) -> float:
        """About τ/(τ + the least curvature), on the face where the chosen rows are zero."""
        side, solution = self._probe
        if self.tau * np.abs(solution).max() > CURVED and len(chosen):
            values, change = self.inequalities.apply(solution), np.zeros(len(self._is_known))
            matrix = self.products(chosen)[:, chosen]
            change[chosen] = scipy.linalg.lapack.dposv(matrix, values[chosen])[1]
            side = side.copy()
            side[: self._size] -= self.inequalities.adjoint(change)
            solution = self.solve(side)[: self._size]
        return self.tau * float(np.abs(solution).max())

    @cached_property
    def _probe(self) -> tuple[Array, Array]:
        """A right side that no direction of a model is orthogonal to, and its solution."""
        side = np.zeros(self.order)
        side[: self._size] = np.sin(np.arange(1.0, self._size + 1) ** 2)
        return side, self.solve(side)[: self._size]

    def products_cost(self, chosen: Array) -> float:
        missing = 0 if self._is_complete else len(chosen) - np.count_nonzero(self._is_known[chosen])
        return missing * (self._solve_cost + 0.3 * self.inequalities.cost)

    def products(self, chosen: Array) -> Array:
        """These rows of M."""
        if not self._is_complete and len(missing := chosen[~self._is_known[chosen]]):
            self._is_complete = len(self._is_known) * self._solve_cost <= AT_ONCE
            self._compute(np.arange(len(self._is_known)) if self._is_complete else missing)
        return self._products[chosen]

    def _compute(self, chosen: Array) -> None:
        n, sides = self._size, np.zeros((len(chosen), self.order))
        if self.pattern is None:
            matrix = self.inequalities.explicit()
            sides[:, :n] = matrix[chosen]
            self._products[chosen] = (matrix @ self.solve(sides.T)[:n]).T
        else:
            rows = self._rows.take(chosen)
            sides[rows.rows, rows.cols] = rows.vals
            for number, side in zip(chosen, sides, strict=True):
                self._products[number] = self.inequalities.apply(self.solve(side)[:n])
        diagonal = np.abs(self._products[chosen, chosen])
        self._products[chosen, chosen] = diagonal * (1 + ROUNDING) + self.delta
        self._is_known[chosen] = True
