"""Solves with a Newton matrix, which preconditions the linearized optimality conditions."""

from __future__ import annotations

import numpy as np

from ..numerics.kkt import Factor, KktMatrix, SystemCache
from ..numerics.kkt.costs import USUAL_PRODUCTS
from ..numerics.linalg.terms import Term
from ..numerics.operators.algebra import compose, from_entries
from ..numerics.operators.base import Array
from .recurrences import has_long_recurrence, with_states

# The most products that one solve by conjugate gradients may take.
MOST_PRODUCTS = 3000


class Preconditioner:
    """Factors the matrix if that costs fewer products than `worth`, and iterates otherwise.

    If the iterations fall short, `later_worth` is compared with the factorization's cost instead.
    """

    def __init__(
        self,
        systems: SystemCache,
        matrix: KktMatrix,
        worth: float,
        later_worth: float = 0.0,
        most_products: float = MOST_PRODUCTS,
    ) -> None:
        self._system, self._matrix = systems.system_for(matrix), matrix
        self._worth, self._later_worth = worth, later_worth
        self._most_products = min(most_products, MOST_PRODUCTS)
        self._choose()

    @property
    def is_direct(self) -> bool:
        return self._factor.is_direct

    def _choose(self) -> None:
        system, matrix = self._system, self._matrix
        factor: Factor | None = None
        dense = system.most_cost / system.product_cost
        if min(dense, self._worth) > USUAL_PRODUCTS and has_long_recurrence(matrix.hessian):
            factor = with_states(matrix, min(dense, self._worth) * system.product_cost)
        self._factor = factor or system.cheapest_factor(matrix, self._worth, self._most_products)
        self._factorizations = system.factorizations

    def __call__(self, b: Array, accuracy: float) -> Array:
        if self.is_direct and self._factorizations != self._system.factorizations:
            # A later solve of the model has overwritten the factor.
            self._choose()
        found = self._factor.solve_definite(b, accuracy)
        if self.is_direct or found.error <= accuracy or self._later_worth <= self._worth:
            return found.x
        self._worth = self._later_worth
        self._choose()
        return self(b, accuracy)


class OnFreeEntries:
    """Entries that a kink or a bound holds need only their diagonal, as most of a lasso's do."""

    def __init__(self, matrix: KktMatrix, free: Array, worth: float, later_worth: float) -> None:
        self._diagonal, self._free, count = matrix.diagonal, free, len(free)
        self._inner: Preconditioner | None = None
        if count:
            shape = len(matrix.diagonal), count
            spread = from_entries(free, np.arange(count), np.ones(count), shape)
            terms = [
                Term(term.map.columns(free) or compose(term.map, spread), term.weight, term.shape)
                for term in matrix.hessian
            ]
            restricted = KktMatrix(matrix.diagonal[free], terms)
            self._inner = Preconditioner(SystemCache(), restricted, worth, later_worth)

    @property
    def is_direct(self) -> bool:
        return self._inner is not None and self._inner.is_direct

    def __call__(self, b: Array, accuracy: float) -> Array:
        x = b / self._diagonal
        if self._inner is not None:
            x[self._free] = self._inner(b[self._free], accuracy)
        return x
