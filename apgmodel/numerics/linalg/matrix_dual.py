"""The dual route for semidefinite variables, whose blocks of M have a known inverse."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isqrt

import numpy as np

from ..._support import lazy_sparse as sp
from ..operators.algebra import Selection
from ..operators.base import Array, LinearMap
from ..operators.matrices import dense
from .cholesky import DefiniteSolver
from .congruence import Congruence
from .dual import gather_rows
from .explicit import ExplicitMatrix
from .factor import Factor
from .terms import Term


def invertible_blocks(size: int, terms: Sequence[Term]) -> dict[int, Selection]:
    """The congruences of symmetric matrices of entries, which share none.

    Each comes with the T for which its block's inverse is TᵀW⁻¹T.
    """
    uses, found = np.zeros(size, int), {}
    for term in terms:
        if isinstance(term.map, Selection) and isinstance(term.weight, Congruence):
            uses += np.bincount(term.map.index, minlength=size)
    for number, term in enumerate(terms):
        if isinstance(term.map, Selection) and isinstance(term.weight, Congruence):
            n = isqrt(term.shape[0])
            index, scale = (v.reshape(n, n, -1) for v in (term.map.index, term.map.scale))
            copies = (2 - np.eye(n))[:, :, None]
            is_symmetric = all((v == v.swapaxes(0, 1)).all() for v in (index, scale))
            if is_symmetric and (uses[index] == copies).all():
                found[number] = Selection(term.map.index, (1 / (copies * scale)).ravel(), size)
    return found


def outside_blocks(size: int, terms: Sequence[Term], blocks: dict[int, Selection]) -> list[Term]:
    """The terms, with those that select a block's entries made into plain rows."""
    inside = np.zeros(size, bool)
    for selection in blocks.values():
        inside[selection.index] = True
    return [
        replace(term, map=term.map.as_matrix)
        if number not in blocks and isinstance(term.map, Selection) and inside[term.map.index].any()
        else term
        for number, term in enumerate(terms)
    ]


class MatrixDual(Factor):
    """Solves (W⁻¹ + B·N⁻¹·Bᵀ) z = …, where N is the diagonal, or a block on a matrix's entries."""

    def __init__(
        self,
        diagonal: Array,
        terms: Sequence[Term],
        write: Callable[[LinearMap], ExplicitMatrix],
        blocks: dict[int, Selection],
    ) -> None:
        plain, terms = np.ones(len(diagonal)), outside_blocks(len(diagonal), terms, blocks)
        for selection in blocks.values():
            plain[selection.index] = 0.0
        super().__init__(diagonal * plain, terms)
        self._blocks = {}
        for number, selection in blocks.items():
            weight = terms[number].weight
            assert isinstance(weight, Congruence)
            inverse = Congruence(weight.root @ weight.root.mT, weight.root)
            self._blocks[number] = Term(selection, inverse, terms[number].shape)
        diagonal, self._groups = gather_rows(diagonal, terms, write, skipped=blocks)
        self._inverse = plain / diagonal
        sources = (rows.source for rows in self._groups if rows.source is not None)
        self.kept = frozenset([*sources, *blocks])
        self._rows = rows = self._stacked()
        weights = np.concatenate([group.weights for group in self._groups])
        schur = dense((rows.matrix * self._inverse) @ rows.transpose)
        for number, block in self._blocks.items():
            if number not in rows.memo:
                rows.memo[number] = ExplicitMatrix(block.map.explicit() @ rows.transpose)
            schur += block.weight.gram(rows.memo[number])  # type: ignore[attr-defined]
        schur.ravel()[:: len(schur) + 1] += 1 / np.where(weights == 0, 1e-200, weights)
        self._solve = DefiniteSolver(schur)

    def _stacked(self) -> ExplicitMatrix:
        """All rows as one matrix, which is kept with the first of them."""
        parts = [group.explicit for group in self._groups]
        known = parts[0].memo.get("stack")
        if known is None or known[0] != parts[1:]:
            stack = ExplicitMatrix(sp.vstack([sp.csr_array(part.matrix) for part in parts]))
            known = parts[0].memo["stack"] = parts[1:], stack
        return known[1]

    def _spread(self, b: Array) -> Array:
        return self._inverse * b + sum(block.apply(b) for block in self._blocks.values())

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        x = np.zeros(len(b))
        for number, block in self._blocks.items():
            x += block.map.adjoint(targets[number]) if number in targets else 0.0
        wanted = [targets.get(g.source, 0 * g.weights) for g in self._groups]  # type: ignore[arg-type]
        z = self._solve(self._rows.matrix @ (x + self._spread(b)) - np.concatenate(wanted))
        rest = b - self._rows.transpose @ z
        found = {number: block.map.apply(rest) for number, block in self._blocks.items()}
        ends = np.cumsum([len(group.weights) for group in self._groups])
        for group, part in zip(self._groups, np.split(z, ends[:-1]), strict=True):
            if group.source is not None:
                found[group.source] = part
        return x + self._spread(rest), found
