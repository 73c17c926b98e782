"""Runs the schedule, judges what the steppers propose, and decides the status."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

from .._support import statuses
from .._support.blas_threads import threads_for_factoring
from ..model.protocols import Model
from . import verdict
from .certificate import Audit
from .context import Context
from .monitor import Monitor
from .origin import is_usable
from .outcome import Outcome
from .points import Estimate, Point
from .progress import Progress
from .ray_watch import RayWatch
from .schedule import Stage, interior_within
from .settings import Settings
from .traits import COSTLY_STEP, Traits
from .warm_state import WarmState

# The least budget of an auxiliary solve, which tests feasibility: with second-order steps, and
# with first-order steps alone.
AUXILIARY_STEPS, AUXILIARY_ITERATIONS = 300, 5000
# One unit of work takes at least about this long.
SECONDS_PER_WORK = 2e-10


@dataclass
class Driver:
    schedule: Sequence[Stage]
    settings: Settings
    monitor: Monitor

    def solve(
        self,
        model: Model,
        start: Estimate | None,
        tol: float,
        audit: Audit | None = None,
        warm: WarmState | None = None,
    ) -> Outcome:
        """`warm` is what the last solve of the problem kept. This solve updates it."""
        warm, given_x = warm or WarmState(), start.x if start else None
        start = start if start and is_usable(model, start.x) else None
        context = Context(model, self.monitor, tol, given_x, audit, warm, self.settings)
        context.factor_part = self._factor_part
        progress = Progress(context, start)
        try:
            outcome = self._follow(progress, start)
            if isinstance(outcome, str) and start is not None:
                # A start that is far off, or what was kept with it, can do worse than none.
                warm.forget_guesses()
                context = replace(context)
                progress = progress.restarted(context)
                outcome = self._follow(progress, None)
            if isinstance(outcome, str):
                outcome = self._stop(outcome, progress)
        except KeyboardInterrupt:
            self.monitor.stop = "interrupt"
            outcome = self._stop("interrupt", progress)
        warm.model, warm.solves = model, warm.solves + 1
        return replace(outcome, point=progress.best, metric=context.standard.scaling.metric)

    @property
    def _may_factor(self) -> bool:
        return any(stage.step_price for stage in self.schedule)

    def _follow(self, progress: Progress, start: Estimate | None) -> Outcome | str:
        """An outcome; or if the stages ran out without one, the limit to blame."""
        context, monitor, to_blame = progress.context, self.monitor, "precision"
        traits, warm = Traits(context, start), context.warm
        may_settle_rays = not monitor.is_auxiliary and context.model.has_objective
        rays = RayWatch(progress, self.solve_auxiliary, may_settle_rays)
        # After a change of Parameters the last answer seldom passes, so it is not worth a check.
        is_new_model = warm.model is not None and warm.model is not context.model
        checks_start = start is not None and not (traits.is_warm and is_new_model)
        if checks_start and (outcome := self._check_start(progress)):
            return outcome
        for stage in self.schedule:
            if limit := monitor.limit():
                return self._stop(limit, progress)
            if stage.is_trial and traits.is_warm and warm.is_resting(stage.name):
                continue
            if self._is_too_long_to_plan(stage, traits):
                to_blame = "time_limit"
                continue
            if not stage.is_wanted(traits, progress):
                continue
            if self._is_too_long(stage, traits):
                to_blame = "time_limit"
                continue
            with _threads(stage, traits):
                outcome = self._run(stage, traits, progress, rays)
            if stage.is_trial:
                warm.record_trial(stage.name, outcome is not None or progress.has_near_point)
            if outcome is not None:
                return outcome
        return to_blame

    def _check_start(self, progress: Progress) -> Outcome | None:
        step = progress.judge_start()
        self.monitor.record_step(None, step, progress.context.model.size)
        return self._passed(progress) if progress.certify_best() else None

    def _is_too_long_to_plan(self, stage: Stage, traits: Traits) -> bool:
        """Lifting and ordering cannot be interrupted. The last stage can do without them."""
        monitor = self.monitor
        if monitor.time_limit is None or stage.step_price is None or stage is self.schedule[-1]:
            return False
        return traits.setup_exceeds((monitor.time_limit - monitor.seconds) / SECONDS_PER_WORK)

    def _is_too_long(self, stage: Stage, traits: Traits) -> bool:
        """Whether one step would overrun the time limit."""
        if self.monitor.time_limit is None or stage.step_price is None:
            return False
        return self.monitor.is_out_of_time(SECONDS_PER_WORK * stage.step_price(traits))

    def _run(
        self, stage: Stage, traits: Traits, progress: Progress, rays: RayWatch
    ) -> Outcome | None:
        """None if the next stage should go on."""
        monitor, size = self.monitor, progress.context.model.size
        sharpness = stage.sharpness(traits)
        progress.begin_stage()
        monitor.begin_stage()
        for step in stage.steps(traits, progress):
            progress.add(step)
            monitor.record_step(stage.name, step, size)
            if progress.is_finished(sharpness) and progress.certify_best():
                return self._passed(progress)
            if outcome := rays.test(step):
                return outcome
            if limit := monitor.limit():
                return self._stop(limit, progress)
            if progress.has_diverged or stage.should_leave(traits, progress):
                break
        is_final = progress.is_exact or not (progress.passes and stage.may_end_inexact(traits))
        return self._passed(progress) if is_final and progress.certify_best() else None

    def _passed(self, progress: Progress) -> Outcome:
        return verdict.passed(progress, self.solve_auxiliary)

    def _stop(self, limit: str, progress: Progress) -> Outcome:
        return verdict.stopped(limit, progress, self.solve_auxiliary)

    def solve_auxiliary(self, model: Model, tol: float, has_budget: bool) -> Outcome:
        """Its iterations count, but are not recorded."""
        least = AUXILIARY_STEPS if self._may_factor else AUXILIARY_ITERATIONS
        budget = max(least, self.monitor.iterations)
        with self.monitor.auxiliary(budget if has_budget else None):
            return self.solve(model, None, tol)

    def _factor_part(self, model: Model, tol: float, budget: float) -> Point | None:
        """Solves a working set by interior steps, as `FactorPart` describes."""
        if not self._may_factor:
            return None
        with self.monitor.auxiliary():
            found = replace(self, schedule=interior_within(budget)).solve(model, None, tol)
        return found.point if found.status == statuses.OPTIMAL else None


def _threads(stage: Stage, traits: Traits) -> AbstractContextManager[None]:
    if stage.step_price is None:
        return nullcontext()
    return threads_for_factoring(not traits.is_small and stage.step_price(traits) >= COSTLY_STEP)
