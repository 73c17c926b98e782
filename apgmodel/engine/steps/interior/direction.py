"""Mehrotra's predictor and corrector, and Gondzio's further correctors, from one factorization.

μ is the mean complementarity, of which a step aims at the share σ.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....numerics.cones.barrier import longest_step
from ....numerics.kkt import Factor
from ....numerics.kkt.krylov import Refined
from ....numerics.operators.base import Array
from .iterate import Iterate
from .pairs import Pairs

# The share of the way to the boundary that a step goes: if it is short, which is a sign of poor
# centring, and if it is long.
SHORT_DAMPING, LONG_DAMPING = 0.9, 0.99
# After a predictor shorter than this, its whole second-order term would swamp the corrector.
SHORT_PREDICTOR = 0.25
# Gondzio's correctors pull each product of a pair to within this factor of σμ.
PRODUCT_RANGE = 10.0


class Direction(NamedTuple):
    # To first order, the change of the divided iterate.
    vector: Array
    dtau: float = 0.0
    dkappa: float = 0.0


class Move(NamedTuple):
    direction: Direction
    primal_step: float
    dual_step: float
    # The share of the residuals that a whole step removes.
    share: float
    # The direction has ds + V·dz = target, and its steps go this share of the way to the boundary.
    target: Array
    damping: float


def _damped(
    d: Direction, steps: tuple[float, float], share: float, target: Array, damping: float
) -> Move:
    factor = min(damping, SHORT_DAMPING + (1 - SHORT_DAMPING) * min(steps))
    return Move(d, factor * steps[0], factor * steps[1], share, target, damping)


class Directions:
    """Those of one iterate. The pairs must have been scaled at it."""

    def __init__(
        self, pairs: Pairs, here: Iterate, factor: Factor, refines_all: bool, tolerance: float
    ) -> None:
        """`tolerance` is the error at which refinement ends, in the merit's units."""
        self._pairs, self._here, self._factor = pairs, here, factor
        self._refines_all, self._tolerance = refines_all, tolerance
        self._per_tau: Array | None = None

    def move(self, is_homogeneous: bool, correctors: int) -> Move | None:
        """Without `is_homogeneous`, τ stays 1. That spares a solve, but never leads to a ray."""
        here, pairs = self._here, self._pairs
        if is_homogeneous:
            self._prepare_tau()
        minus_s = -here.s
        predictor = self._direction(1.0, minus_s, 0.0)
        changes = self._pair_changes(predictor)
        primal, dual = self._longest(predictor, changes, 1.0)
        if not (length := min(primal, dual)) > 0:
            return None
        sigma = (1 - math.sqrt(primal * dual)) ** 3
        mu = sigma * (here.gap + here.kappa) / (pairs.degree + 1)
        trust = min(1.0, length / SHORT_PREDICTOR)
        target = pairs.aim(mu, changes[1] if trust == 1 else trust * changes[1], changes[0])
        target += minus_s
        kappa_aim = mu - trust * predictor.dtau * predictor.dkappa
        damping = max(LONG_DAMPING, 1 - max(1 - length, 1e-4))
        if pairs.cones:
            damping = SHORT_DAMPING + (LONG_DAMPING - SHORT_DAMPING) * length
        d = self._direction(1 - sigma, target, kappa_aim)
        steps = self._longest(d, self._pair_changes(d), 1 / damping)
        for _ in range(correctors):
            if min(steps) > SHORT_DAMPING:
                break
            other_target = self._recentred(d, steps, target, mu)
            other = self._direction(1 - sigma, other_target, kappa_aim)
            other_steps = self._longest(other, self._pair_changes(other), 1 / damping)
            if not sum(other_steps) > 1.02 * sum(steps):
                break
            d, target, steps = other, other_target, other_steps
        return _damped(d, steps, 1 - sigma + d.dtau, target, damping)

    def refined(self, move: Move) -> tuple[Move, float]:
        """A more exact move or the same one, and its equations' residual over the merit."""
        here, (d, _, _, share, target, damping) = self._here, move
        divided = target - 2 * d.dtau * here.s
        found = self._refined(self._side(share, divided), d.vector[: self._pairs.y.stop])
        if found.iterations:
            d = d._replace(vector=self._completed(found.z, share, divided))
            steps = self._longest(d, self._pair_changes(d), 1 / damping)
            move = _damped(d, steps, share, target, damping)
        return move, found.error / here.merit

    def _side(self, share: float, target: Array) -> Array:
        side = share * self._here.shortfall
        self._pairs.add_to_rows(side, target)
        return side

    def _refined(self, side: Array, solution: Array) -> Refined:
        weights = self._here.primal_size, self._here.dual_size
        return self._factor.refine(side, solution, self._tolerance, weights)

    def _solve(self, share: float, target: Array) -> Array:
        """Removes this share of the residuals, with ds + V·dz = target, and leaves τ as it is."""
        side = self._side(share, target)
        solution = self._factor.solve(side)
        if self._refines_all:
            solution = self._refined(side, solution).z
        return self._completed(solution, share, target)

    def _completed(self, solution: Array, share: float, target: Array) -> Array:
        pairs, factor = self._pairs, self._factor
        d = pairs.direction(solution, target, factor.eliminated)
        if True in factor.eliminated:
            # Their dy came from the rows' change, which V·dz would only give back with more error.
            rows = factor.matrix.rows
            change = rows.map.apply(d[pairs.x]) - share * self._here.shortfall[pairs.y]
            cones = zip(rows.cones, pairs.cones, factor.eliminated, strict=True)
            for (_, row_span), (_, span), is_eliminated in cones:
                if is_eliminated:
                    d[pairs.s][span] = change[row_span]
        return d

    def _prepare_tau(self) -> None:
        here = self._here
        # Its product with a direction is the rate at which primal and dual objective move apart.
        self._gap_slope = np.concatenate(
            [here.at.residual, here.shortfall[self._pairs.y], here.s, here.z]
        )
        # What a unit of dτ does to the divided iterate: it shrinks s and z alike, and V·z = s.
        self._per_tau = self._solve(1.0, -2 * here.s)
        rate = here.kappa - here.gap - float(self._gap_slope.dot(self._per_tau))
        self._tau_rate = max(rate, here.kappa)

    def _direction(self, share: float, target: Array, kappa_aim: float) -> Direction:
        """Adds the change of τ with which the objectives' difference and κ fall by that share."""
        here, d = self._here, self._solve(share, target)
        if self._per_tau is None:
            return Direction(d)
        rate = float(self._gap_slope.dot(d)) + share * (here.kappa + here.gap)
        dtau = (rate + kappa_aim - here.kappa) / self._tau_rate
        d += dtau * self._per_tau
        return Direction(d, dtau, kappa_aim - here.kappa * (1 + dtau))

    def _pair_changes(self, d: Direction) -> Array:
        """dz and ds of the iterate that is not divided by τ, as the two rows of an array."""
        start = self._pairs.z.start
        changes = d.vector[start:]
        return (changes + d.dtau * self._here.vector[start:] if d.dtau else changes).reshape(2, -1)

    def _longest(self, d: Direction, changes: Array, most: float) -> tuple[float, float]:
        if d.dtau or d.dkappa:
            most = longest_step(max(-d.dtau, -d.dkappa / self._here.kappa), most)
        return self._pairs.longest_steps(changes, most) if most else (0.0, 0.0)

    def _recentred(
        self, d: Direction, steps: tuple[float, float], target: Array, mu: float
    ) -> Array:
        """The target that also mends the products which a longer step would leave out of range."""
        count, here = self._pairs.scalars, self._here
        dz, ds = self._pair_changes(d)[:, :count]
        primal, dual = min(1.0, 1.5 * steps[0] + 0.1), min(1.0, 1.5 * steps[1] + 0.1)
        products = (here.s[:count] + primal * ds) * (here.z[:count] + dual * dz)
        wanted = np.minimum(np.maximum(products, mu / PRODUCT_RANGE), mu * PRODUCT_RANGE)
        target = target.copy()
        target[:count] += np.maximum(wanted - products, -mu * PRODUCT_RANGE) / here.z[:count]
        return target
