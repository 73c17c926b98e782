"""The sparse route: LDLᵀ of [D + H, Bᵀ; B, −I], with B the rows times their weights' roots.

Rows stay unknowns of their own, so a dense one causes no fill, and the pattern is the same at
every step: a row that is not active is a row of zeros.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.base import Array, LinearMap
from ..operators.blocks import Whole
from ..operators.entries import Entries
from .cholesky import indefinite_solver
from .dual import gather_rows
from .explicit import ExplicitMatrix
from .factor import Factor
from .ldl import SparseLdl
from .primal import congruent
from .terms import Term

# Up to this order a dense LU factorization is as quick, and it pivots.
LARGEST_DENSE = 70
# A sparse LU factorization with pivoting takes some 30 times as long as LDLᵀ, or far more if rows
# are long. So it is offered only up to this cost of LDLᵀ, and this estimate of its fill.
LARGEST_PIVOTED, MOST_PIVOTED_FILL = 2e8, 5e6
# It keeps a diagonal pivot that is this share of its column's largest entry.
PIVOT_THRESHOLD = 0.01


class Augmented:
    """The upper triangle of the matrix, as pieces of triplets."""

    def __init__(
        self, diagonal: Array, terms: Sequence[Term], write: Callable[[LinearMap], ExplicitMatrix]
    ) -> None:
        diagonal, self.groups = gather_rows(diagonal, terms, write)
        self.size = len(diagonal)
        self.places: list[tuple[Array, Array, int]] = []
        self.spans, self.roots, values, pivots = [], [], [], [diagonal]
        for term in terms:
            if isinstance(term.weight, Whole):
                rows, cols, vals = _upper_triplets(write(term.map), term.weight)
                self.places.append((rows, cols, 0))
                values.append(term.weight.weight * vals)
        for group in self.groups:
            rows, cols, vals = group.explicit.triplets
            self.roots.append(np.sqrt(np.abs(group.weights)))
            self.places.append((cols, rows, self.size))
            values.append(vals * self.roots[-1][rows])
            pivots.append(np.where(group.weights < 0, 1.0, -1.0))
            self.spans.append(slice(self.size, self.size + len(group.weights)))
            self.size += len(group.weights)
        self.values = np.concatenate(values + pivots)
        self.signs = np.concatenate([np.ones(len(diagonal)), *pivots[1:]])

    def positions(self) -> tuple[Array, Array]:
        each = np.arange(self.size)
        rows = np.concatenate([*(rows for rows, _, _ in self.places), each])
        return rows, np.concatenate([*(cols + shift for _, cols, shift in self.places), each])


def _upper_triplets(explicit: ExplicitMatrix, form: Whole) -> tuple[Array, Array, Array]:
    key = ("upper", id(form.matrix))
    if key not in explicit.memo:
        entries = Entries.of(congruent(explicit, form.matrix))
        upper = entries.keeping(entries.rows <= entries.cols)
        explicit.memo[key] = upper.rows, upper.cols, upper.vals
    return explicit.memo[key]


class Pattern:
    """The places of a matrix's entries, which may repeat, and the factorization that they share."""

    def __init__(self, size: int, rows: Array, cols: Array, signs: Array | None = None) -> None:
        self.size, self.rows, self.cols = size, rows, cols
        self._cells = cols.astype(np.int64) * size + rows
        self.solve: Callable[[Array], Array] = _no_solution
        self.ldl: SparseLdl | None = None
        if size > LARGEST_DENSE:
            cells, self._cells = np.unique(self._cells, return_inverse=True)
            starts = np.searchsorted(cells, np.arange(size + 1) * size)
            self._upper = sp.csc_array((np.ones(len(cells)), cells % size, starts), (size, size))
            self.ldl = SparseLdl(self._upper, signs)

    def fits(self, size: int, rows: Array, cols: Array) -> bool:
        is_same = size == self.size and np.array_equal(rows, self.rows)
        return is_same and np.array_equal(cols, self.cols)

    def cost(self, rival: float) -> float:
        return self.size**3 if self.ldl is None else self.ldl.cost(rival)

    @property
    def can_pivot(self) -> bool:
        if self.ldl is None or self.ldl.cost(np.inf) > LARGEST_PIVOTED:
            return False
        counts = np.diff(self._upper.indptr) + np.bincount(self._upper.indices)
        # Pivoting may fill in the square of each row. SuperLU orders the very long ones last.
        return (counts[counts < 10 * self.size**0.5] ** 2.0).sum() <= MOST_PIVOTED_FILL

    def factor(self, values: Array, pivoting: bool = False) -> bool:
        """Sets `solve`, which gives NaN after a failure."""
        if self.ldl is None:
            lower = np.bincount(self._cells, values, self.size**2).reshape(self.size, self.size)
            matrix = lower + lower.T
            np.fill_diagonal(matrix, lower.diagonal())
            self.solve = indefinite_solver(matrix)
            return True
        values, self.solve = np.bincount(self._cells, values), _no_solution
        if pivoting:
            self._upper.data[:] = values
            matrix = sp.csc_array(self._upper + sp.triu(self._upper, 1).T)
            # SuperLU's word for a singular matrix.
            with suppress(RuntimeError):
                self.solve = sp.linalg.splu(matrix, diag_pivot_thresh=PIVOT_THRESHOLD).solve
        elif self.ldl.factor(values):
            self.solve = self.ldl.solve
        return self.solve is not _no_solution


def _no_solution(b: Array) -> Array:
    return np.full(len(b), np.nan)


class SparseFactor(Factor):
    def __init__(
        self, diagonal: Array, terms: Sequence[Term], matrix: Augmented, pattern: Pattern
    ) -> None:
        super().__init__(diagonal, terms)
        pattern.factor(matrix.values)
        self._size, self._solve = matrix.size, pattern.solve
        parts = zip(matrix.groups, matrix.spans, matrix.roots, strict=True)
        self._rows = {g.source: (span, roots) for g, span, roots in parts if g.source is not None}
        self.kept = frozenset(self._rows)

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        side = np.zeros(self._size)
        side[: len(b)] = b
        for number, target in targets.items():
            span, roots = self._rows[number]
            side[span] = roots * target
        solution = self._solve(side)
        found = {number: roots * solution[span] for number, (span, roots) in self._rows.items()}
        return solution[: len(b)], found
