"""The low-rank route: Woodbury's identity, for a matrix with fewer weighted rows than variables.

M = N + BᵀWB, where N is easy to invert: it is diagonal, or the barrier's block on the entries of a
semidefinite variable. Only W⁻¹ + B·N⁻¹·Bᵀ is factored, over the rows whose weight is not zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import isqrt

import numpy as np

from ..._support import lazy_sparse as sp
from ..linalg.cholesky import DefiniteSolver, indefinite_solver
from ..linalg.congruence import Congruence
from ..linalg.explicit import ExplicitMatrix
from ..linalg.terms import Term
from ..operators.algebra import Selection
from ..operators.base import Array, Matrix
from ..operators.matrices import dense
from .weighted_rows import WeightedRows, gather_rows


def invertible_blocks(size: int, terms: Sequence[Term]) -> dict[int, Selection]:
    """The terms that are congruences of symmetric matrix variables and share no entry.

    Each comes with the T for which its block's inverse is TᵀW⁻¹T.
    """
    candidates = [
        (number, term.map, isqrt(term.shape[0]))
        for number, term in enumerate(terms)
        if isinstance(term.map, Selection) and isinstance(term.weight, Congruence)
    ]
    uses, found = np.zeros(size, int), {}
    for _, selection, _ in candidates:
        uses += np.bincount(selection.index, minlength=size)
    for number, selection, n in candidates:
        index, scale = (v.reshape(n, n, -1) for v in (selection.index, selection.scale))
        copies = (2 - np.eye(n))[:, :, None]
        is_symmetric = all((v == v.swapaxes(0, 1)).all() for v in (index, scale))
        if is_symmetric and (uses[index] == copies).all():
            found[number] = Selection(selection.index, (1 / (copies * scale)).ravel(), size)
    return found


def outside_blocks(size: int, terms: Sequence[Term], blocks: dict[int, Selection]) -> list[Term]:
    """The terms, with the others that select a block's entries made into plain rows."""
    inside = np.zeros(size, bool)
    for selection in blocks.values():
        inside[selection.index] = True
    return [
        replace(term, map=term.map.as_matrix)
        if number not in blocks and isinstance(term.map, Selection) and inside[term.map.index].any()
        else term
        for number, term in enumerate(terms)
    ]


class Woodbury:
    def __init__(
        self, diagonal: Array, terms: Sequence[Term], blocks: dict[int, Selection]
    ) -> None:
        terms = outside_blocks(len(diagonal), terms, blocks) if blocks else terms
        diagonal, groups = gather_rows(diagonal, terms, skipped=blocks)
        self.kept = frozenset([*(g.source for g in groups if g.source is not None), *blocks])
        self._inverse, self._blocks = 1 / diagonal, {}
        for number, selection in blocks.items():
            weight = terms[number].weight
            assert isinstance(weight, Congruence)
            self._inverse[selection.index] = 0.0
            self._blocks[number] = Term(selection, weight.inverse(), terms[number].shape)
        # Each group with the numbers of its active rows, those rows, and their place among all.
        self._parts: list[tuple[WeightedRows, Array, Matrix, slice]] = []
        self._size = 0
        for group in groups:
            # The blocks' products are planned for one pattern, so beside them every row stays.
            active = np.flatnonzero((group.weights != 0) | bool(blocks))
            matrix, span = group.explicit.matrix, slice(self._size, self._size + len(active))
            matrix = matrix if len(active) == len(group.weights) else matrix[active]
            self._parts.append((group, active, matrix, span))
            self._size = span.stop
        if self._size:
            weights = np.concatenate([group.weights[active] for group, active, *_ in self._parts])
            schur = self._row_products()
            schur.ravel()[:: self._size + 1] += 1 / np.where(weights == 0, 1e-200, weights)
            self._solve = (DefiniteSolver if (weights >= 0).all() else indefinite_solver)(schur)

    def _row_products(self) -> Array:
        """B·N⁻¹·Bᵀ."""
        schur, root = np.empty((self._size, self._size)), np.sqrt(self._inverse)
        scaled = [(_scaled_columns(matrix, root), span) for _, _, matrix, span in self._parts]
        for number, (matrix, span) in enumerate(scaled):
            for other, other_span in scaled[: number + 1]:
                schur[span, other_span] = block = dense(matrix @ other.T)
                schur[other_span, span] = block.T
        if self._blocks:
            first, *others = (group.explicit for group, *_ in self._parts)
            columns = first.derived(_stacked_columns, *others)
            for term in self._blocks.values():
                assert isinstance(term.weight, Congruence)
                schur += term.weight.gram(ExplicitMatrix.of(term.map).derived(_times, columns))
        return schur

    def _divided(self, b: Array) -> Array:
        """N⁻¹b."""
        return sum((block.apply(b) for block in self._blocks.values()), self._inverse * b)

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        start = sum(t.map.adjoint(targets[i]) for i, t in self._blocks.items() if i in targets)
        x, z, found = start + self._divided(b), np.empty(self._size), {}
        for group, active, matrix, span in self._parts:
            z[span] = matrix @ x
            if group.source in targets:
                z[span] -= targets[group.source][active]
        z = self._solve(z) if self._size else z
        for group, active, matrix, span in self._parts:
            b = b - z[span] @ matrix
            if group.source is not None:
                found[group.source] = np.zeros(len(group.weights))
                found[group.source][active] = z[span]
        found |= {number: block.map.apply(b) for number, block in self._blocks.items()}
        return start + self._divided(b), found


def _stacked_columns(*parts: ExplicitMatrix) -> Matrix:
    return sp.vstack([sp.csr_array(part.matrix) for part in parts]).T.tocsr()


def _times(left: ExplicitMatrix, right: Matrix) -> ExplicitMatrix:
    return ExplicitMatrix(sp.csr_array(left.matrix) @ right)


def _scaled_columns(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    data = matrix.data * factors[matrix.indices]
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
