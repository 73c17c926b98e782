"""Chooses a route for the Newton systems of one model, and keeps what its steps can share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from ..operators.algebra import Selection
from ..operators.base import Array, LinearMap
from . import costs
from .dual import Dual
from .explicit import ExplicitMatrix
from .factor import Factor, Iterative
from .matrix_dual import MatrixDual, invertible_blocks, outside_blocks
from .orthogonal import Orthogonal
from .primal import Primal
from .sparse import Augmented, Pattern, SparseFactor
from .terms import Term

# The products that conjugate gradients are expected to need, and the most they may take.
USUAL_PRODUCTS, MOST_PRODUCTS = 60, 1000


@dataclass
class Plan:
    # The cheapest direct route, "primal", "dual", "matrix" or "sparse". Its cost may be infinite.
    # A caller that needs more digits may change it to "orthogonal".
    route: str
    direct_cost: float
    product_cost: float
    pattern: Pattern | None = None
    blocks: dict[int, Selection] = field(default_factory=dict)
    # The products of the last iterative solve, doubled if it fell short.
    products: float = USUAL_PRODUCTS

    @property
    def iterates(self) -> bool:
        return self.products * self.product_cost < self.direct_cost

    @property
    def cost(self) -> float:
        return min(self.direct_cost, self.products * self.product_cost)


class NewtonSystem:
    def __init__(self, size: int) -> None:
        self.size = size
        self._plans: dict[object, Plan] = {}
        self._explicit: WeakKeyDictionary[LinearMap, ExplicitMatrix] = WeakKeyDictionary()

    def explicit(self, operator: LinearMap) -> ExplicitMatrix:
        found = self._explicit.get(operator)
        if found is None:
            found = self._explicit[operator] = ExplicitMatrix(operator.explicit())
        return found

    def plan(self, terms: Sequence[Term]) -> Plan:
        key = tuple((term.shape, type(term.weight), term.is_diagonal) for term in terms)
        if key not in self._plans:
            self._plans[key] = self._new_plan(terms)
        return self._plans[key]

    def dense_plan(self, terms: Sequence[Term]) -> Plan:
        size = self.size
        product = costs.product_cost(size, terms)
        if not costs.can_be_written(terms):
            return Plan("primal", np.inf, product)
        plan = Plan("primal", costs.primal_cost(size, terms), product)
        if plan.direct_cost < 100 * costs.CALL:
            return plan
        if (dual := costs.dual_cost(size, terms)) < plan.direct_cost:
            plan = Plan("dual", dual, product)
        if blocks := invertible_blocks(size, terms):
            cost = costs.matrix_dual_cost(size, outside_blocks(size, terms, blocks), blocks)
            plan = Plan("matrix", cost, product, blocks=blocks) if cost < plan.direct_cost else plan
        return plan

    def _new_plan(self, terms: Sequence[Term]) -> Plan:
        plan, overhead = self.dense_plan(terms), costs.sparse_overhead(self.size, terms)
        if not (1.5 * overhead < plan.direct_cost and costs.can_be_written(terms)):
            return plan
        matrix = Augmented(np.ones(self.size), terms, self.explicit)
        pattern = Pattern(matrix.size, *matrix.positions())
        cost = overhead + pattern.cost(plan.direct_cost - overhead)
        return Plan("sparse", cost, plan.product_cost, pattern) if cost < plan.direct_cost else plan

    def factor(self, diagonal: Array, terms: Sequence[Term], plan: Plan, direct: bool) -> Factor:
        if not direct:
            affordable = min(MOST_PRODUCTS, plan.direct_cost / plan.product_cost)
            return Iterative(diagonal, terms, int(affordable) + 1)
        if plan.route == "primal":
            return Primal(diagonal, terms, self.explicit)
        if plan.route == "orthogonal":
            return Orthogonal(diagonal, terms, self.explicit)
        if plan.route == "dual":
            return Dual(diagonal, terms, self.explicit)
        if plan.route == "matrix":
            return MatrixDual(diagonal, terms, self.explicit, plan.blocks)
        matrix = Augmented(diagonal, terms, self.explicit)
        places = matrix.size, *matrix.positions()
        if plan.pattern is None or not plan.pattern.fits(*places):
            plan.pattern = Pattern(*places)
        return SparseFactor(diagonal, terms, matrix, plan.pattern)
