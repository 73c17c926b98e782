"""Solves with the preconditioner's matrix, by a factorization or by conjugate gradients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..numerics.kkt import Factor, KktMatrix, SystemCache, diagonal_factor
from ..numerics.linalg.terms import Term
from ..numerics.operators.algebra import compose, from_entries
from ..numerics.operators.base import Array
from .recurrences import has_long_recurrence, with_states

# A factorization is worth this many products, as conjugate gradients suffer from the penalties.
PRODUCTS_IF_COUPLED, PRODUCTS_IF_SEPARABLE = 20_000, 3000
# Without a factorization, the most products for one solve.
MOST_PRODUCTS = 3000
# A recurrence's states become unknowns if the dense factorization costs this many products.
WORTH_STATES = 60
# A first backward() makes about this many solves, and none takes fewer than so many products.
SOLVES, FEWEST_PRODUCTS = 3, 10


class Inverse(Protocol):
    @property
    def is_direct(self) -> bool: ...

    def __call__(self, b: Array, accuracy: float) -> Array: ...


def factorization_in_products(systems: SystemCache, terms: Sequence[Term]) -> float:
    system = systems.system_for(KktMatrix(np.ones(terms[0].map.shape[1]), terms))
    return system.cost() / system.product_cost


class InnerSolver:
    """With only diagonal penalties, conjugate gradients may be done before a pattern is ordered.

    So they go first, until one solve has cost its share of the cheapest factorization.
    """

    def __init__(
        self, systems: SystemCache, diagonal: Array, terms: Sequence[Term], is_separable: bool
    ) -> None:
        self._matrix, self._is_separable = KktMatrix(diagonal, terms), is_separable
        self._system = system = systems.system_for(self._matrix)
        work = min(system.most_cost, system.least_cost + system.planning_cost)
        trial = min(work / system.product_cost / SOLVES, MOST_PRODUCTS) if is_separable else 0
        self._is_on_trial, self.is_direct, self._count = trial >= FEWEST_PRODUCTS, False, 0
        self._factor = diagonal_factor(self._matrix, trial) if self._is_on_trial else self._chosen()

    def _chosen(self) -> Factor:
        system, matrix, factor = self._system, self._matrix, None
        product, dense = system.product_cost, system.most_cost
        if dense > WORTH_STATES * product and has_long_recurrence(matrix.hessian):
            factor = with_states(matrix, min(dense, PRODUCTS_IF_COUPLED * product))
        worth = product * (PRODUCTS_IF_SEPARABLE if self._is_separable else PRODUCTS_IF_COUPLED)
        if factor is None and system.cost(worth) < worth:
            factor = system.factor(matrix)
        self.is_direct, self._count = factor is not None, system.factorizations
        return factor or diagonal_factor(matrix, MOST_PRODUCTS)

    def __call__(self, b: Array, accuracy: float) -> Array:
        if self.is_direct and self._count != self._system.factorizations:
            # A later solve of the model has overwritten the factor.
            self._factor = self._chosen()
        found = self._factor.solve_definite(b, accuracy)
        if self._is_on_trial and not found.error <= accuracy:
            self._is_on_trial, self._factor = False, self._chosen()
            return self(b, accuracy)
        return found.x


class ConjugateGradients:
    is_direct = False

    def __init__(self, diagonal: Array, terms: Sequence[Term], most_products: float) -> None:
        self._factor = diagonal_factor(
            KktMatrix(diagonal, terms), min(most_products, MOST_PRODUCTS)
        )

    def __call__(self, b: Array, accuracy: float) -> Array:
        return self._factor.solve_definite(b, accuracy).x


class FreeEntries:
    """Entries that a kink or a bound holds need only their diagonal, as most of a lasso's do."""

    def __init__(self, diagonal: Array, terms: Sequence[Term], free: Array) -> None:
        self._diagonal, self._free, count = diagonal, free, len(free)
        self._solver: InnerSolver | None = None
        if count:
            spread = from_entries(free, np.arange(count), np.ones(count), (len(diagonal), count))
            terms = [
                Term(term.map.columns(free) or compose(term.map, spread), term.weight, term.shape)
                for term in terms
            ]
            self._solver = InnerSolver(SystemCache(), diagonal[free], terms, True)

    @property
    def is_direct(self) -> bool:
        return self._solver is not None and self._solver.is_direct

    def __call__(self, b: Array, accuracy: float) -> Array:
        x = b / self._diagonal
        if self._solver is not None:
            x[self._free] = self._solver(b[self._free], accuracy)
        return x
