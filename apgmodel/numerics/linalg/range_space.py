"""The matrices of a quadratic program, factored so that any active set is a small dense solve.

K = [H + τ, Eᵀ; E, −δ] holds the Hessian and the equalities. The other rows G enter through
M = G·K⁻¹·Gᵀ + δ, whose rows are computed when they are first active, and kept.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy  # loads its subpackages when they are first used

from ..._support import lazy_sparse as sp
from ..operators.base import Array, Matrix
from ..operators.matrices import dense, stored
from .costs import CALL
from .ldl import SparseLdl

# δ, in units in which rows have length one: with and without pivoting.
DENSE_REGULARIZATION, SPARSE_REGULARIZATION = 1e-10, 1e-8
# Rounding in M, as a share of its diagonal.
ROUNDING = 1e-12
# Up to this order of K, a dense factorization costs less than setting up a sparse one.
LARGEST_DENSE = 350
# A face has no flat direction if its `flatness` is at most this.
CURVED = 1e-2
# Up to this work, all of M is computed at once.
AT_ONCE = 100 * CALL


def is_best_dense(order: int) -> bool:
    return order <= LARGEST_DENSE


def dense_factor_cost(order: int) -> float:
    return 60 * CALL + order**2 * (30 + 0.1 * order)


class RangeSpace:
    """Works on variables divided by `columns`, and on rows scaled to length one in those."""

    def __init__(
        self, hessian: Matrix, rows: Matrix, equalities: int, columns: Array, tau: float
    ) -> None:
        """The first rows are the equalities. Both matrices are dense, or both sparse."""
        self.tau, self._size = tau, len(columns)
        self.order, self.rank = len(columns) + equalities, len(columns) - equalities
        self.is_dense = isinstance(rows, np.ndarray)
        self.delta = DENSE_REGULARIZATION if self.is_dense else SPARSE_REGULARIZATION
        lengths = np.sqrt((rows * rows) @ (columns * columns))
        self.row_scale = 1 / np.where(lengths > 0, lengths, 1.0)
        rows = rows * columns * self.row_scale[:, None]
        hessian = hessian * columns * columns[:, None]
        rows = rows if self.is_dense else sp.csr_array(rows)
        self._matrix = rows[equalities:]
        self.inequalities = stored(self._matrix)
        (self._plan_dense if self.is_dense else self._plan_sparse)(hessian, rows[:equalities])
        count = self._matrix.shape[0]
        self._products, self._is_known = np.empty((count, count)), np.zeros(count, bool)
        self.is_factored, self._is_complete = False, False

    def _regularization(self) -> Array:
        return np.repeat([self.tau, -self.delta], [self._size, self.order - self._size])

    def _plan_dense(self, hessian: Array, equalities: Array) -> None:
        n, self._kkt = self._size, np.diag(self._regularization())
        self._kkt[:n, :n] += hessian
        self._kkt[n:, :n], self._kkt[:n, n:] = equalities, equalities.T
        self._solve_cost = 0.3 * self.order**2

    def _plan_sparse(self, hessian: Matrix, equalities: Matrix) -> None:
        each, upper, lower = (
            np.arange(self.order),
            sp.triu(hessian, format="coo"),
            equalities.tocoo(),
        )
        rows = np.concatenate([upper.row, lower.col, each])
        cols = np.concatenate([upper.col, lower.row + self._size, each])
        values = np.concatenate([upper.data, lower.data, self._regularization()])
        self._kkt = sp.csc_array((values, (rows, cols)), shape=(self.order, self.order))
        self._kkt.sum_duplicates()
        self._ldl = SparseLdl(self._kkt, np.sign(self._regularization()))
        self._solve_cost = 10 * CALL + 30 * self._kkt.nnz

    def factor_cost(self, rival: float) -> float:
        return dense_factor_cost(self.order) if self.is_dense else self._ldl.cost(rival)

    def factor(self) -> bool:
        if self.is_dense:
            *self._lu, failure = scipy.linalg.lapack.dgetrf(self._kkt.T, overwrite_a=True)
            self.is_factored = not failure
        else:
            self.is_factored = self._ldl.factor(self._kkt.data)
        return self.is_factored

    def solve(self, side: Array) -> Array:
        """K⁻¹·side."""
        if self.is_dense:
            return scipy.linalg.lapack.dgetrs(*self._lu, side)[0]
        return self._ldl.solve(side)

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
        sides[:, :n] = dense(self._matrix[chosen])
        solved = self.solve(sides.T) if self.is_dense else np.array([*map(self.solve, sides)]).T
        self._products[chosen] = (self._matrix @ solved[:n]).T
        diagonal = np.abs(self._products[chosen, chosen])
        self._products[chosen, chosen] = diagonal * (1 + ROUNDING) + self.delta
        self._is_known[chosen] = True
