"""Proposes points by Mehrotra's predictor-corrector method, where h and P are made of intervals
and symmetric cones and f is quadratic.

Newton steps on the augmented Lagrangian find a few active rows at a time; these steps need about
twenty factorizations however many there are. Each is a step on Algorithm 5's subproblem with a
barrier added, δ being 1/ρ. One prox and one multiplier step then make zeros and bounds exact.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..monitor import Array
from .certificate import Point, Verdict
from .search import Decided, Search, Start

if TYPE_CHECKING:
    from ...compiler.oracles.interior import InteriorForm

MOST_STEPS = 150
# The run is given up after this many steps without progress.
PATIENCE = 12
# How many further steps may be spent on making a certified point exact.
EXTRA_STEPS = 4
# The range of the proximal weights on x and on λ, as multiples of the scale's.
MOST_REGULARITY, LEAST_REGULARITY = 1e-9, (1e-16, 1e-12)


MOST_RESTARTS = 2
# A solve that is less accurate than this is repeated with larger proximal weights.
ACCURATE = 1e-4


class Interior:
    def __init__(self, search: Search, form: InteriorForm) -> None:
        self.search, self.form, self.monitor = search, form, search.monitor
        self.model, self.scale = search.model, search.scale
        self.least_regularity = LEAST_REGULARITY
        # A certified point whose entries are near their bounds, but not on them.
        self.inexact: Verdict | None = None
        self.step_length, self.restarts = math.nan, 0

    def run(self) -> Start | None:
        """Returns where to go on from, or None if these steps found nothing of use."""
        search, form = self.search, self.form
        self._start()
        records, stale, extra, best, last_error = np.full(3, np.inf), 0, 0, None, math.inf
        last = Start(self.x, *form.multipliers())
        for _ in range(MOST_STEPS):
            here = Start(self.x, *form.multipliers())
            errors = self._measure(here)
            if not math.isfinite(error := errors[0]):
                break
            stale = (
                0 if ((errors < 0.8 * records) & (records > 1e-3 * search.tol)).any() else stale + 1
            )
            best = here if error < records[0] else best
            records = np.where(errors < 0.8 * records, errors, records)
            is_stuck = error > 0.8 * last_error and (error < 1 or stale > 0 or self._is_far)
            if error <= 3 * search.tol:
                self._offer(here)
                extra += self.inexact is not None
            elif is_stuck or self.monitor.callback is not None:
                verdict = search.judge(self._loose_point(here, False))
                search.keep(verdict, "interior", self.step_length, math.nan)
                if is_stuck:
                    search.look_for_rays(verdict, here.x - last.x, here.y - last.y)
            else:
                self.monitor.record("interior", self.x, *self.figures, self.step_length)
            if error > 1e-2 and self._has_outgrown_start():
                records, stale = np.full(3, np.inf), 0
                continue
            if stale > PATIENCE or extra > EXTRA_STEPS or not self._step(error):
                break
            last, last_error = here, error
        return best if records[0] < 1e-3 else None

    def _start(self) -> None:
        """Starts at the least-squares point, with slacks and multipliers centred around it."""
        model, form, scale = self.model, self.form, self.scale
        image, gradient = self.search.origin, self.search.gradient_at_origin
        x = image[: model.size]
        rows = form.rows(x, image[model.g_start :])
        unit = scale.size * math.sqrt(scale.omega)
        terms, targets = form.least_squares(rows, scale.penalty, scale.coupling, unit)
        change, forces = self._factor(terms, 1e-4)(-gradient, targets, 1.0)
        self.x = x + change
        pull = float(np.abs(gradient * scale.spread).max()) / math.sqrt(scale.omega)
        rows = form.rows(self.x, model.image(self.x)[model.g_start :])
        self.size = (1.0 if form.is_polyhedral else 10.0) * max(unit, pull, form.distance(rows))
        form.start(rows, forces, self.size)
        self.step_length = math.nan

    def _has_outgrown_start(self) -> bool:
        """Steps stay short unless the start is as large as the solution, so start again if not."""
        reached = math.sqrt(self._primal_square)
        if self.restarts >= MOST_RESTARTS or self.step_length > 0.3 or reached < 100 * self.size:
            return False
        self.restarts += 1
        self.scale = self.scale.resized(10 * reached / math.sqrt(self.scale.omega))
        self._start()
        return True

    def _factor(self, terms: list, regularity: float):  # type: ignore[no-untyped-def]
        system, scale, smooth = self.model.system, self.scale, self.form.smooth
        self.monitor.begin_iteration()
        self.monitor.newton_steps += 1
        self.monitor.factorizations += 1
        diagonal = regularity * scale.coupling + 1e-14 * scale.curvature
        self.factor = factor = system.factor(diagonal, smooth + terms, self.form.plan, True)

        def solve(b: Array, targets: list, accuracy: float) -> tuple[Array, list[Array]]:
            x, z = factor.solve_split(b, [None] * len(smooth) + targets, scale.spread, accuracy)
            return x, z[len(smooth) :]

        return solve

    def _measure(self, here: Start) -> Array:
        """A rough relative error, which decides when a point is worth judging, and its parts."""
        model, form, scale = self.model, self.form, self.scale
        at = model.evaluate(model.image(self.x))
        self.monitor.gradient_evaluations += 1
        self.residual = residual = model.pullback(model.covector(at, here.y)) + here.subgradient
        self.rows = form.rows(self.x, at.g)
        self.misses = form.misses(self.rows)
        violation, work, value, self._dual_square = form.measure(self.rows, self.misses)
        self.gap, objective = form.complementarity(), at.f + value + model.constant
        self.figures = (objective, math.sqrt(residual @ residual), math.nan)
        scaled = self.x / scale.spread
        self._primal_square = scale.omega * float(scaled @ scaled)
        size = max(scale.size, float(np.abs(scaled).max()))
        self._is_far = (
            max(self._primal_square, self._dual_square) > 1e10 * scale.omega * scale.size**2
        )
        dual = float(np.abs(residual * scale.spread).max()) / (scale.omega * size)
        primal = violation / (size * math.sqrt(scale.omega))
        gap = self.gap + work + abs(float(residual @ self.x))
        error = max(dual, primal, gap / max(abs(objective), self.search.judge.objective_floor))
        return np.array([error, dual * size / scale.size, primal * size / scale.size])

    def _step(self, error: float) -> bool:
        form = self.form
        # Each proximal term must stay well below the gap, or the iterates lag behind the barrier.
        wanted = [1e-3 * self.gap / (v + 1e-300) for v in (self._primal_square, self._dual_square)]
        for _ in range(4):
            tau, delta = np.maximum(self.least_regularity, np.minimum(MOST_REGULARITY, wanted))
            terms = form.linearized(delta)
            if terms is None:
                return False
            solve = self._factor(terms, tau)
            accuracy = 1.0 if self.factor.is_stable and error > 1e-3 else 1e-9
            change, forces = solve(-self.residual, form.targets(self.rows, 0.0, 0.0), 1.0)
            primal, dual = self._lengths(change, forces, 1.0)
            share = min(1.0, form.complementarity(primal, dual) / self.gap) if self.gap > 0 else 0.0
            # After a short predictor step its second-order term would swamp the corrector.
            trust = 1.0 if min(primal, dual) > 0.1 else max(primal * dual, 1e-300)
            sigma = max(share, 0.0) ** 3
            # Residuals that fall faster than the gap drive the iterates far out on degenerate models.
            rows = [g - sigma * miss for g, miss in zip(self.rows, self.misses, strict=True)]
            targets = form.targets(rows, sigma * self.gap / max(1, form.degree), trust)
            change, forces = solve((sigma - 1) * self.residual, targets, accuracy)
            stable = self.factor.is_stable
            if self.factor.error < ACCURATE and np.isfinite(change).all():
                break
            if stable and (delta >= MOST_REGULARITY or not form.has_equalities):
                break
            if min(tau, delta) >= 100 * MOST_REGULARITY:
                break
            self.least_regularity = (self.least_regularity[0] if stable else 100 * tau, 100 * delta)
        damping = 0.9 + 0.09 * min(primal, dual)
        if form.is_polyhedral:
            damping = max(0.99, 1 - 10 * max(share, 1e-5)) if form.degree else 1.0
        primal, dual = self._lengths(change, forces, damping)
        if not primal + dual > 1e-9:
            return False
        if accuracy < 1 and self.factor.error < 1e-8 and min(primal, dual) > 0.9:
            # Full, accurate steps are held back only by the proximal terms.
            self.least_regularity = tuple(max(1e-16, v / 10) for v in self.least_regularity)
        self.x, self.step_length = self.x + primal * change, min(primal, dual)
        form.advance(primal, dual)
        return True

    def _lengths(self, change: Array, forces: list[Array], damping: float) -> tuple[float, float]:
        primal, dual = self.form.follow(change, forces)
        primal, dual = min(1.0, damping * primal), min(1.0, damping * dual)
        return (min(primal, dual),) * 2 if self.form.smooth else (primal, dual)

    def _offer(self, here: Start) -> None:
        """Judges the exact point, then ones that keep more of the interior point."""
        search, figures = self.search, ("interior", self.step_length, math.nan)
        verdicts = [search.judge(search.exact_point(here))]
        if verdicts[-1].error > search.tol:
            verdicts.append(search.judge(self._loose_point(here, True)))
        search.keep(min(verdicts, key=lambda verdict: verdict.error), *figures)
        if verdicts[-1].error <= search.tol:
            raise Decided("optimal")
        if self.inexact is None and not self.model.simple.is_zero:
            verdict = search.judge(self._loose_point(here, False))
            if verdict.error <= search.tol:
                self.inexact = verdict

    def _loose_point(self, here: Start, snapped: bool) -> Point:
        """The multipliers as they are, which makes them ε-subgradients."""
        model, simple = self.model, self.model.simple
        x = simple.trace(here.x, 1 / self.scale.stiffness, domain_only=True).x
        if snapped:
            x = np.where(simple.is_in_block, x, self.search.prox_step(here)[0])
        image = model.image(x)
        at, y, nu = model.evaluate(image), here.y, here.subgradient
        slack = model.project_domain(at.g)
        looseness = self.form.looseness(x, slack) + 1e-300
        self.monitor.gradient_evaluations += 1
        residual = model.pullback(model.covector(at, y)) + nu
        return Point(x, image, at, y, slack, nu, residual, looseness)
