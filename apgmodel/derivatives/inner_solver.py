"""Solves with the preconditioner's matrix, by a factorization or by conjugate gradients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..numerics.linalg import costs
from ..numerics.linalg.factor import Factor, Iterative
from ..numerics.linalg.system import NewtonSystem
from ..numerics.linalg.terms import Term
from ..numerics.operators.algebra import compose, from_entries
from ..numerics.operators.base import Array
from .recurrences import has_long_recurrence, with_states

# A factorization is worth this many products, as conjugate gradients suffer from the penalties.
PRODUCTS_IF_COUPLED, PRODUCTS_IF_SEPARABLE = 20_000, 3000
# Without a factorization, the most products for one solve.
MOST_PRODUCTS = 3000
# Finding and ordering a sparse pattern costs about this many times the assembly of its entries.
ORDERING = 24
# A recurrence's states become unknowns if the dense factorization costs this many products.
WORTH_STATES = 60
# A first backward() makes about this many solves, and none takes fewer than so many products.
SOLVES, FEWEST_PRODUCTS = 3, 10


class Inverse(Protocol):
    @property
    def is_direct(self) -> bool: ...

    def __call__(self, b: Array, accuracy: float) -> Array: ...


def factorization_in_products(system: NewtonSystem, terms: Sequence[Term]) -> float:
    plan = system.plan(terms)
    return plan.direct_cost / plan.product_cost


class InnerSolver:
    """With only diagonal penalties, conjugate gradients may be done before a pattern is ordered.

    So they go first, until one solve has cost its share of the cheapest factorization.
    """

    def __init__(
        self, system: NewtonSystem, diagonal: Array, terms: Sequence[Term], is_separable: bool
    ) -> None:
        self._system, self._diagonal, self._terms = system, diagonal, terms
        self._is_separable = is_separable
        trial = self._trial_products() if is_separable else 0
        self._is_on_trial = trial >= FEWEST_PRODUCTS
        self._factor = Iterative(diagonal, terms, trial) if self._is_on_trial else self._chosen()

    @property
    def is_direct(self) -> bool:
        return not isinstance(self._factor, Iterative)

    def _trial_products(self) -> int:
        plan = self._system.dense_plan(self._terms)
        sparse = ORDERING * costs.sparse_overhead(self._system.size, self._terms)
        return int(min(min(plan.direct_cost, sparse) / plan.product_cost / SOLVES, MOST_PRODUCTS))

    def _chosen(self) -> Factor:
        system, terms = self._system, self._terms
        dense = system.dense_plan(terms)
        if dense.direct_cost > WORTH_STATES * dense.product_cost and has_long_recurrence(terms):
            most_cost = min(dense.direct_cost, PRODUCTS_IF_COUPLED * dense.product_cost)
            if factor := with_states(self._diagonal, terms, most_cost):
                return factor
        worth = PRODUCTS_IF_SEPARABLE if self._is_separable else PRODUCTS_IF_COUPLED
        if factorization_in_products(system, terms) < worth:
            return system.factor(self._diagonal, terms, system.plan(terms), True)
        return Iterative(self._diagonal, terms, MOST_PRODUCTS)

    def __call__(self, b: Array, accuracy: float) -> Array:
        if not b.any():
            return np.zeros(len(b))
        x = self._factor.solve(b, accuracy, lambda: False)
        if self._is_on_trial and not self._factor.error <= accuracy:
            self._is_on_trial, self._factor = False, self._chosen()
            return self(b, accuracy)
        return x


class ConjugateGradients:
    is_direct = False

    def __init__(self, diagonal: Array, terms: Sequence[Term], most_products: float) -> None:
        self._factor = Iterative(diagonal, terms, int(min(most_products, MOST_PRODUCTS)))

    def __call__(self, b: Array, accuracy: float) -> Array:
        return self._factor.solve(b, accuracy, lambda: False)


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
            self._solver = InnerSolver(NewtonSystem(count), diagonal[free], terms, True)

    @property
    def is_direct(self) -> bool:
        return self._solver is not None and self._solver.is_direct

    def __call__(self, b: Array, accuracy: float) -> Array:
        x = b / self._diagonal
        if self._solver is not None:
            x[self._free] = self._solver(b[self._free], accuracy)
        return x
