"""The dense route in the active rows' space: Woodbury's identity around the diagonal."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.base import Array, LinearMap, Matrix
from ..operators.blocks import Whole
from ..operators.matrices import dense
from .cholesky import DefiniteSolver, indefinite_solver
from .explicit import ExplicitMatrix
from .factor import Factor
from .rows import WeightedRows, weighted_rows
from .terms import Term


def gather_rows(
    diagonal: Array,
    terms: Sequence[Term],
    write: Callable[[LinearMap], ExplicitMatrix],
    skipped: Container[int] = (),
) -> tuple[Array, list[WeightedRows]]:
    diagonal, rows = diagonal.copy(), []
    for number, term in enumerate(terms):
        if term.is_diagonal:
            diagonal += term.map.column_squares(term.weight.diagonal().ravel())
        elif number not in skipped and not isinstance(term.weight, Whole):
            rows += weighted_rows(term, write(term.map), number, diagonal)
    return diagonal, rows


class Dual(Factor):
    """With B the rows over the diagonal's root, solves (W⁻¹ + BBᵀ) z = B·b − target."""

    def __init__(
        self, diagonal: Array, terms: Sequence[Term], write: Callable[[LinearMap], ExplicitMatrix]
    ) -> None:
        super().__init__(diagonal, terms)
        diagonal, groups = gather_rows(diagonal, terms, write)
        self.kept = frozenset(rows.source for rows in groups if rows.source is not None)
        self._root = 1 / np.sqrt(diagonal)
        self._parts: list[tuple[WeightedRows, Array, Matrix, slice]] = []
        size = 0
        for rows in groups:
            active, matrix = np.flatnonzero(rows.weights), rows.explicit.matrix
            matrix = matrix if len(active) == len(rows.weights) else matrix[active]
            if rows.explicit.is_dense:
                matrix = matrix * self._root
            else:
                data = matrix.data * self._root[matrix.indices]
                matrix = sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
            self._parts.append((rows, active, matrix, slice(size, size + len(active))))
            size += len(active)
        schur, give = np.empty((size, size)), np.empty(size)
        for number, (rows, active, matrix, span) in enumerate(self._parts):
            give[span] = 1 / rows.weights[active]
            for _, _, other, other_span in self._parts[: number + 1]:
                schur[span, other_span] = block = dense(matrix @ other.T)
                schur[other_span, span] = block.T
        schur.ravel()[:: size + 1] += give
        self._size = size
        if size:
            self._solve = (DefiniteSolver if (give > 0).all() else indefinite_solver)(schur)

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        x, z, found = self._root * b, np.empty(self._size), {}
        for rows, active, matrix, span in self._parts:
            z[span] = matrix @ x
            if rows.source in targets:
                z[span] -= targets[rows.source][active]
        z = self._solve(z) if self._size else z
        for rows, active, matrix, span in self._parts:
            x = x - z[span] @ matrix
            if rows.source is not None:
                found[rows.source] = np.zeros(len(rows.weights))
                found[rows.source][active] = z[span]
        return self._root * x, found
