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
FIRST_REGULARITY, LEAST_REGULARITY = 1e-8, 1e-15


class Interior:
    def __init__(self, search: Search, form: InteriorForm) -> None:
        self.search, self.form, self.monitor = search, form, search.monitor
        self.model, self.scale = search.model, search.scale
        self.regularity = FIRST_REGULARITY
        self.least_regularity = LEAST_REGULARITY
        # A certified point whose entries are near their bounds, but not on them.
        self.inexact: Verdict | None = None
        self.step_length = math.nan

    def run(self) -> Start | None:
        """Returns where to go on from, or None if these steps found nothing of use."""
        search, form = self.search, self.form
        self._start()
        record, stale, extra, best, last_error = math.inf, 0, 0, None, math.inf
        last = Start(self.x, *form.multipliers())
        for _ in range(MOST_STEPS):
            error = self._measure()
            if not math.isfinite(error):
                break
            here = Start(self.x, *form.multipliers())
            stale = 0 if error < 0.9 * record or self.step_length > 0.5 > stale / 40 else stale + 1
            if error < record:
                record, best = error, here
            if error <= 3 * search.tol:
                self._offer(here)
                extra += self.inexact is not None
            elif error > 0.8 * last_error or self.monitor.callback is not None:
                verdict = search.judge(self._loose_point(here, False))
                search.keep(verdict, "interior", self.step_length, math.nan)
                if error > 0.8 * last_error:
                    search.look_for_rays(verdict, here.x - last.x, here.y - last.y)
            else:
                figures = (self.objective, *self.norms, self.step_length)
                self.monitor.record("interior", self.x, *figures)
            if stale > PATIENCE or extra > EXTRA_STEPS or error < 1e-15 or not self._step(error):
                break
            last, last_error = here, error
        return best if record < 1e-3 else None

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
        form.start(form.rows(self.x, model.image(self.x)[model.g_start :]), forces, unit)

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

    def _measure(self) -> float:
        """A rough relative error, which decides when a point is worth judging."""
        model, form, scale = self.model, self.form, self.scale
        image = model.image(self.x)
        at, (y, nu) = model.evaluate(image), form.multipliers()
        self.monitor.gradient_evaluations += 1
        self.residual = residual = model.pullback(model.covector(at, y)) + nu
        self.rows = form.rows(self.x, at.g)
        violation, value = form.violation(self.rows)
        self.gap, self.objective = form.complementarity(), at.f + value + model.constant
        self.norms = (math.sqrt(residual @ residual), math.nan)
        size = max(scale.size, float(np.abs(self.x / scale.spread).max()))
        dual = float(np.abs(residual * scale.spread).max()) / (scale.omega * size)
        floor = self.search.judge.objective_floor
        gap = (self.gap + abs(float(residual @ self.x))) / max(abs(self.objective), floor)
        if gap > 1:
            # While the objective may be anywhere, progress shows in the gap alone.
            gap = 1 + math.log1p(self.gap / floor)
        return max(dual, violation / (size * math.sqrt(scale.omega)), gap)

    def _step(self, error: float) -> bool:
        form = self.form
        wanted = min(FIRST_REGULARITY, 1e-4 * error)
        self.regularity = max(self.least_regularity, min(self.regularity, wanted))
        for _ in range(4):
            terms = form.linearized(self.regularity)
            if terms is None:
                return False
            solve = self._factor(terms, self.regularity)
            change, forces = solve(-self.residual, form.targets(self.rows, 0.0, False), 1.0)
            primal, dual = self._lengths(change, forces, 1.0)
            share = (form.complementarity(primal, dual) / self.gap) if self.gap > 0 else 0.0
            mu = min(1.0, max(share, 0.0)) ** 3 * self.gap / max(1, form.degree)
            targets = form.targets(self.rows, mu, True)
            accuracy = 1.0 if self.factor.is_stable and error > 1e-3 else 1e-9
            change, forces = solve(-self.residual, targets, accuracy)
            if self.factor.error < 1e-3 and np.isfinite(change).all():
                break
            self.least_regularity = self.regularity = 100 * self.regularity
        damping = (
            max(form.damping, 1 - 10 * max(share, 1e-4))
            if form.damping > 0.98
            else (0.9 + 0.09 * min(primal, dual))
        )
        primal, dual = self._lengths(change, forces, damping)
        if not primal + dual > 1e-9:
            return False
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
