"""The sparse route: LDLᵀ of [D + H, Bᵀ; B, −I], with B the rows times their weights' roots.

Rows stay unknowns of their own, so a dense one causes no fill, and the pattern is the same at
every step: a row that is not active is a row of zeros.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.base import Array, LinearMap
from ..operators.blocks import Whole
from .dual import gather_rows
from .factor import Factor
from .ldl import SparseLdl
from .primal import congruent
from .terms import Term
from .written import Written


class Augmented:
    """The upper triangle of the matrix, as pieces of triplets."""

    def __init__(
        self, diagonal: Array, terms: Sequence[Term], write: Callable[[LinearMap], Written]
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
            rows, cols, vals = group.written.triplets
            self.roots.append(np.sqrt(np.abs(group.weights)))
            self.places.append((cols, rows, self.size))
            values.append(vals * self.roots[-1][rows])
            pivots.append(np.where(group.weights < 0, 1.0, -1.0))
            self.spans.append(slice(self.size, self.size + len(group.weights)))
            self.size += len(group.weights)
        self.values = np.concatenate(values + pivots)

    def positions(self) -> tuple[Array, Array]:
        each = np.arange(self.size)
        rows = np.concatenate([*(rows for rows, _, _ in self.places), each])
        return rows, np.concatenate([*(cols + shift for _, cols, shift in self.places), each])


def _upper_triplets(written: Written, form: Whole) -> tuple[Array, Array, Array]:
    key = ("upper", id(form.matrix))
    if key not in written.memo:
        upper = sp.triu(sp.coo_array(congruent(written, form.matrix)))
        written.memo[key] = upper.row, upper.col, upper.data
    return written.memo[key]


class Pattern:
    """The ordering and the symbolic factorization, kept while the pattern stays the same."""

    def __init__(self, matrix: Augmented) -> None:
        self.places, size = matrix.places, matrix.size
        rows, cols = matrix.positions()
        cells, self._place = np.unique(cols.astype(np.int64) * size + rows, return_inverse=True)
        starts = np.searchsorted(cells, np.arange(size + 1) * size)
        upper = sp.csc_array((np.ones(len(cells)), cells % size, starts), shape=(size, size))
        self.size, self.ldl = size, SparseLdl(upper)

    def fits(self, matrix: Augmented) -> bool:
        return matrix.size == self.size and all(
            a is b or np.array_equal(a, b)
            for mine, theirs in zip(self.places, matrix.places, strict=True)
            for a, b in ((mine[0], theirs[0]), (mine[1], theirs[1]))
        )

    def factor(self, matrix: Augmented) -> bool:
        return self.ldl.factor(np.bincount(self._place, matrix.values))


class SparseFactor(Factor):
    def __init__(
        self, diagonal: Array, terms: Sequence[Term], matrix: Augmented, pattern: Pattern
    ) -> None:
        super().__init__(diagonal, terms)
        self._size, self._ldl = matrix.size, pattern.ldl if pattern.factor(matrix) else None
        parts = zip(matrix.groups, matrix.spans, matrix.roots, strict=True)
        self._rows = {g.source: (span, roots) for g, span, roots in parts if g.source is not None}
        self.kept = frozenset(self._rows)

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        side = np.zeros(self._size)
        side[: len(b)] = b
        for number, target in targets.items():
            span, roots = self._rows[number]
            side[span] = roots * target
        solution = side * np.nan if self._ldl is None else self._ldl.solve(side)
        found = {number: roots * solution[span] for number, (span, roots) in self._rows.items()}
        return solution[: len(b)], found
