"""LDLᵀ column by column, by qdldl, with the checks that its binding leaves out.

Its `update` stops silently at a zero pivot, and keeps the later columns of the factor before.
It reads as many values as the first matrix had, whatever the new one's size, strides or pattern.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...._support import lazy_sparse as sp
from ...operators.base import Array, Matrix


class Simplicial:
    """`upper` is the upper triangle in canonical CSC form, with every diagonal entry stored."""

    def __init__(self, upper: Matrix) -> None:
        import qdldl

        # The identity cannot fail, so the ordering is kept whatever values come first.
        identity = np.zeros(upper.nnz)
        identity[upper.indptr[1:] - 1] = 1.0
        self._upper = sp.csc_matrix((identity, upper.indices, upper.indptr), shape=upper.shape)
        self._solver = qdldl.Solver(self._upper, upper=True)
        lower, _, self.order = self.factors()
        self.counts = np.diff(lower.indptr)
        self._last, self._probe = self.order[-1], np.zeros(len(self.order))
        self._probe[self._last] = 1.0
        self._last_inverse: float | None = 1.0

    def unchecked_solver(self, values: Array) -> Callable[[Array], Array]:
        self._upper.data[:], self._last_inverse = values, None
        self._solver.update(self._upper, upper=True)
        return self._solver.solve

    def factor(self, values: Array) -> bool:
        before = self._last_inverse
        # This solve reads every entry of the factor, and gives the inverse of the last pivot.
        # If that has changed, the factorization reached its end.
        column = self.unchecked_solver(values)(self._probe)
        inverse = float(column[self._last])
        is_whole = before not in (None, inverse) or self.factors()[1][-1] != 0
        is_sound = bool(is_whole and inverse and np.isfinite(column).all())
        self._last_inverse = inverse if is_sound else None
        return is_sound

    def solve(self, b: Array) -> Array:
        return self._solver.solve(b)

    def factors(self) -> tuple[Matrix, Array, Array]:
        """L below its unit diagonal, D and the order of the rows.

        After a zero pivot the rest of D is zero, and the later rows of L mean nothing.
        """
        return self._solver.factors()


def shifted_factors(matrix: Matrix, shift: float) -> tuple[Matrix, Array, Array]:
    """`Simplicial.factors` of M + shift·I, for a sparse symmetric M."""
    # A sum drops the entries that are zero, so the diagonal's values go in afterwards.
    upper = sp.csc_array(sp.triu(matrix, 1) + sp.eye_array(matrix.shape[0]))
    upper.sum_duplicates()
    upper.data[upper.indptr[1:] - 1] = matrix.diagonal() + shift
    ldl = Simplicial(upper)
    ldl.factor(upper.data)
    return ldl.factors()
