"""The iterative routes: conjugate gradients on D + H, with a preconditioner for a factor.

Conjugate gradients are slow to find a direction that is far flatter than the rest. So where such a
direction matters, the columns among which it is likeliest are factored exactly. In a small system
that is all of them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._support.machine import TINY
from ..linalg.cholesky import definite_inverse
from ..linalg.terms import Term
from ..operators.algebra import compose, from_entries
from ..operators.base import Array
from ..operators.blocks import Diagonal, LowRank
from ..prices import BLAS, INDEXED
from . import costs
from .factor import Factor
from .krylov import CgIterate, conjugate_gradients
from .matrix import KktMatrix
from .normal import dense_matrix

# Factoring those columns may cost this much, or as much as this many products, whichever is more.
BLOCK_COST, BLOCK_PRODUCTS = 1.5e7, 2.0
# Forming the block takes this many multiply-adds for each row of a weight known only by products.
IMPLICIT_COST = 10.0
# The most products that the estimate of a decrement may take.
DECREMENT_PRODUCTS = 300
# The remaining residual is assumed to lie along a direction this many times flatter than any seen.
UNSEEN_FLATNESS = 100.0


def diagonal_factor(matrix: KktMatrix, most_products: float) -> Factor:
    """Jacobi's preconditioner, for `Factor.solve_definite`."""
    inverse = 1 / (matrix.diagonal + sum(term.diagonal() for term in matrix.hessian))
    return Factor(matrix, lambda b: inverse * b, is_direct=False, most_products=int(most_products))


def decrement(
    diagonal: Array, terms: Sequence[Term], r: Array, limit: float
) -> tuple[float, Array]:
    """An estimate of rᵀ(D + H)⁻¹r from above, and about (D + H)⁻¹r.

    The estimate is only as exact as the comparison with `limit` needs.
    """

    def estimate(here: CgIterate) -> float:
        return (
            here.gain
            if here.gain > limit
            else here.gain + UNSEEN_FLATNESS * here.flatness * here.energy
        )

    found = conjugate_gradients(
        KktMatrix(diagonal, terms).product_and_curvature,
        _block_preconditioner(diagonal, terms),
        r,
        DECREMENT_PRODUCTS,
        lambda here: here.gain > limit or estimate(here) <= limit,
    )
    if found.flat_direction is not None:
        return np.inf, found.flat_direction
    return estimate(found), found.x


def _block_preconditioner(diagonal: Array, terms: Sequence[Term]) -> Callable[[Array], Array]:
    size = len(diagonal)
    own = diagonal + sum(term.diagonal() for term in terms if term.is_diagonal)
    coupled = [term for term in terms if not term.is_diagonal]
    rows = sum(_row_cost(term) for term in coupled)
    budget = max(BLOCK_COST, BLOCK_PRODUCTS * costs.product_cost(size, terms))
    most = int(min((budget / (rows + 1)) ** 0.5, budget ** (1 / 3)))
    if size <= most and np.isfinite(sum(term.map.entries for term in coupled)):
        return definite_inverse(dense_matrix(own, coupled))
    shared = sum((term.diagonal() for term in coupled), np.zeros(size))
    inverse = 1 / (own + shared)
    # An entry with enough curvature of its own is in no flat direction.
    chosen = np.flatnonzero(own < 1e-2 * shared)
    if len(chosen) > most:
        chosen = np.sort(chosen[np.argsort(-_constancy(coupled)[chosen])[:most]])
    parts = [_restricted(term, chosen, budget) for term in coupled] if len(chosen) > 1 else [None]
    if any(part is None for part in parts):
        return lambda r: inverse * r
    block = dense_matrix(own[chosen], [part for part in parts if part])
    solve = definite_inverse(block)

    def precondition(r: Array) -> Array:
        z = inverse * r
        z[chosen] = solve(r[chosen])
        return z

    return precondition


def _row_cost(term: Term) -> float:
    """The term's work for each entry of the block."""
    height, width = term.map.shape
    if not isinstance(term.weight, Diagonal | LowRank):
        return height * IMPLICIT_COST
    return min(BLAS * height, INDEXED * term.map.entries / width)


def _constancy(terms: Sequence[Term]) -> Array:
    """How near each column is to a constant one, as dates, years and coordinates are."""
    operator = max((term.map for term in terms), key=lambda each: each.cost)
    ones = np.ones(operator.shape[0])
    return operator.adjoint(ones) ** 2 / (operator.column_squares(ones) + TINY)


def _restricted(term: Term, columns: Array, budget: float) -> Term | None:
    operator, size = term.map.columns(columns), term.map.shape[1]
    if operator is None and INDEXED * term.map.entries <= budget:
        count = len(columns)
        place = from_entries(columns, np.arange(count), np.ones(count), (size, count))
        operator = compose(term.map, place)
    return None if operator is None else replace(term, map=operator, fixed=False)
