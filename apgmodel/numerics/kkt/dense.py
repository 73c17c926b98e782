"""The dense routes. Each group of rows becomes a term AᵀV⁻¹A of one definite matrix M.

M is then factored in the space of the variables (`normal`), in that of the terms' rows (`low_rank`)
or by QR (`orthogonal`).
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import Protocol

import numpy as np

from ..linalg.cholesky import indefinite_solver
from ..linalg.terms import Term, summed_forms
from ..operators.algebra import Selection, add
from ..operators.base import Array
from ..operators.blocks import Diagonal
from ..operators.matrices import dense
from ..prices import ROUTINE
from . import costs
from .factor import Factor
from .low_rank import Woodbury, invertible_blocks, outside_blocks
from .matrix import KktMatrix
from .normal import NormalEquations, dense_matrix
from .orthogonal import Orthogonal, is_affordable

# Cholesky's method and QR need only this share of the regularization of D, to keep M definite.
DEFINITE_SHARE = 1e-4
# Linear rows of one kind share a term.
SPARSE, DENSE, BOUND, CURVED = range(4)


class DefiniteFactor(Protocol):
    # The terms whose rows are unknowns of their own, so that no huge weight multiplies their error.
    kept: frozenset[int]

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        """x with M·x = b + ΣAᵀW·target, and W(A·x − target) for each kept term.

        Only kept terms have targets, and a missing one is zero.
        """


class DenseRoute:
    def __init__(self, sample: KktMatrix) -> None:
        self._load(sample)
        size, terms = len(sample.diagonal), self._terms(sample, 1.0)
        self._can_use_qr = is_affordable(sum(term.map.shape[0] for term in terms), size)
        self.name, self.cost, self._blocks = _cheapest(size, terms)
        if self._groups:
            self.cost += ROUTINE * (1 + len(self._groups))

    def stabilized(self) -> DenseRoute | None:
        if self.name == "orthogonal" or not self._can_use_qr:
            return None
        orthogonal = copy(self)
        orthogonal.name = "orthogonal"
        return orthogonal

    def factor(self, matrix: KktMatrix, primal: float, dual: float) -> Factor:
        if has_new_rows := matrix.rows is not self._rows:
            self._load(matrix)
        terms = self._terms(matrix, dual)
        if has_new_rows and self._blocks:
            self._blocks = invertible_blocks(len(matrix.diagonal), terms)
        diagonal = matrix.diagonal + primal * (1.0 if self.name == "low rank" else DEFINITE_SHARE)
        inner: DefiniteFactor
        if self.name == "low rank":
            inner = Woodbury(diagonal, terms, self._blocks)
        else:
            inner = (NormalEquations if self.name == "normal" else Orthogonal)(diagonal, terms)
        solve = partial(_substitute, inner, len(diagonal), terms, self._groups)
        return Factor(matrix, solve, [True] * len(matrix.rows.barriers))

    def _load(self, matrix: KktMatrix) -> None:
        self._rows = rows = matrix.rows
        self._groups: list[Array] = []
        self._kinds: list[int] = []
        if rows.height:
            kinds = np.where(rows.matrix.is_sparse_row(), SPARSE, DENSE)
            kinds[matrix.is_bound()] = BOUND
            kinds[matrix.slopes.rows] = CURVED
            self._kinds = np.flatnonzero(np.bincount(kinds[: rows.linear])).tolist()
            self._groups = [np.flatnonzero(kinds[: rows.linear] == kind) for kind in self._kinds]
        self._groups += [np.arange(span.start, span.stop) for _, span in rows.cones]
        self._maps = [rows.matrix.take(group).as_map() for group in self._groups]

    def _terms(self, matrix: KktMatrix, dual: float) -> Sequence[Term]:
        """A term for each group of rows, and then those of H."""
        if not self._groups:
            return matrix.hessian
        terms, count = [], len(self._kinds)
        for kind, group, operator in zip(self._kinds, self._groups, self._maps, strict=False):
            if kind == CURVED:
                operator = add(operator, matrix.slopes.take(group).as_map(operator.shape[1]))
            weights = 1 / (matrix.scaling[group] + dual)
            terms.append(Term(operator, Diagonal(weights[None]), (1, len(group))))
        pairs = zip(self._maps[count:], matrix.rows.barriers, strict=True)
        terms += [Term(operator, barrier.weight(), barrier.shape) for operator, barrier in pairs]
        return terms + summed_forms(list(matrix.hessian))


def pivoted_factor(matrix: KktMatrix, primal: float, dual: float) -> Factor:
    """Dense LU of a small matrix with linear rows. It also solves for many right sides at once."""
    n, height = len(matrix.diagonal), matrix.rows.height
    whole = np.zeros((n + height, n + height))
    whole[:n, :n] = dense_matrix(matrix.diagonal + primal, matrix.hessian)
    if height:
        whole[n:, :n] = rows = dense(matrix.rows.map.explicit())
        whole[:n, n:], whole[n:, n:] = rows.T, np.diag(-matrix.scaling - dual)
    return Factor(matrix, indefinite_solver(whole))


def _cheapest(size: int, terms: Sequence[Term]) -> tuple[str, float, dict[int, Selection]]:
    """The route's name, its cost, and the blocks that the low-rank route should invert."""
    if not costs.can_be_written(terms):
        return "normal", np.inf, {}
    routes: list[tuple[str, float, dict[int, Selection]]]
    routes = [("normal", costs.normal_cost(size, terms), {})]
    if routes[0][1] >= ROUTINE:
        routes.append(("low rank", costs.low_rank_cost(size, terms), {}))
        if blocks := invertible_blocks(size, terms):
            cost = costs.low_rank_cost_with_blocks(
                size, outside_blocks(size, terms, blocks), blocks
            )
            routes.append(("low rank", cost, blocks))
    return min(routes, key=lambda route: route[1])


def _substitute(
    inner: DefiniteFactor, n: int, terms: Sequence[Term], groups: list[Array], side: Array
) -> Array:
    if not groups:
        return inner.substitute(side, {})[0]
    b, targets = side[:n], {number: side[n:][group] for number, group in enumerate(groups)}
    for number, target in targets.items():
        if number not in inner.kept:
            b = b + terms[number].map.adjoint(terms[number].weigh(target))
    x, found = inner.substitute(b, {i: t for i, t in targets.items() if i in inner.kept})
    z = np.empty(len(side))
    z[:n] = x
    for number, (group, term) in enumerate(zip(groups, terms, strict=False)):
        if number not in inner.kept:
            found[number] = term.weigh(term.map.apply(x) - targets[number])
        z[n:][group] = found[number]
    return z
