"""Mehrotra's predictor-corrector steps on the homogeneous model.

That model scales x, y, s and z by one more variable τ, with a complementary κ. If the problem has
no solution, τ falls to zero and the iterates tend to a ray. Here each iterate is divided by its τ,
so that it is an ordinary point, and running off shows as growth, of κ among the rest.

μ is the mean complementarity, of which a step aims at the share σ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....model.protocols import ConicForm, Linearization
from ....numerics.operators.base import Array
from ...scaling import typical
from .kkt import KktSystem
from .pairs import Pairs
from .safeguards import Safeguards

# A direction may miss its equations by this share of what the step should remove. If it misses by
# the second share, the safeguards are tightened and it is computed again.
ACCURATE, UNUSABLE = 1e-3, 0.1
# The regularization, as the geometric mean of its primal and dual parts, may hold a step back by
# this share of the gap. It is at most the second figure unless a factorization needs more.
LAG, USUAL_REGULARIZATION = 1e-3, 1e-9
# The share of the way to the boundary that a step goes: if it is short, which is a sign of poor
# centring, and if it is long.
SHORT_DAMPING, LONG_DAMPING = 0.9, 0.99
# After a predictor shorter than this, its whole second-order term would swamp the corrector.
SHORT = 0.25
# A step on a nonlinear model is halved until its linearization errs by no more than this many
# times the residuals.
NONLINEARITY, MOST_HALVINGS = 1.0, 12
# Keeps quotients finite where a size is exactly zero.
TINY = 1e-150
# Gondzio's correctors pull each product of a pair into this range, as a multiple of σμ.
LEAST_PRODUCT, MOST_PRODUCT = 0.1, 10.0


@dataclass(slots=True)
class Iterate:
    x: Array
    y: Array
    s: Array
    z: Array
    kappa: float
    at: Linearization
    # g less its slack.
    violation: Array
    gap: float
    # The lengths of x and of the multipliers, and of the two residuals.
    primal_size: float
    dual_size: float
    residual_norm: float
    violation_norm: float

    @property
    def merit(self) -> float:
        """All that is left to remove, in the objective's units."""
        residuals = self.primal_size * self.residual_norm + self.dual_size * self.violation_norm
        return self.gap + residuals + TINY


@dataclass(slots=True)
class Direction:
    """The change of the divided iterate, to first order, and of τ and κ."""

    dx: Array
    dy: Array
    ds: Array
    dz: Array
    dtau: float = 0.0
    dkappa: float = 0.0


class Correction(NamedTuple):
    direction: Direction
    primal_step: float
    dual_step: float
    # The share of the residuals that a whole step removes.
    share: float
    # By how much the direction misses its equations, relative to the merit.
    error: float


class CentralPath:
    def __init__(self, form: ConicForm, pairs: Pairs, kkt: KktSystem, correctors: int) -> None:
        self._form, self._pairs, self._kkt, self._correctors = form, pairs, kkt, correctors
        self._guard = Safeguards(kkt)
        # Only a linear program lets x and y take steps of different lengths.
        self._is_linear = not kkt.hessian and not pairs.cones
        self._least_sizes = 0.0, 0.0
        self.factorizations, self.length = 0, math.nan

    def begin(self, x: Array, y: Array, s: Array, z: Array, mu: float) -> None:
        primal = typical(s) or 1.0
        self._least_sizes = 1e-3 * primal, 1e-3 * mu / primal
        self.here = self.of_least_kappa = self._iterate(x, y, s, z, mu)

    @property
    def growth(self) -> float:
        """Of κ since it was least. A ray is only as exact as the steps are beside this growth."""
        return self.here.kappa / self.of_least_kappa.kappa

    def _iterate(self, x: Array, y: Array, s: Array, z: Array, kappa: float) -> Iterate:
        at = self._form.linearize(x, y)
        violation, least = at.g - self._pairs.to_rows(s), self._least_sizes
        norms = [math.sqrt(v @ v) for v in (x, y, at.residual, violation)]
        sizes = norms[0] + least[0] + TINY, norms[1] + least[1] + TINY
        return Iterate(x, y, s, z, kappa, at, violation, float(s @ z), *sizes, *norms[2:])

    def step(self) -> bool:
        """False if no step can be taken."""
        here = self.here
        try:
            scaling = self._pairs.scale(here.s, here.z)
        except np.linalg.LinAlgError:
            return False
        self._kkt.move_to(here.at)
        balance = here.dual_size / here.primal_size
        wanted = min(USUAL_REGULARIZATION, LAG * here.gap / (here.primal_size * here.dual_size))
        guard, wanted = self._guard, wanted / self.growth
        while True:
            regularization = max(guard.regularization, wanted)
            self.factorizations += 1
            found = None
            if self._kkt.factor(scaling, regularization * balance, regularization / balance):
                found = self._corrected_direction()
                if not (found and found.error <= UNUSABLE) and guard.begin_refining():
                    found = self._corrected_direction()
            if found is not None and found.error <= UNUSABLE:
                guard.record_success(found.error <= ACCURATE)
                return self._advance(found)
            if not guard.record_failure(regularization):
                return found is not None and found.error < 1 and self._advance(found)

    def _solve(self, share: float, side: Array) -> Direction:
        """Removes this share of the residuals, with ds + V·dz = side, and leaves τ as it is."""
        sides = self._sides(share, side)
        dx, dy = self._kkt.saddle.solve(*sides)
        if self._guard.refines_all:
            dx, dy = self._refined(sides, dx, dy)[:2]
        return self._completed(dx, dy, share, side)

    def _refined(
        self, sides: tuple[Array, Array], dx: Array, dy: Array
    ) -> tuple[Array, Array, float, bool]:
        here = self.here
        weights = here.primal_size, here.dual_size
        return self._kkt.refine(sides, (dx, dy), weights, ACCURATE * here.merit / self.growth)

    def _sides(self, share: float, side: Array) -> tuple[Array, Array]:
        here = self.here
        return -share * here.at.residual, self._pairs.to_rows(side) - share * here.violation

    def _completed(self, dx: Array, dy: Array, share: float, side: Array) -> Direction:
        pairs, kkt = self._pairs, self._kkt
        dz = pairs.from_rows(dy)
        ds = side - pairs.apply_scaling(dz, kkt.saddle.eliminates)
        if kkt.eliminated:
            # Their dy came from the rows' change, which V·dz would only give back with more error.
            rows = kkt.row_change(dx) + share * self.here.violation
            for span in kkt.eliminated:
                ds[span.start + pairs.shift : span.stop + pairs.shift] = rows[span]
        return Direction(dx, dy, ds, dz)

    def _gap_rate(self, d: Direction) -> float:
        """How fast the direction changes the difference of the primal and the dual objective."""
        here = self.here
        return float(
            d.dx @ here.at.residual - d.dy @ here.violation + here.s @ d.dz + here.z @ d.ds
        )

    def _homogeneous(self, share: float, side: Array, kappa_aim: float) -> Direction:
        """Adds the change of τ with which the objectives' difference and κ fall by that share."""
        here, d, unit = self.here, self._solve(share, side), self._tau_direction
        rate = self._gap_rate(d) + share * (here.kappa + here.gap) + kappa_aim - here.kappa
        dtau = rate / self._tau_rate
        changes = d.dx + dtau * unit.dx, d.dy + dtau * unit.dy
        pairs = d.ds + dtau * unit.ds, d.dz + dtau * unit.dz
        return Direction(*changes, *pairs, dtau, kappa_aim - here.kappa * (1 + dtau))

    def _undivided(self, d: Direction) -> tuple[Array, Array]:
        return d.ds + d.dtau * self.here.s, d.dz + d.dtau * self.here.z

    def _longest(self, d: Direction, most: float) -> tuple[float, float]:
        shrinkage = max(-d.dtau, -d.dkappa / self.here.kappa, 1 / most)
        primal, dual = self._pairs.longest_steps(*self._undivided(d), 1 / shrinkage)
        return (primal, dual) if self._is_linear else (min(primal, dual),) * 2

    def _corrected_direction(self) -> Correction | None:
        here, pairs = self.here, self._pairs
        # What a unit of dτ does to the divided iterate: it shrinks s and z alike, and V·z = s.
        self._tau_direction = self._solve(1.0, -2 * here.s)
        rate = here.kappa - here.gap - self._gap_rate(self._tau_direction)
        self._tau_rate = max(rate, here.kappa)
        predictor = self._homogeneous(1.0, -here.s, 0.0)
        if not math.isfinite(predictor.dtau):
            return None
        primal, dual = self._longest(predictor, 1.0)
        ds, dz = self._undivided(predictor)
        length = min(primal, dual)
        sigma = (1 - (math.sqrt(primal * dual) if self._is_linear else length)) ** 3
        mu = sigma * (here.gap + here.kappa) / (pairs.degree + 1)
        trust = min(1.0, length / SHORT)
        side = pairs.aim(mu, trust * ds, dz) - here.s
        kappa_aim = mu - trust * predictor.dtau * predictor.dkappa
        damping = max(LONG_DAMPING, 1 - max(1 - length, 1e-4))
        if pairs.cones:
            damping = SHORT_DAMPING + (LONG_DAMPING - SHORT_DAMPING) * length
        d = self._homogeneous(1 - sigma, side, kappa_aim)
        steps = self._longest(d, 1 / damping)
        for _ in range(self._correctors if pairs.scalars else 0):
            if min(steps) > 0.9:
                break
            other_side = self._recentred(d, steps, side, mu)
            other = self._homogeneous(1 - sigma, other_side, kappa_aim)
            other_steps = self._longest(other, 1 / damping)
            if not sum(other_steps) > 1.02 * sum(steps):
                break
            d, side, steps = other, other_side, other_steps
        share, side = 1 - sigma + d.dtau, side - 2 * d.dtau * here.s
        dx, dy, error, is_new = self._refined(self._sides(share, side), d.dx, d.dy)
        if is_new:
            refined = self._completed(dx, dy, share, side)
            refined.dtau, refined.dkappa = d.dtau, d.dkappa
            d, steps = refined, self._longest(refined, 1 / damping)
        damping = min(damping, SHORT_DAMPING + (1 - SHORT_DAMPING) * min(steps))
        return Correction(d, damping * steps[0], damping * steps[1], share, error / here.merit)

    def _recentred(self, d: Direction, steps: tuple[float, float], side: Array, mu: float) -> Array:
        """The side that also mends the products which a longer step would leave out of range."""
        count, here, (ds, dz) = self._pairs.scalars, self.here, self._undivided(d)
        primal, dual = (min(1.0, 1.5 * step + 0.1) for step in steps)
        products = (here.s + primal * ds)[:count] * (here.z + dual * dz)[:count]
        wanted = np.minimum(np.maximum(products, LEAST_PRODUCT * mu), MOST_PRODUCT * mu)
        side = side.copy()
        side[:count] += np.maximum(wanted - products, -MOST_PRODUCT * mu) / here.z[:count]
        return side

    def _advance(self, correction: Correction) -> bool:
        here, form, (d, primal, dual, share, _) = self.here, self._form, correction
        for _ in range(MOST_HALVINGS):
            if not primal + dual > 1e-9:
                return False
            # Dividing by the new τ turns a step along the homogeneous model into a longer one.
            tp, td = primal / (1 + primal * d.dtau), dual / (1 + dual * d.dtau)
            x, s = here.x + tp * d.dx, here.s + tp * d.ds
            if len(form.domain_rows):
                form.meet_domain_rows(x, s[form.domain_rows + self._pairs.shift])
            step = min(primal, dual)
            kappa = (here.kappa + step * d.dkappa) / (1 + step * d.dtau)
            there = self._iterate(x, here.y + td * d.dy, s, here.z + td * d.dz, kappa)
            if form.is_quadratic and not math.isfinite(there.merit):
                return False
            if form.is_quadratic or self._is_near_linear(there, 1 - tp * share):
                self.here, self.length = there, step
                self.of_least_kappa = (
                    there if kappa <= self.of_least_kappa.kappa else self.of_least_kappa
                )
                return True
            primal = dual = primal * (0.5 if math.isfinite(there.merit) else 0.1)
        return False

    def _is_near_linear(self, there: Iterate, left: float) -> bool:
        """Whether the residuals are about the share `left` of the old ones, as was predicted."""
        here = self.here
        dual, primal = (
            there.at.residual - left * here.at.residual,
            there.violation - left * here.violation,
        )
        error = here.primal_size * math.sqrt(dual @ dual) + here.dual_size * math.sqrt(
            primal @ primal
        )
        return error <= NONLINEARITY * max(here.merit, there.gap) and math.isfinite(
            there.at.objective
        )
