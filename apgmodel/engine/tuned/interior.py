"""Proposes points by interior-point steps, where h and P are intervals, norms and symmetric cones.

Newton steps on the augmented Lagrangian find a few active rows at a time; these need about twenty
factorizations however many there are. One prox and one multiplier step then make zeros and bounds
exact, and the result is judged like any other point.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .certificate import Point, Verdict
from .predictor_corrector import PredictorCorrector
from .search import Decided, Search, Start

if TYPE_CHECKING:
    from ...model.interior import InteriorForm

MOST_STEPS, MOST_RESTARTS = 200, 2
# The run is given up after this many steps without progress.
PATIENCE = 12
# How many further steps may be spent on making a certified point exact.
EXTRA_STEPS = 4


class Interior:
    def __init__(self, search: Search, form: InteriorForm, polishes: bool) -> None:
        self.search, self.form, self.model = search, form, search.model
        self.stepper, self.restarts = PredictorCorrector(search, form), 0
        # On a curved boundary a gap of ε leaves x off by √ε, which Newton steps mend if cheap.
        self._polishes = polishes
        self._extra_steps = 0 if form.has_cones and self._polishes else EXTRA_STEPS
        # A certified point that is not yet exactly complementary.
        self.inexact: Verdict | None = None

    def run(self) -> Start | None:
        """Returns where to go on from, or None if these steps found nothing of use."""
        search, stepper = self.search, self.stepper
        stepper.start()
        records, stale, extra, last = np.full(3, np.inf), 0, 0, stepper.here
        best = last
        for _ in range(MOST_STEPS):
            here = stepper.here
            if not math.isfinite(error := here.errors[0]):
                break
            fallen = here.errors < 0.8 * records
            stale = 0 if (fallen & (records > 1e-3 * search.tol)).any() else stale + 1
            records, best = np.where(fallen, here.errors, records), here if fallen[0] else best
            if error <= 3 * search.tol:
                # A residual that a long step leaves lies along a direction too flat to resolve.
                self._offer(
                    here.errors[1] > max(0.5 * last.errors[1], 1e-12) and stepper.step_length > 0.8
                )
                extra += self.inexact is not None
            else:
                is_stuck = error > 0.8 * last.errors[0] and (stale > 0 or self._is_far())
                self._observe(last.point if is_stuck else None)
            since, last = last.point, here
            if error > 1e-2 and self._starts_again(since):
                records = np.full(3, np.inf)
            elif stale > PATIENCE or extra > self._extra_steps or not stepper.step():
                break
        return best.point if best.errors[0] < 1e-3 else None

    def _is_far(self) -> bool:
        here = self.stepper.here
        return max(here.primal_square, here.dual_square) > 1e8 * self.stepper.size**2

    def _observe(self, stuck_since: Start | None) -> None:
        search, here, step = self.search, self.stepper.here, self.stepper.step_length
        point, monitor = here.point, search.monitor
        if stuck_since is None and not monitor.may_stop():
            norm = math.sqrt(here.residual @ here.residual)
            monitor.record("interior", point.x, here.objective, norm, step=step)
            return
        verdict = search.judge(self._loose_point(False))
        search.keep(verdict, "interior", step, math.nan)
        if stuck_since is not None:
            assert point.y is not None and stuck_since.y is not None
            search.look_for_rays(verdict, point.x - stuck_since.x, point.y - stuck_since.y)

    def _starts_again(self, last: Start) -> bool:
        """Steps stay short unless the start is about as large as the solution."""
        stepper = self.stepper
        if self.restarts >= MOST_RESTARTS or not stepper.step_length < 0.3:
            return False
        scale = stepper.scale
        reached = float(np.abs(stepper.here.point.x / scale.spread).max())
        here, has_outgrown = stepper.here, reached * math.sqrt(scale.omega) >= 100 * stepper.size
        # The gap closes long before the rows hold, which pins the iterates to the boundary.
        is_pinned = here.gap < 0.01 * here.errors[0] * abs(here.objective)
        if not has_outgrown and not is_pinned:
            return False
        self._observe(last)
        self.restarts += 1
        if has_outgrown:
            stepper.scale = scale.resized(30 * reached)
        stepper.start(0.0 if has_outgrown else 300 * max(stepper.size, here.primal_square**0.5))
        return True

    def _offer(self, is_doubtful: bool) -> None:
        """Judges the exact point, then ones that keep more of the interior point."""
        search = self.search
        verdicts = [search.judge(search.exact_point(self.stepper.here.point))]
        if verdicts[0].error > search.tol:
            verdicts.append(search.judge(self._loose_point(True)))
        if self._polishes and len(verdicts) > 1 and verdicts[1].error <= search.tol:
            self.inexact = verdicts.pop()
        best = min(verdicts, key=lambda verdict: verdict.error)
        search.keep(best, "interior", self.stepper.step_length, math.nan)
        if best.error <= search.tol:
            if not (is_doubtful and self._polishes):
                raise Decided("optimal")
            self.inexact, self._extra_steps = best, 0
        if self.inexact is None and not self.model.simple.is_zero:
            verdict = search.judge(self._loose_point(False))
            if verdict.error <= search.tol:
                self.inexact = verdict

    def _loose_point(self, snapped: bool) -> Point:
        """The multipliers as they are, which makes them ε-subgradients."""
        model, simple, here = self.model, self.model.simple, self.stepper.here.point
        x = simple.trace(here.x, 1 / self.search.scale.stiffness, domain_only=True).x
        if snapped:
            x = np.where(simple.is_in_matrix, x, self.search.prox_step(here)[0])
        image = model.image(x)
        at, y, nu = model.evaluate(image), here.y, here.subgradient
        assert y is not None and nu is not None
        slack = model.project_domain(at.g)
        looseness = self.form.looseness(x, slack) + 1e-300
        self.search.monitor.gradient_evaluations += 1
        residual = model.pullback(model.covector(at, y)) + nu
        return Point(x, image, at, y, slack, nu, residual, looseness)
