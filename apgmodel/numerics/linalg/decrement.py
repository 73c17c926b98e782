"""Estimates rᵀM⁻¹r for M = diag + Σ terms, at the cost of a few products.

Conjugate gradients approach it from below, and are slow to find a direction that is far flatter
than the rest. So the columns among which such a direction is likeliest are factored exactly, as
the preconditioner; in a small system that is all of them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..operators.algebra import compose, from_entries
from ..operators.base import Array
from ..operators.blocks import Diagonal, LowRank
from . import costs
from .cholesky import definite_inverse
from .primal import dense_matrix
from .system import NewtonSystem
from .terms import Term

# The exact block may cost this much, or as much as this many products, whichever is more.
BLOCK_COST, BLOCK_PRODUCTS = 1.5e7, 2.0
# A product with a weight that is known by products alone, in multiply-adds for each row.
IMPLICIT_COST = 100.0
MOST_PRODUCTS = 300
# What is left of the residual is assumed to lie along a direction this much flatter than any seen.
SAFETY = 100.0


def decrement(
    diagonal: Array, terms: Sequence[Term], r: Array, limit: float
) -> tuple[float, Array]:
    """An estimate from above, and about M⁻¹r. It is only as exact as comparing to `limit` needs."""
    precondition = _preconditioner(diagonal, terms)
    x, found, flatness = np.zeros(len(r)), 0.0, 1.0
    direction = precondition(r)
    energy = float(r @ direction)
    for _ in range(MOST_PRODUCTS):
        if energy == 0:
            break
        # Summed term by term, the curvature keeps its digits where the images nearly cancel.
        images = [term.map.apply(direction) for term in terms]
        weighted = [term.weigh(image) for term, image in zip(terms, images, strict=True)]
        curvature = float(direction @ (diagonal * direction))
        curvature += sum(float(a @ b) for a, b in zip(images, weighted, strict=True))
        if not curvature > 0:
            return np.inf, direction
        step = energy / curvature
        x, found, flatness = x + step * direction, found + step * energy, max(flatness, step)
        if found > limit:
            return found, x
        parts = (term.map.adjoint(part) for term, part in zip(terms, weighted, strict=True))
        r = r - step * sum(parts, diagonal * direction)
        z = precondition(r)
        last, energy = energy, abs(float(r @ z))
        if found + SAFETY * flatness * energy <= limit:
            break
        direction = z + (energy / last) * direction
    return found + SAFETY * flatness * energy, x


def _preconditioner(diagonal: Array, terms: Sequence[Term]) -> Callable[[Array], Array]:
    size = len(diagonal)
    own = diagonal + sum(term.diagonal() for term in terms if term.is_diagonal)
    coupled = [term for term in terms if not term.is_diagonal]
    rows = sum(_row_cost(term) for term in coupled)
    budget = max(BLOCK_COST, BLOCK_PRODUCTS * costs.product_cost(size, terms))
    most = int(min((budget / (rows + 1)) ** 0.5, budget ** (1 / 3)))
    if size <= most and np.isfinite(sum(term.map.entries for term in coupled)):
        return definite_inverse(dense_matrix(own, coupled, NewtonSystem(size).explicit))
    shared = sum((term.diagonal() for term in coupled), np.zeros(size))
    inverse = 1 / (own + shared)
    # An entry that its own diagonal holds is in no flat direction.
    chosen = np.flatnonzero(own < 1e-2 * shared)
    if len(chosen) > most:
        chosen = np.sort(chosen[np.argsort(-_constancy(coupled)[chosen])[:most]])
    parts = [_restricted(term, chosen, budget) for term in coupled] if len(chosen) > 1 else [None]
    if any(part is None for part in parts):
        return lambda r: inverse * r
    block = dense_matrix(own[chosen], [part for part in parts if part], NewtonSystem(size).explicit)
    solve = definite_inverse(block)

    def precondition(r: Array) -> Array:
        z = inverse * r
        z[chosen] = solve(r[chosen])
        return z

    return precondition


def _row_cost(term: Term) -> float:
    """Of forming the block, for each of its entries."""
    height, width = term.map.shape
    if not isinstance(term.weight, Diagonal | LowRank):
        return height * IMPLICIT_COST / 10
    return min(costs.BLAS * height, costs.SPARSE * term.map.entries / width)


def _constancy(terms: Sequence[Term]) -> Array:
    """How near each column is to a constant one, as dates, years and coordinates are."""
    operator = max((term.map for term in terms), key=lambda each: each.cost)
    ones = np.ones(operator.shape[0])
    return operator.adjoint(ones) ** 2 / (operator.column_squares(ones) + 1e-300)


def _restricted(term: Term, columns: Array, budget: float) -> Term | None:
    operator, size = term.map.columns(columns), term.map.shape[1]
    if operator is None and costs.SPARSE * term.map.entries <= budget:
        count = len(columns)
        place = from_entries(columns, np.arange(count), np.ones(count), (size, count))
        operator = compose(term.map, place)
    return None if operator is None else replace(term, map=operator, fixed=False)
