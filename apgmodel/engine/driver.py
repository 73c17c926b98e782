"""Runs the schedule, judges what the steppers propose, and decides the status."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

from .._support import statuses
from .._support.blas_threads import threads_for_factoring
from ..model.protocols import Model
from ..numerics.operators.base import Array
from .attainment import why_not_attained
from .certificate import Audit
from .context import Context
from .costs import LONG_STEP, SMALL_COST
from .monitor import Monitor
from .origin import is_usable
from .outcome import Outcome
from .points import Estimate
from .progress import Progress
from .ray_watch import RayWatch
from .rays import Farkas
from .schedule import FACTORING_KINDS, Stage, make_schedule
from .settings import Settings

# A run that can get no further is "optimal_inaccurate" if its error is at most this.
INACCURATE = 1e-3
# The least budget of a solve that tests a suspicion, without and with second-order steps.
AUXILIARY_ITERATIONS = (5000, 300)
# One unit of work takes at least about this long.
SECONDS_PER_WORK = 2e-10


@dataclass
class Driver:
    second_order: bool
    settings: Settings
    monitor: Monitor

    def solve(
        self, model: Model, start: Estimate | None, tol: float, audit: Audit | None = None
    ) -> Outcome:
        context = Context.of(model, self.monitor, tol, start.x if start else None, audit)
        start = start if start and is_usable(model, start.x) else None
        progress, is_main = Progress(context, start), not self.monitor.is_auxiliary
        rays = RayWatch(context, self._solve_auxiliary, is_main and model.has_objective)
        options = self.second_order, self.settings, self._solve_part, is_main
        try:
            outcome = self._follow(make_schedule(context, start, *options), progress, rays)
        except KeyboardInterrupt:
            self.monitor.stop = "interrupt"
            outcome = self._stop("interrupt", progress)
        return replace(outcome, point=progress.best, metric=context.scaling.metric)

    def _follow(self, schedule: list[Stage], progress: Progress, rays: RayWatch) -> Outcome:
        monitor, last_resort = self.monitor, "precision"
        for stage in schedule:
            if stage.kind and (limit := monitor.limit()):
                return self._stop(limit, progress)
            if not stage.is_wanted(progress):
                continue
            if monitor.time_limit and monitor.is_out_of_time(SECONDS_PER_WORK * stage.step_cost()):
                last_resort = "time_limit"
                continue
            with _threads(stage, progress.context.model):
                if outcome := self._run(stage, progress, rays):
                    return outcome
        return self._stop(last_resort, progress)

    def _run(self, stage: Stage, progress: Progress, rays: RayWatch) -> Outcome | None:
        """None if the next stage should go on."""
        monitor = self.monitor
        progress.begin_stage(stage.name)
        monitor.begin_stage()
        for step in stage.steps(progress):
            progress.add(step)
            monitor.record_step(stage.kind, step, progress.context.model.size)
            if progress.is_finished(stage.sharpness) and progress.certify_best():
                return self._passed(progress)
            if outcome := rays.test(step):
                return outcome
            if stage.kind and (limit := monitor.limit()):
                return self._stop(limit, progress)
            if progress.has_diverged or stage.should_leave(progress):
                break
        is_final = progress.is_exact or not stage.may_end_inexact
        return self._passed(progress) if is_final and progress.certify_best() else None

    def _passed(self, progress: Progress) -> Outcome:
        """The best point has passed the certificate."""
        model, tol = progress.context.model, progress.context.tol
        if (doubt := why_not_attained(progress)) is None:
            return Outcome(statuses.OPTIMAL)
        if not model.has_objective:
            return Outcome(statuses.INFEASIBLE_INACCURATE, "unattained")
        if model.rows:
            # It may be the constraints, and not the objective, that drive x away.
            alone = self._solve_auxiliary(model.without_objective(), tol, True)
            if alone.status == statuses.INFEASIBLE_INACCURATE:
                return alone
            if alone.status == statuses.USER_LIMIT and (limit := self.monitor.limit()):
                return Outcome(statuses.USER_LIMIT, limit)
        is_falling = doubt == "still_falling"
        return Outcome(statuses.USER_LIMIT if is_falling else statuses.OPTIMAL_INACCURATE, doubt)

    def _stop(self, limit: str, progress: Progress) -> Outcome:
        progress.judge_last_step()
        if limit not in ("interrupt", "callback") and progress.certify_best():
            return self._passed(progress)
        if limit == "precision" and why_not_attained(progress) == "still_falling":
            return Outcome(statuses.USER_LIMIT, "still_falling")
        is_near = limit == "precision" and progress.error <= INACCURATE
        return Outcome(statuses.OPTIMAL_INACCURATE if is_near else statuses.USER_LIMIT, limit)

    def _solve_auxiliary(self, model: Model, tol: float, has_budget: bool) -> Outcome:
        """Its iterations count, but are not recorded."""
        budget = max(AUXILIARY_ITERATIONS[self.second_order], self.monitor.iterations)
        with self.monitor.auxiliary(budget if has_budget else None):
            return self.solve(model, None, tol)

    def _solve_part(
        self, model: Model, start: Estimate, tol: float
    ) -> tuple[Array | None, Array | None]:
        with self.monitor.auxiliary():
            found = self.solve(model, start, tol)
        ray = None if isinstance(found.ray, Farkas) else found.ray
        return found.point.x if found.point else None, ray


def _threads(stage: Stage, model: Model) -> AbstractContextManager[None]:
    if stage.kind not in FACTORING_KINDS:
        return nullcontext()
    return threads_for_factoring(model.cost >= SMALL_COST and stage.step_cost() >= LONG_STEP)
