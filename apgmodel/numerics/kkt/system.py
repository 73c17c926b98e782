"""Chooses the cheapest route for the KKT matrices of one structure, and keeps its analysis."""

from __future__ import annotations

import math
from collections.abc import Hashable
from copy import copy
from functools import cached_property

from ..prices import ENTRY, ORDERING, REUSES
from . import costs
from .dense import DenseRoute
from .factor import Factor
from .iterative import diagonal_factor
from .matrix import KktMatrix
from .sparse import SparseRoute

# Below this cost of the sparse route, the calls that eliminate the rows outweigh any saving.
CHEAP_SPARSE = 3e6


class KktSystem:
    """Factors any matrix of the sample's structure. Nothing is analysed until it is needed.

    Costs are for one factorization and a few solves, in the units of `prices`. They are
    infinite if the factor would not fit in memory.
    """

    def __init__(self, sample: KktMatrix) -> None:
        self._sample, self._structure = sample, sample.structure()
        self._chosen: DenseRoute | SparseRoute | None = None
        # The products that conjugate gradients are expected to need. Their caller updates it.
        self.expected_products = costs.USUAL_PRODUCTS
        # A factor is valid for as long as this count stays the same.
        self.factorizations = 0

    def fits(self, matrix: KktMatrix) -> bool:
        return matrix.structure() == self._structure

    def factor(self, matrix: KktMatrix, primal: float = 0.0, dual: float = 0.0) -> Factor | None:
        """Factors the matrix with `primal` added to D and `dual` to V. None if that breaks down."""
        self.factorizations += 1
        return (self._chosen or self._route()).factor(matrix, primal, dual)

    def cheapest_factor(self, matrix: KktMatrix, worth: float, most_products: float) -> Factor:
        """Factors a matrix without rows, if that costs less than `worth` products with it.

        Otherwise returns Jacobi's preconditioner, with as many iterations as factoring would cost.
        """
        rival = worth * self.product_cost
        if self.cost(rival) < rival:
            return self.factor(matrix) or diagonal_factor(matrix, most_products)
        whole = self._estimate(1) / self.product_cost
        return diagonal_factor(matrix, min(most_products, whole + 1))

    @property
    def route(self) -> str:
        """One of "sparse", "guarded", "pivoted", "normal", "low rank" and "orthogonal"."""
        return self._route().name

    def guarded(self) -> KktSystem | None:
        """The same system, with margins that keep sparse LDLᵀ from cancelling a pivot to zero."""
        route = self._route()
        return self._by(route.guarded() if isinstance(route, SparseRoute) else None)

    @property
    def is_large_and_sparse(self) -> bool:
        return isinstance(route := self._route(), SparseRoute) and route.cost > CHEAP_SPARSE

    def stabilized(self) -> KktSystem | None:
        """The same system by a slower route that loses fewer digits, if there is one."""
        route = self._route()
        if not all(barrier.has_sparse_scaling for barrier in self._sample.rows.barriers):
            # A matrix cone's digits are lost when its block of H is formed, which only QR avoids.
            route = route if isinstance(route, DenseRoute) else self._dense
        return self._by(route.stabilized())

    def _by(self, route: DenseRoute | SparseRoute | None) -> KktSystem | None:
        system = copy(self)
        system._chosen = route
        return system if route else None

    def cost(self, rival: float = math.inf) -> float:
        """The chosen route's cost, or an estimate from counts if that is already above `rival`."""
        if rival < math.inf and (estimate := self._estimate(REUSES)) >= rival:
            return estimate
        return self._route().cost

    @property
    def most_cost(self) -> float:
        """An upper bound on the cost, from counts of entries alone."""
        return (self._chosen or self._dense).cost

    @cached_property
    def product_cost(self) -> float:
        return costs.product_cost(len(self._sample.diagonal), self._sample.hessian)

    @cached_property
    def _dense(self) -> DenseRoute:
        return DenseRoute(self._sample)

    @cached_property
    def _assembly_cost(self) -> float:
        return costs.assembly_cost(self._sample)

    def _estimate(self, factorizations: int) -> float:
        """The cost from counts alone, with the ordering spread over this many factorizations."""
        if self._chosen:
            return self._chosen.cost
        return min(self._assembly_cost * (1 + ORDERING / ENTRY / factorizations), self._dense.cost)

    def _route(self) -> DenseRoute | SparseRoute:
        if self._chosen is None:
            self._chosen = self._cheapest_route()
        return self._chosen

    def _cheapest_route(self) -> DenseRoute | SparseRoute:
        is_small = self._sample.rows.height and self._assembly_cost < CHEAP_SPARSE
        if not (is_small or self._estimate(REUSES) < self._dense.cost):
            return self._dense
        sparse = SparseRoute(self._sample, self._assembly_cost)
        if is_small and sparse.price(CHEAP_SPARSE) < CHEAP_SPARSE:
            return sparse
        return sparse if sparse.price(self._dense.cost) < self._dense.cost else self._dense


class SystemCache:
    """The systems of one model, one for each structure. It outlives a change of Parameters."""

    def __init__(self) -> None:
        self._systems: dict[Hashable, KktSystem] = {}

    def system_for(self, matrix: KktMatrix) -> KktSystem:
        structure = matrix.structure()
        if structure not in self._systems:
            self._systems[structure] = KktSystem(matrix)
        return self._systems[structure]
