"""The linearized optimality conditions, and their solution.

With a linear cost c added, and the rows moved by δ, the changes dx and dy satisfy

    H·dx + Jᵀ·dy = −c,    J·dx + δ = a − dy/ρ,    dy = E·a.

Here a is the change of the prox's argument g + y/ρ, and E is the Hessian of h's envelope: ρ on an
active row and zero on an inactive one. Any penalty ρ gives the same dx. With a large one, dropping
dy/ρ gives a good preconditioner, τ + H + JᵀEJ, which is the matrix of the engine's Newton steps.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.coupling import gathered
from ..numerics.linalg.system import NewtonSystem
from ..numerics.linalg.terms import Term
from ..numerics.operators.base import Array
from .conditions import Conditions, Iterate
from .krylov import least_residual

# ρ over the natural penalty, and τ over the metric. Rounding in the factor grows with their ratio,
# but not for rows that only add to the diagonal.
COUPLED, SEPARABLE = (1e4, 1e-8), (1e6, 1e-11)
# τ over the metric if the system is singular, where the preconditioner magnifies rounding by 1/τ.
SINGULAR_WEIGHT = 1e-6
# The relative residual that a solve aims at, and above which its equations have no solution.
ACCURACY, INCONSISTENT = 1e-10, 1e-6
# The most iterations with a factor of this very system, and with that of a nearby one.
MOST_ITERATIONS, MOST_BORROWED = 40, 6
# A factorization is worth this many products, as conjugate gradients suffer from the penalties.
PRODUCTS_IF_COUPLED, PRODUCTS_IF_SEPARABLE = 20_000, 300
# Without a factorization: the accuracy of the preconditioner, and the most products for it.
INNER_ACCURACY, MOST_PRODUCTS = 1e-5, 3000


class Change(NamedTuple):
    x: Array
    y: Array
    # What is left of the two equations, in the metric, and relative to their right sides.
    stationarity: Array
    feasibility: Array


class KKTSystem:
    def __init__(self, conditions: Conditions, point: Iterate, is_singular: bool = False) -> None:
        self.conditions, self.point, model = conditions, point, conditions.model
        boost, self._weight = SEPARABLE if conditions.is_separable else COUPLED
        self.metric, self._penalty = conditions.metric, boost * conditions.penalty
        self._boost, self._is_singular = boost, is_singular
        if is_singular:
            # The least-squares answer is that of this metric, so it is made Euclidean if it can be.
            mean = np.exp(np.log(self.metric).mean())
            self.metric = np.clip(mean, self.metric / 1e3, self.metric * 1e3)
            self._weight = SINGULAR_WEIGHT
        arguments, rows = model.jacobians(point.at)
        self.smooth = model.smooth_hessian(point.at, point.y, arguments)
        source = point.slack + point.y / self._penalty
        self.rows = [
            Term(
                jacobian,
                block.envelope_hessian(
                    *(v[block.span] for v in (source, self._penalty, point.y, point.slack))
                ),
                block.shape,
            )
            for block, jacobian in zip(model.blocks, rows, strict=True)
        ]
        self._spans = [block.span for block in model.blocks]
        self._scales = np.sqrt(np.concatenate([1 / self.metric, conditions.penalty]))
        self._factor: Callable[[Array], Array] | None = None
        self._is_borrowed = False

    def borrow_factor(self, other: KKTSystem) -> None:
        """It is replaced if it turns out to be a poor preconditioner."""
        self._factor, self._is_borrowed = other._factor, other._factor is not None

    def along(self, dx: Array) -> Array:
        """J·dx"""
        return gathered([term.map.apply(dx) for term in self.rows])

    def _weighed(self, a: Array) -> Array:
        return gathered([t.weigh(a[span]) for t, span in zip(self.rows, self._spans, strict=True)])

    def _pulled(self, dy: Array) -> Array | float:
        pairs = zip(self.rows, self._spans, strict=True)
        return sum((term.map.adjoint(dy[span]) for term, span in pairs), 0.0)

    def _product(self, z: Array) -> Array:
        dx, a = z[: len(self.metric)], z[len(self.metric) :]
        dy = self._weighed(a)
        gradient = sum((term.apply(dx) for term in self.smooth), np.zeros(len(dx)))
        rows = self.along(dx) - a + dy / self._penalty
        return self._scales * np.concatenate([gradient + self._pulled(dy), rows])

    def _preconditioned(self, residual: Array) -> Array:
        if self._factor is None:
            self._factor = self._factored()
        residual = residual / self._scales
        gradient, rows = residual[: len(self.metric)], residual[len(self.metric) :]
        dx = self._factor(gradient + self._pulled(self._weighed(rows)))
        return np.concatenate([dx, self.along(dx) - rows])

    def _factored(self) -> Callable[[Array], Array]:
        diagonal, terms = self._weight * self.metric, self.smooth + self.rows
        if not self.conditions.is_separable:
            return _solver(self.conditions.model.system, diagonal, terms, PRODUCTS_IF_COUPLED)
        diagonal = diagonal + sum(term.diagonal() for term in self.rows)
        # Entries that a kink or a bound holds need only their diagonal, as most of a lasso's do.
        free = np.flatnonzero(diagonal < 0.5 * self._boost * self.conditions.metric)
        if not len(free):
            return lambda b: b / diagonal
        maps = [term.map.columns(free) for term in self.smooth if len(free) < len(diagonal)]
        if not maps or None in maps:
            system = self.conditions.model.system
            return _solver(system, diagonal, self.smooth, PRODUCTS_IF_SEPARABLE)
        terms = [Term(m, t.weight, t.shape) for m, t in zip(maps, self.smooth, strict=True) if m]
        on_free = _solver(NewtonSystem(len(free)), diagonal[free], terms, PRODUCTS_IF_SEPARABLE)

        def solve(b: Array) -> Array:
            dx = b / diagonal
            dx[free] = on_free(b[free])
            return dx

        return solve

    def _iterated(self, side: Array, accuracy: float) -> tuple[Array, Array]:
        if self._is_borrowed:
            z, rest = least_residual(
                self._product, self._preconditioned, side, accuracy, MOST_BORROWED
            )
            if rest @ rest <= accuracy**2 * (side @ side):
                return z, rest
            self._factor, self._is_borrowed = None, False
        return least_residual(self._product, self._preconditioned, side, accuracy, MOST_ITERATIONS)

    def solve(self, cost: Array, shift: Array, accuracy: float = ACCURACY) -> Change:
        """For a system that is marked singular, the least-squares answer of least length."""
        n, side = len(cost), -self._scales * np.concatenate([cost, shift])
        z, rest = self._iterated(side, accuracy)
        if self._is_singular:
            # The first answer is huge along the null space, and the second still has some of it.
            z = self._iterated(self._product(self._iterated(side - rest, accuracy)[0]), accuracy)[0]
        rest = rest / (np.linalg.norm(side) or 1.0)
        return Change(z[:n], self._weighed(z[n:]), rest[:n], rest[n:])


def _solver(
    system: NewtonSystem, diagonal: Array, terms: list[Term], products: float
) -> Callable[[Array], Array]:
    plan = system.plan(terms)
    is_direct = plan.direct_cost < products * plan.product_cost
    factor = system.factor(diagonal, terms, plan, is_direct)
    if not is_direct:
        factor.most_products = MOST_PRODUCTS
    return lambda b: factor.solve(b, INNER_ACCURACY, lambda: False)
