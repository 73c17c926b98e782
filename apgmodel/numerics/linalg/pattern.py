"""Factors symmetric matrices that are given as values at fixed places of the upper triangle."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.base import Array
from ..operators.matrices import Sparse
from ..prices import ENTRY
from .cholesky import indefinite_solver
from .ldl import SparseLdl
from .ldl.indexing import run_starts

# Up to this order dense LU is as quick as LDLᵀ, and its pivoting saves badly scaled models steps.
LARGEST_DENSE = 70
# A sparse LU factorization with pivoting takes some 30 times as long as LDLᵀ, or far more if rows
# are long. So it is offered only if LDLᵀ, and writing the fill that it may cause, cost this little.
LARGEST_PIVOTED = 2e8
# A few units of rounding, as a share of the terms that are summed into a pivot.
PIVOT_MARGIN = 5e-16

# LDLᵀ; LDLᵀ with margins on the negative pivots; and LU with pivoting.
Method = Literal["sparse", "guarded", "pivoted"]


class Pattern:
    """The places of a matrix's entries, which may repeat, and the factorization that they share."""

    def __init__(self, size: int, rows: Array, cols: Array, signs: Array | None = None) -> None:
        self.size = size
        self._cells = cols.astype(np.int64) * size + rows
        self.ldl: SparseLdl | None = None
        if size > LARGEST_DENSE:
            # The places come in sorted runs, which a stable sort merges quickly.
            order = self._cells.argsort(kind="stable")
            ordered = self._cells[order]
            is_first = run_starts(ordered)
            cells, self._cells[order] = ordered[is_first], is_first.cumsum() - 1
            starts = np.searchsorted(cells, np.arange(size + 1) * size)
            self._upper = sp.csc_array((np.ones(len(cells)), cells % size, starts), (size, size))
            self.ldl = SparseLdl(self._upper, signs)

    def cost(self, rival: float) -> float:
        return self.size**3 if self.ldl is None else self.ldl.cost(rival)

    @property
    def can_pivot(self) -> bool:
        if self.ldl is None or self.ldl.cost(np.inf) > LARGEST_PIVOTED:
            return False
        counts = np.diff(self._upper.indptr) + np.bincount(self._upper.indices)
        # Pivoting may fill in the square of each row. SuperLU orders the very long ones last.
        return ENTRY * (counts[counts < 10 * self.size**0.5] ** 2.0).sum() <= LARGEST_PIVOTED

    def summed(self, values: Array) -> Array:
        """The values of the last places, summed by cell, as the `constants` of `factor`."""
        cells = self._cells[len(self._cells) - len(values) :]
        count = self.size**2 if self.ldl is None else len(self._upper.data)
        return np.bincount(cells, values, count).astype(float, copy=False)

    def factor(
        self, values: Array, constants: Array, method: Method, is_checked: bool
    ) -> Callable[[Array], Array] | None:
        """Takes the values of the first places. Returns the solver, or None after a breakdown."""
        total = constants.copy()
        np.add.at(total, self._cells[: len(values)], values)
        if self.ldl is None:
            lower = total.reshape(self.size, self.size)
            matrix = lower + lower.T
            matrix.ravel()[:: self.size + 1] = lower.diagonal()
            return indefinite_solver(matrix)
        if method == "guarded":
            self._add_margins(total)
        if method != "pivoted":
            return self.ldl.solver(total, is_checked)
        self._upper.data[:] = total
        matrix = sp.csc_array(self._upper + sp.triu(self._upper, 1).T)
        try:
            return sp.linalg.splu(matrix).solve
        except RuntimeError:  # SuperLU's word for a singular matrix
            return None

    def _add_margins(self, values: Array) -> None:
        """Lowers each negative diagonal entry by `PIVOT_MARGIN` times Σⱼ aᵢⱼ²/dⱼ.

        Eliminating a row's variables subtracts that sum from its pivot. If the row depends on
        earlier rows the sum cancels again, and without the margin only rounding error is left.
        """
        squares, places, is_leaf = self._margin_layout
        diagonal = values[places]
        np.multiply(values, values, out=squares.matrix.data)
        squares.matrix.data[places] = 0.0

        def updates(inverse_pivots: Array) -> Array:
            return squares.apply(inverse_pivots) + squares.adjoint(inverse_pivots)

        # Leaves are eliminated first, and nothing cancels what they add to a variable's pivot.
        pivots = np.abs(diagonal) + updates(is_leaf / np.abs(diagonal))
        values[places] -= PIVOT_MARGIN * updates(1 / pivots) * ((diagonal < 0) & ~is_leaf)

    @cached_property
    def _margin_layout(self) -> tuple[Sparse, Array, Array]:
        """Room for the squared entries, the diagonal's places, and a mask of the leaves.

        A leaf is a row with one entry besides its diagonal, such as a bound.
        """
        upper = self._upper
        is_leaf = np.diff(upper.indptr) + np.bincount(upper.indices) == 3
        return Sparse(upper.T), upper.indptr[1:] - 1, is_leaf
