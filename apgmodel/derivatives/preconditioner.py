"""Solves with a Newton matrix, which preconditions the linearized optimality conditions."""

from __future__ import annotations

import numpy as np

from ..numerics.kkt import Factor, KktMatrix, SystemCache
from ..numerics.kkt.costs import USUAL_PRODUCTS
from ..numerics.linalg.terms import Term
from ..numerics.operators.algebra import compose, from_entries
from ..numerics.operators.base import Array
from .recurrences import has_long_recurrence, with_states

# The most products that are spent on one solve by conjugate gradients, or on a factorization.
MAX_PRODUCTS = 20_000


class Preconditioner:
    """Factors the matrix if that costs fewer products than `worth`, and iterates otherwise.

    If conjugate gradients miss their accuracy, as they do on a stiff smoother, it factors after
    all, unless `worth` is zero.
    """

    def __init__(
        self,
        systems: SystemCache,
        matrix: KktMatrix,
        worth: float,
        max_products: float = MAX_PRODUCTS,
    ) -> None:
        self._system, self._matrix, self._worth = systems.system_for(matrix), matrix, worth
        # GCR calls this several times, so one call gets only a share of the products.
        self._max_products = min(max_products, MAX_PRODUCTS / 6)
        self._choose()

    @property
    def is_direct(self) -> bool:
        return self._factor.is_direct

    def _choose(self) -> None:
        system, matrix = self._system, self._matrix
        factor: Factor | None = None
        budget = min(system.most_cost / system.product_cost, self._worth)
        if budget > USUAL_PRODUCTS and has_long_recurrence(matrix.hessian):
            factor = with_states(matrix, budget * system.product_cost)
        self._factor = factor or system.cheapest_factor(matrix, self._worth, self._max_products)
        self._factorizations = system.factorizations

    def __call__(self, b: Array, accuracy: float) -> Array:
        if self.is_direct and self._factorizations != self._system.factorizations:
            # A later solve, or the linearization at another point, has overwritten the factor.
            self._choose()
        found = self._factor.solve_definite(b, accuracy)
        if self.is_direct or found.error <= accuracy or self._worth in (0, MAX_PRODUCTS):
            return found.x
        self._worth = MAX_PRODUCTS
        self._choose()
        return self(b, accuracy)


class OnFreeEntries:
    """Solves for the free entries, and divides the others by their diagonal.

    A kink or a bound holds the others, as it does most entries of a lasso.
    """

    def __init__(self, matrix: KktMatrix, free: Array) -> None:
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
            self._inner = Preconditioner(SystemCache(), restricted, USUAL_PRODUCTS)

    @property
    def is_direct(self) -> bool:
        return self._inner is not None and self._inner.is_direct

    def __call__(self, b: Array, accuracy: float) -> Array:
        x = b / self._diagonal
        if self._inner is not None:
            x[self._free] = self._inner(b[self._free], accuracy)
        return x
