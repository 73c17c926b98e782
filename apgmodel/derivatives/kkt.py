"""The linearized optimality conditions, and their solution.

If a linear cost c is added and the rows are shifted by δ, the changes dx and dy satisfy

    H·dx + Jᵀ·dy = −c,    J·dx + δ = a − dy/ρ,    dy = E·a.

H is the Hessian of the Lagrangian and J the Jacobian of g. The unknown a is the change of the
prox's argument g + y/ρ, and E is the Hessian of h's Moreau envelope: ρ on an active row, and zero
on an inactive one. Every penalty ρ gives the same dx.

The generalized conjugate residual method (GCR) solves these equations. Its preconditioner drops
dy/ρ and adds a small τ, which leaves τ + H + JᵀEJ. That is the matrix of the engine's Newton steps,
and the KKT service factors it or runs conjugate gradients on it.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..model.coupling import Sloped, gathered
from ..model.model import SplitModel
from ..numerics.kkt import KktMatrix
from ..numerics.kkt.costs import USUAL_PRODUCTS
from ..numerics.kkt.krylov import GcrLimits, Refined, conjugate_residuals
from ..numerics.linalg.terms import Term
from ..numerics.operators.algebra import Selection
from ..numerics.operators.base import Array
from .conditions import Conditions, PrimalDual
from .preconditioner import MAX_PRODUCTS, OnFreeEntries, Preconditioner
from .recurrences import has_long_recurrence


class Weights(NamedTuple):
    """The preconditioner's ρ over the natural penalty, and its τ over the metric."""

    penalty: float
    regularization: float


# Rounding in the factor grows with ρ/τ. So mild weights go first, and stiff ones follow only if GCR
# is slow, as it is for nearly dependent rows.
MILD, STIFF = Weights(1e4, 1e-8), Weights(1e14, 1e-11)
# Conjugate gradients take about √ρ times as many products as without rows. So these small weights
# go first if a trial of them costs less than a factorization, as it does on a large matrix cone.
SOFT = Weights(10.0, 1e-8)
# The largest ρ where a difference loses its digits: in a kernel's E = ρ·(I − its prox's Jacobian),
# and between the multipliers of two bounds on one entry.
MAX_PENALTY = 1e6
# τ for a singular system. The preconditioner magnifies rounding along the null space by 1/τ.
SINGULAR_REGULARIZATION = 1e-6
# The largest factor by which an entry of the metric is changed to make the metric Euclidean. With
# no limit, τ would swamp the curvature of the short columns.
MAX_RESCALING = 1e3
# The relative residual that a solve aims at. Coupled rows may be nearly dependent, and the error in
# dx then far exceeds the residual. So they get more digits if a factorization makes those cheap.
ACCURACY, COUPLED_ACCURACY = 1e-9, 1e-13
# The relative residual of one solve with the preconditioner.
INNER_ACCURACY = 1e-4
# A relative residual above this shows that the equations have no solution. Nearly dependent rows,
# as in trend filtering, leave a tenth of it.
INCONSISTENT = 1e-6
# The limits of GCR with the stiffest weights, and its iterations before stiffer ones are tried.
LIMITS = GcrLimits(iterations=60, stalls=3, stalled=0.999, null_share=1e-7)
TRIAL_ITERATIONS = 12


class Change(NamedTuple):
    x: Array
    y: Array
    # The residuals of the first two equations, in the metric and relative to the right side.
    stationarity: Array
    feasibility: Array


class Linearization:
    """The equations at one point. `smooth` has the terms of H, and `rows` those of JᵀEJ."""

    def __init__(
        self, conditions: Conditions, point: PrimalDual, is_singular: bool = False
    ) -> None:
        self.conditions, self.point, model = conditions, point, conditions.model
        self.metric, self._is_singular = conditions.metric, is_singular
        weights, self._accuracy = [MILD, STIFF], COUPLED_ACCURACY
        if conditions.is_separable:
            # Such rows only add to the diagonal, which causes no rounding in the factor. An entry
            # at a bound or a kink then gets a change of zero, to rounding.
            weights, self._accuracy = [STIFF], ACCURACY
            if _holds_an_entry_twice(model, point.y):
                weights = [STIFF._replace(penalty=MAX_PENALTY)]
        if is_singular:
            # The answer is the shortest in this metric, and a user expects the Euclidean one.
            mean = np.exp(np.log(self.metric).mean())
            self.metric = np.clip(mean, self.metric / MAX_RESCALING, self.metric * MAX_RESCALING)
            weights = [weights[0]._replace(regularization=SINGULAR_REGULARIZATION)]
        arguments, self._jacobians = model.jacobians(point.at)
        self.smooth = model.smooth_hessian(point.at, point.y, arguments)
        self._spans = [block.span for block in model.blocks]
        self._scales = np.sqrt(np.concatenate([1 / self.metric, conditions.penalty]))
        self._use(weights)
        # What a factorization costs, in products. It is zero unless SOFT weights could avoid one.
        self._factor_cost = 0.0
        if weights[0] == MILD and not has_long_recurrence(self.smooth + self.rows):
            system = conditions.systems.system_for(KktMatrix(self.metric, self.smooth + self.rows))
            self._factor_cost = (
                system.cost(MAX_PRODUCTS * system.product_cost) / system.product_cost
            )
        if self._factor_cost > TRIAL_ITERATIONS * USUAL_PRODUCTS:
            self._accuracy = ACCURACY
            self._use([SOFT, *weights] if self._factor_cost < MAX_PRODUCTS else [SOFT, MILD])

    def _use(self, weights: list[Weights]) -> None:
        """Builds E for the first of these weights. The others may follow if GCR is slow."""
        point, boost = self.point, weights[0].penalty
        self._weights, self._penalty, self.rows = weights, self.conditions.penalty.copy(), []
        for block, jacobian in zip(self.conditions.model.blocks, self._jacobians, strict=True):
            penalty, y, s = (v[block.span] for v in (self._penalty, point.y, point.slack))
            penalty *= boost if isinstance(block, Sloped) else min(boost, MAX_PENALTY)
            weight = block.envelope_hessian(s + y / penalty, penalty, y, s)
            self.rows.append(Term(jacobian, weight, block.shape))
        self._preconditioner: Preconditioner | OnFreeEntries | None = None
        self._is_borrowed = False

    def reuse(self, previous: Linearization) -> None:
        """Takes the previous point's weights, and its factorization until GCR fails with that."""
        if previous._weights[0] in self._weights[1:]:
            self._use(previous._weights)
        old = previous._preconditioner
        if old is not None and old.is_direct and previous._weights[0] == self._weights[0]:
            self._preconditioner, self._is_borrowed = old, True

    def active_kernels(self) -> list[slice]:
        """The rows of each cone or kernel that has a multiplier. Their E has rounding errors."""
        blocks = (block for block in self.conditions.model.blocks if not isinstance(block, Sloped))
        return [block.span for block in blocks if self.point.y[block.span].any()]

    def along(self, dx: Array) -> Array:
        """J·dx"""
        return gathered([term.map.apply(dx) for term in self.rows])

    def _multipliers(self, a: Array) -> Array:
        """E·a"""
        return gathered([t.weigh(a[span]) for t, span in zip(self.rows, self._spans, strict=True)])

    def _adjoint(self, dy: Array) -> Array | float:
        """Jᵀ·dy"""
        pairs = zip(self.rows, self._spans, strict=True)
        return sum((term.map.adjoint(dy[span]) for term, span in pairs), 0.0)

    def _product(self, z: Array) -> Array:
        """The left sides of the first two equations, for z = (dx, a)."""
        dx, a = z[: len(self.metric)], z[len(self.metric) :]
        dy = self._multipliers(a)
        gradient = sum((term.apply(dx) for term in self.smooth), np.zeros(len(dx)))
        rows = self.along(dx) - a + dy / self._penalty
        return self._scales * np.concatenate([gradient + self._adjoint(dy), rows])

    def _new_preconditioner(self) -> Preconditioner | OnFreeEntries:
        diagonal, systems = self._weights[0].regularization * self.metric, self.conditions.systems
        if self.conditions.is_separable:
            matrix = KktMatrix(diagonal + sum(term.diagonal() for term in self.rows), self.smooth)
            # An entry is held if an active row has added its penalty to the diagonal.
            free = np.flatnonzero(matrix.diagonal < 0.1 * MAX_PENALTY * self.conditions.metric)
            if len(free) < len(diagonal):
                return OnFreeEntries(matrix, free)
            return Preconditioner(systems, matrix, USUAL_PRODUCTS)
        matrix = KktMatrix(diagonal, self.smooth + self.rows)
        if self._weights[0] == SOFT:
            return Preconditioner(systems, matrix, 0, self._factor_cost / TRIAL_ITERATIONS)
        return Preconditioner(systems, matrix, MAX_PRODUCTS)

    def _gcr(self, side: Array, tolerance: float, iterations: int) -> Refined:
        if self._preconditioner is None:
            self._preconditioner = self._new_preconditioner()
        inverse, n = self._preconditioner, len(self.metric)

        def precondition(residual: Array) -> Array:
            gradient, rows = np.split(residual / self._scales, [n])
            dx = inverse(gradient + self._adjoint(self._multipliers(rows)), INNER_ACCURACY)
            return np.concatenate([dx, self.along(dx) - rows])

        # GCR would shorten a first step whose dx is right and whose multipliers are wrong. So that
        # step is taken whole, and the next one corrects the multipliers.
        z = np.nan_to_num(precondition(side), posinf=0.0, neginf=0.0)
        residual, limits = side - self._product(z), LIMITS._replace(iterations=iterations)
        if self._is_singular and self.active_kernels():
            # A kernel's curvature far below τ is rounding, and GCR must not follow it.
            limits = limits._replace(null_share=SINGULAR_REGULARIZATION**0.5)
        return conjugate_residuals(self._product, precondition, z, residual, tolerance, limits)

    def _least_residual(self, side: Array, accuracy: float) -> Refined:
        """Runs GCR with a borrowed factor, and then with each of the weights while they help."""
        if not (tolerance := accuracy * float(np.linalg.norm(side))):
            return Refined(np.zeros(len(side)), side, 0.0, 0)
        run = partial(self._gcr, side, tolerance)
        if self._is_borrowed:
            if (found := run(TRIAL_ITERATIONS)).error <= tolerance:
                return found
            self._preconditioner, self._is_borrowed = None, False
        while len(weights := self._weights) > 1:
            found = run(iterations := TRIAL_ITERATIONS * (2 if weights[0] == SOFT else 1))
            # If GCR stalls, there is no solution, unless conjugate gradients were stopped early.
            is_inexact = weights[0] == SOFT and self._factor_cost < MAX_PRODUCTS
            if not (found.error > tolerance and (found.iterations == iterations or is_inexact)):
                return found
            self._use(weights[1:])
            if (stiffer := run(TRIAL_ITERATIONS)).error <= tolerance:
                return stiffer
            if not (stiffer.error < found.error or is_inexact):
                self._use(weights[:1])
        return run(LIMITS.iterations)

    def solve(self, cost: Array, shift: Array, accuracy: float | None = None) -> Change:
        """The changes for c and δ; for a singular system, the shortest least-squares ones."""
        n, side = len(cost), -self._scales * np.concatenate([cost, shift])
        run = partial(self._least_residual, accuracy=accuracy or self._accuracy)
        z, residual, _, _ = run(side)
        if self._is_singular:
            # The first answer is huge along the null space. Each solve for a right side in the
            # range removes most of that part.
            z = run(self._product(run(side - residual).z)).z
        residual = residual / (np.linalg.norm(side) or 1.0)
        return Change(z[:n], self._multipliers(z[n:]), residual[:n], residual[n:])


def _holds_an_entry_twice(model: SplitModel, y: Array) -> bool:
    """Whether two bounds or kinks are active on one entry of x."""
    counts = np.zeros(model.size)
    for block in model.blocks:
        if isinstance(block, Sloped) and isinstance(block.map, Selection):
            is_active = (y[block.span] > block.low) & (y[block.span] < block.high)
            counts += np.bincount(block.map.index, is_active, model.size)
    return bool((counts > 1).any())
