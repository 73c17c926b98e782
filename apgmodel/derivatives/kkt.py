"""The linearized optimality conditions, and their solution.

With a linear cost c added, and the rows moved by δ, the changes dx and dy satisfy

    H·dx + Jᵀ·dy = −c,    J·dx + δ = a − dy/ρ,    dy = E·a.

Here a is the change of the prox's argument g + y/ρ, and E is the Hessian of h's envelope: ρ on an
active row and zero on an inactive one. Any penalty ρ gives the same dx. With a large one, dropping
dy/ρ gives a good preconditioner, τ + H + JᵀEJ, which is the matrix of the engine's Newton steps.
"""

from __future__ import annotations

from collections.abc import Sequence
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
from .preconditioner import OnFreeEntries, Preconditioner
from .recurrences import has_long_recurrence

# Each pair is ρ over the natural penalty, and τ over the metric. Rounding in the factor grows with
# their ratio, so a stronger pair is tried only if the iterations are slow, as nearly dependent rows
# make them.
COUPLED = (1e4, 1e-8), (1e8, 1e-8), (1e10, 1e-11)
# Rows that only add to the diagonal cause no such rounding.
SEPARABLE = (1e14, 1e-11), (1e14, 1e-14)
# But two of those rows on one entry can pull against each other, with multipliers that cancel.
OVERLAPPING = (1e6, 1e-11), (1e6, 1e-14)
# Conjugate gradients take about √ρ times as long as without rows, so they get a weak pair. It goes
# first if a factorization costs more products than they usually need for a whole backward().
WEAK, WEAK_PRODUCTS = (10.0, 1e-8), 400
# Once conjugate gradients have fallen short, a factorization is worth this many products with
# separable rows, and with coupled ones.
SEPARABLE_WORTH, COUPLED_WORTH = 3000, 20_000
# A kernel's E is ρ·(I − a Jacobian), which loses the digits of this factor.
MOST_FOR_KERNELS = 1e6
# τ over the metric if the system is singular, where the preconditioner magnifies rounding by 1/τ.
SINGULAR_WEIGHT = 1e-6
# The largest factor by which the metric is changed to make it Euclidean.
MOST_RESCALED = 1e3
# An entry whose rows add this many times its metric to the diagonal hardly moves.
HELD = 1e5
# The relative residual that a solve aims at. Coupled rows get spare digits if a factorization makes
# them cheap, as the metric may misjudge their weight beside the gradient's.
COUPLED_ACCURACY, USUAL_ACCURACY = 1e-13, 1e-9
# The relative residual above which the equations have no solution.
INCONSISTENT = 1e-6
# The limits of GCR with the last pair. With an earlier one it gets fewer iterations, or twice that
# number with the weak pair.
LIMITS = GcrLimits(iterations=60, stalls=3, stalled=0.999, null_share=1e-7)
TRIAL_ITERATIONS = 12
# The relative residual of a solve with the preconditioner, and of one with the weak pair.
INNER_ACCURACY, WEAK_ACCURACY = 1e-5, 1e-3


class Change(NamedTuple):
    x: Array
    y: Array
    # What is left of the two equations, in the metric, and relative to their right sides.
    stationarity: Array
    feasibility: Array


class KKTSystem:
    def __init__(
        self, conditions: Conditions, point: PrimalDual, is_singular: bool = False
    ) -> None:
        self.conditions, self.point, model = conditions, point, conditions.model
        self.metric, self._is_singular = conditions.metric, is_singular
        # The pairs that are left to try, from the present one on.
        self._strengths: Sequence[tuple[float, float]] = COUPLED
        self._accuracy = COUPLED_ACCURACY
        if conditions.is_separable:
            self._strengths = OVERLAPPING if _holds_an_entry_twice(model, point.y) else SEPARABLE
            self._accuracy = USUAL_ACCURACY
        if is_singular:
            # The least-squares answer is that of this metric, so it is made Euclidean if it can be.
            mean = np.exp(np.log(self.metric).mean())
            self.metric = np.clip(mean, self.metric / MOST_RESCALED, self.metric * MOST_RESCALED)
            self._strengths = [(self._strengths[0][0], SINGULAR_WEIGHT)]
        arguments, self._jacobians = model.jacobians(point.at)
        self.smooth = model.smooth_hessian(point.at, point.y, arguments)
        self._spans = [block.span for block in model.blocks]
        self._scales = np.sqrt(np.concatenate([1 / self.metric, conditions.penalty]))
        self._use(self._strengths)
        # The cost of a factorization, in products, if conjugate gradients could save it.
        self._saving = 0.0
        if self._strengths is COUPLED and not has_long_recurrence(self.smooth + self.rows):
            system = conditions.systems.system_for(KktMatrix(self.metric, self.smooth + self.rows))
            self._saving = system.cost(COUPLED_WORTH * system.product_cost) / system.product_cost
        if self._saving > WEAK_PRODUCTS:
            self._accuracy = USUAL_ACCURACY
            later = COUPLED if self._saving < COUPLED_WORTH else COUPLED[:1]
            self._use((WEAK, *later))

    def _use(self, strengths: Sequence[tuple[float, float]]) -> None:
        point, boost = self.point, strengths[0][0]
        self._strengths, self._penalty, self.rows = strengths, self.conditions.penalty.copy(), []
        for block, jacobian in zip(self.conditions.model.blocks, self._jacobians, strict=True):
            penalty, y, s = (v[block.span] for v in (self._penalty, point.y, point.slack))
            penalty *= boost if isinstance(block, Sloped) else min(boost, MOST_FOR_KERNELS)
            weight = block.envelope_hessian(s + y / penalty, penalty, y, s)
            self.rows.append(Term(jacobian, weight, block.shape))
        self._factor: Preconditioner | OnFreeEntries | None = None
        self._is_borrowed = False

    def follow(self, other: KKTSystem, is_near: bool) -> None:
        """Reuses the other system's penalties.

        If its point is near, reuses its factorization as the preconditioner until GCR fails.
        """
        if other._strengths[0] in self._strengths[1:]:
            self._use(other._strengths)
        is_worth_keeping = other._factor is not None and other._factor.is_direct
        if is_near and is_worth_keeping and other._strengths[0] == self._strengths[0]:
            self._factor, self._is_borrowed = other._factor, True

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

    def _preconditioned(self, residual: Array, accuracy: float) -> Array:
        if self._factor is None:
            self._factor = self._factored()
        residual = residual / self._scales
        gradient, rows = residual[: len(self.metric)], residual[len(self.metric) :]
        # With separable rows the preconditioner is the system itself, so one solve can be enough.
        if not self.conditions.is_separable:
            accuracy = WEAK_ACCURACY if self._strengths[0] == WEAK else INNER_ACCURACY
        dx = self._factor(gradient + self._pulled(self._weighed(rows)), accuracy)
        return np.concatenate([dx, self.along(dx) - rows])

    def _factored(self) -> Preconditioner | OnFreeEntries:
        diagonal, systems = self._strengths[0][1] * self.metric, self.conditions.systems
        if not self.conditions.is_separable:
            matrix = KktMatrix(diagonal, self.smooth + self.rows)
            if self._strengths[0] == WEAK:
                return Preconditioner(systems, matrix, 0, 0, self._saving / TRIAL_ITERATIONS)
            return Preconditioner(systems, matrix, COUPLED_WORTH)
        matrix = KktMatrix(diagonal + sum(term.diagonal() for term in self.rows), self.smooth)
        free = np.flatnonzero(matrix.diagonal < HELD * self.conditions.metric)
        if len(free) == len(diagonal):
            return Preconditioner(systems, matrix, USUAL_PRODUCTS, SEPARABLE_WORTH)
        return OnFreeEntries(matrix, free, USUAL_PRODUCTS, SEPARABLE_WORTH)

    def _least_residual(self, side: Array, tolerance: float, iterations: int) -> Refined:
        def preconditioned(residual: Array) -> Array:
            return self._preconditioned(residual, 0.3 * tolerance / float(np.linalg.norm(residual)))

        # The first step is taken whole. If only its multipliers are wrong, the second mends them.
        z = np.nan_to_num(preconditioned(side), posinf=0.0, neginf=0.0)
        residual, limits = side - self._product(z), LIMITS._replace(iterations=iterations)
        return conjugate_residuals(self._product, preconditioned, z, residual, tolerance, limits)

    def _iterated(self, side: Array, accuracy: float) -> Refined:
        """Tries a borrowed factor, and then ever stronger pairs for as long as they help."""
        if not (tolerance := accuracy * float(np.linalg.norm(side))):
            return Refined(np.zeros(len(side)), side, 0.0, 0)
        run = partial(self._least_residual, side, tolerance)
        if self._is_borrowed:
            # An iteration takes about ten products, so this costs as much as a new factorization.
            iterations = int(np.clip(self._saving / 10, TRIAL_ITERATIONS / 2, LIMITS.iterations))
            if (found := run(iterations)).error <= tolerance:
                return found
            self._factor, self._is_borrowed = None, False
        while len(strengths := self._strengths) > 1:
            found = run(iterations := TRIAL_ITERATIONS * (2 if strengths[0] == WEAK else 1))
            # A stall shows that there is no solution, unless the preconditioner was cut short.
            is_cut_short = strengths[0] == WEAK and self._saving < COUPLED_WORTH
            if not (found.error > tolerance and (found.iterations == iterations or is_cut_short)):
                return found
            self._use(strengths[1:])
            if (stronger := run(TRIAL_ITERATIONS)).error <= tolerance:
                return stronger
            if not (stronger.error < found.error or is_cut_short):
                self._use(strengths[:1])
        return run(LIMITS.iterations)

    def solve(self, cost: Array, shift: Array, accuracy: float | None = None) -> Change:
        """For a system that is marked singular, the least-squares answer of least length."""
        n, side = len(cost), -self._scales * np.concatenate([cost, shift])
        accuracy = accuracy or self._accuracy
        z, rest, _, _ = self._iterated(side, accuracy)
        if self._is_singular:
            # The first answer is huge along the null space, and the second still has some of it.
            z = self._iterated(self._product(self._iterated(side - rest, accuracy).z), accuracy).z
        rest = rest / (np.linalg.norm(side) or 1.0)
        return Change(z[:n], self._weighed(z[n:]), rest[:n], rest[n:])


def _holds_an_entry_twice(model: SplitModel, y: Array) -> bool:
    counts = np.zeros(model.size)
    for block in model.blocks:
        if isinstance(block, Sloped) and isinstance(block.map, Selection):
            is_active = (y[block.span] > block.low) & (y[block.span] < block.high)
            counts += np.bincount(block.map.index, is_active, model.size)
    return bool((counts > 1).any())
