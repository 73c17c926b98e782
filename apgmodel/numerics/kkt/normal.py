"""The normal equations: M is formed in the space of the variables, and factored by Cholesky."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..linalg.cholesky import DefiniteSolver
from ..linalg.explicit import ExplicitMatrix
from ..linalg.terms import Term
from ..operators.algebra import Selection
from ..operators.base import Array
from ..operators.blocks import Diagonal, Whole
from ..operators.matrices import dense
from ..prices import CACHED, CALL, CHUNK
from .weighted_rows import row_count, weighted_rows


class NormalEquations:
    kept: frozenset[int] = frozenset()

    def __init__(self, diagonal: Array, terms: Sequence[Term]) -> None:
        self._solve = DefiniteSolver(dense_matrix(diagonal, terms))

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        return self._solve(b), {}


def dense_matrix(diagonal: Array, terms: Sequence[Term]) -> Array:
    n = len(diagonal)
    matrix, diagonal = np.zeros((n, n)), diagonal.copy()
    for term in terms:
        if term.is_diagonal:
            diagonal += term.map.column_squares(term.weight.diagonal().ravel())
        elif isinstance(term.weight, Whole):
            _add_form(matrix, term, term.weight)
        else:
            _add_term(matrix, diagonal, term, ExplicitMatrix.of(term.map))
    matrix.ravel()[:: n + 1] += diagonal
    return matrix


def _add_term(matrix: Array, diagonal: Array, term: Term, explicit: ExplicitMatrix) -> None:
    A, weight = explicit.matrix, term.weight
    if hasattr(weight, "gram"):
        matrix += weight.gram(explicit)
    elif explicit.is_dense and A.size <= CALL:
        # A pass over so few cells costs less than a call, so the way with the fewest calls wins.
        matrix += weight.apply(A.T.reshape(-1, *term.shape)).reshape(A.shape[::-1]) @ A
    elif isinstance(weight, Diagonal) and term.fixed:
        # The product is computed again only if the weights are not a multiple of the last ones.
        if (largest := weight.entries.max()) > 0:
            matrix += largest * explicit.derived(_gram, weight.entries.ravel() / largest)
    elif np.isfinite(row_count(term)) and (term.shape[1] > 16 or hasattr(weight, "entries")):
        for rows in weighted_rows(term, explicit, 0, diagonal):
            _add_rows(matrix, rows.explicit, rows.weights)
    else:
        stride = max(1, CHUNK // (4 * A.shape[0]))
        for start in range(0, len(matrix), stride):
            columns = dense(explicit.transpose[start : start + stride])
            products = weight.apply(columns.reshape(-1, *term.shape)).reshape(columns.shape)
            matrix[:, start : start + stride] += explicit.transpose @ products.T


def _gram(explicit: ExplicitMatrix, weights: Array) -> Array:
    gram = np.zeros((explicit.matrix.shape[1],) * 2)
    _add_rows(gram, explicit, weights)
    return gram


def _add_rows(matrix: Array, explicit: ExplicitMatrix, weights: Array) -> None:
    roots = np.sqrt(np.abs(weights))
    for accumulate, active in ((np.add, weights > 0), (np.subtract, weights < 0)):
        kept = np.flatnonzero(active)
        # A tall dense matrix is scaled a part at a time, so that it is never copied whole.
        stride = max(CACHED // len(matrix), 8 * len(matrix)) if explicit.is_dense else len(active)
        for start in range(0, len(kept), max(stride, 1)):
            part = kept[start : start + stride]
            rows = explicit.scaled_rows(roots, None if len(part) == len(active) else part)
            accumulate(matrix, dense(rows.T @ rows), out=matrix)


def _add_form(matrix: Array, term: Term, form: Whole) -> None:
    if not form.weight:
        return
    if isinstance(term.map, Selection) and (span := term.map.span):
        scale = term.map.scale
        matrix[span, span] += (form.weight * scale)[:, None] * dense(form.matrix) * scale
    else:
        matrix += form.weight * dense(ExplicitMatrix.of(term.map).congruent(form.matrix))
